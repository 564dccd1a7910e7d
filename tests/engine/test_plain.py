"""Python's numbers and torch's settings stay the user's, in a batch and one run at a time."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pytest
import torch

from ncpl.engine import Batch, Training
from ncpl.engine.errors import NotBatchable, ProblemError
from ncpl.engine.preflight import try_out
from ncpl.memory.copies import duplicate
from ncpl.optim.rules import AGDARule, Alternating
from ncpl.problems import Problem

AGDA = AGDARule(tau1=0.1, tau2=0.1)
BOTH_WAYS = pytest.mark.parametrize("vectorise", [True, False])


class Bowl(Problem):
    def start(self, seed):
        return torch.ones(()), torch.zeros(1)

    def objective(self, x, y, sample):
        return 0.5 * x * x - y @ y


def trained(problem, rule, steps, compile=False, **more):
    training = Training(Batch(problem, [rule], [0], steps, rows=2, compile=compile, **more))
    training.run()
    return training


@dataclass(kw_only=True)
class Scaled(Alternating):
    """x ← x − scale · gradient, where a function of the rule and of t gives the scale."""

    scale: object
    tau1: float = 0.02
    frac: float = 0.3
    beta: float = 0.9999999

    def init_x(self, x):
        return {"t": 0}

    def update_x(self, x, state, grad):
        return x - self.scale(self, state["t"]) * grad, {"t": state["t"] + 1}

    def update_y(self, y, state, grad):
        return y, {}


def halved(rule, t):
    lr = rule.tau1
    lr *= 0.5
    return lr + rule.tau1


SCALES = {
    "boundary": lambda r, t: r.tau1 * (0.1 + 0.9 * (t < r.frac * 50)),
    "near one": lambda r, t: (1 - r.beta) * 1e5,
    "quotient": lambda r, t: r.tau1 * (t <= 1.5 / r.frac),
    "bias": lambda r, t: 1e-8 / (1 - r.beta ** (t + 1)),
    "cycle": lambda r, t: r.tau1 * (1 + t % 3) / (1 + t // 7),
    "in place": halved,
}


@BOTH_WAYS
@pytest.mark.parametrize("name", SCALES)
def test_a_rule_computes_with_pythons_numbers_in_a_float32_run(name, vectorise):
    rule, x = Scaled(scale=SCALES[name]), 1.0
    for t in range(50):
        x -= rule.scale(rule, t) * x
    training = trained(Bowl, rule, 50, dtype=torch.float32, vectorise=vectorise)
    assert training.obstacle is None
    assert training.result(0).final["x"] == pytest.approx(x, 1e-5)


@BOTH_WAYS
def test_an_int_never_wraps(vectorise):
    rule = Scaled(scale=lambda r, t: r.tau1 * (0.1 + 1 / 2**t))
    training = trained(Bowl, rule, 80, vectorise=vectorise)
    assert training.result(0).final["x"] == pytest.approx(0.81831, 1e-5)
    assert not vectorise or "is no int that 64 bits can hold" in training.obstacle


@BOTH_WAYS
def test_a_division_by_zero_is_no_divergence(vectorise):
    with pytest.raises(ZeroDivisionError):
        trained(Bowl, Scaled(scale=lambda r, t: r.tau1 / (t - 7)), 20, vectorise=vectorise)


def test_a_small_logistic_loss_keeps_its_digits():
    class Separable(Bowl):
        def metrics(self, x, y):
            logit = (0 * x).add_(20)
            return {"loss": torch.nn.functional.binary_cross_entropy_with_logits(logit, x**0)}

    losses = trained(Separable, AGDA, 2, dtype=torch.float32).history(0)["loss"]
    assert losses[-1] == pytest.approx(math.exp(-20), 1e-5, 0)


class Tripling(Scaled):
    def update_x(self, x, state, grad):
        return x - state["t"] % 7 / 100 * grad, {"t": 3 * state["t"] + 1}


def test_the_lanes_give_way_when_an_int_outgrows_them():
    training, x, t = trained(Bowl, Tripling(scale=None), 50, True, backend="lanes"), 1.0, 0
    for _ in range(50):
        x, t = x - t % 7 / 100 * x, 3 * t + 1
    assert training.result(0).final["x"] == pytest.approx(x)
    assert "is no int that 64 bits can hold" in training.obstacle


def test_a_checkpoint_keeps_an_int_of_any_size():
    batch, saved = Batch(Bowl, [Tripling(scale=None)], [0], 150, rows=2, vectorise=False), []
    whole, resumed = Training(batch), Training(batch)
    whole.run(lambda: saved.append(whole.snapshot()))
    resumed.restore(saved[0])
    assert resumed.step == 100
    resumed.run()
    assert resumed.result(0).final["x"] == whole.result(0).final["x"]


@BOTH_WAYS
def test_a_number_in_the_state_may_be_used_as_a_tensor_or_become_one(vectorise):
    class Summing(Scaled):
        def update_x(self, x, state, grad):
            total = state["t"] + grad * grad
            return x - 0.1 * grad / total.sqrt(), {"t": total}

    x, total = 1.0, 0.0
    for _ in range(5):
        total += x * x
        x -= 0.1 * x / total**0.5
    wanted = [x, math.prod(1 - 0.1 / (t + 1) ** 0.5 for t in range(5))]
    rules = [Summing(scale=None), Scaled(scale=lambda r, t: 0.1 / (t + 1).sqrt())]
    for rule, value in zip(rules, wanted, strict=True):
        training = trained(Bowl, rule, 5, vectorise=vectorise)
        assert training.obstacle is None
        assert training.result(0).final["x"] == pytest.approx(value)


def test_one_runs_int_does_not_round_anothers_float():
    class Keeping(Scaled):
        def init_x(self, x):
            return {"t": self.frac}

    rules = [Keeping(scale=lambda r, t: t / 10, frac=frac) for frac in (1, 0.5)]
    with pytest.raises(NotBatchable, match="differ in shape or type"):
        Training(Batch(Bowl, rules, [0, 0], 5))


def test_a_field_that_is_needed_as_a_float_is_named():
    rule = Scaled(scale=lambda r, t: math.sqrt(r.frac))
    obstacle = try_out(Batch(Bowl, [rule], [0], 5)).obstacle
    assert "self.frac, or gives it to a function such as math.sqrt or min (test_plain" in obstacle


class Pennies(Problem):
    def start(self, seed):
        return torch.zeros(1), torch.ones(2) / 2

    def objective(self, x, y, sample):
        return (y[0] - y[1]) * (x[0] - 1)


class Hedge(AGDARule):
    def update_y(self, y, state, grad):
        y = y * (self.tau2 * grad).exp()
        return y / y.sum(), {}


@BOTH_WAYS
@pytest.mark.parametrize(("is_fast", "wanted"), [(False, 1.40488), (True, 2.61154)])
def test_denormals_are_flushed_only_for_a_problem_that_asks(is_fast, wanted, vectorise):
    problem, rule = type("P", (Pennies,), {"fast_arithmetic": is_fast}), Hedge(tau1=0.0105, tau2=1)
    training = trained(problem, rule, 250, dtype=torch.float32, vectorise=vectorise)
    assert training.result(0).final["x"] == pytest.approx(wanted, 1e-3)
    assert torch.tensor(1e-40) * 1 > 0


@BOTH_WAYS
def test_a_uniform_number_stays_below_one_in_float32(vectorise):
    class Inverting(Bowl):
        def sample(self, count):
            return torch.tensor([1 - 1e-9, 1.0, 1 + 1e-9]).expand(count, 3)

        def objective(self, x, y, u):
            return x * ((u < 1).sum() + 10 * (u > 1).sum()) - y @ y

    training = trained(Inverting, AGDA, 1, dtype=torch.float32, vectorise=vectorise)
    assert training.result(0).final["x"] == pytest.approx(0.9)


class Entwined(Bowl):
    def __init__(self, view):
        self.array = np.ones(3)
        self.view = view(self.array)

    def objective(self, x, y, sample):
        self.array *= 0.5
        return x * float(self.view[-1]) - y @ y


@pytest.mark.parametrize("view", [torch.from_numpy, lambda array: array[1:]])
def test_what_shares_memory_with_an_array_follows_it(view):
    def problem():
        return duplicate(Entwined(view)) or Entwined(view)

    assert trained(problem, AGDA, 1).result(0).final["x"] == pytest.approx(1 - 0.1 * 0.5)


def test_a_write_that_another_precision_cannot_follow_is_refused():
    with pytest.raises(ProblemError, match=r"self\.array and self\.view share memory"):
        try_out(Batch(lambda: Entwined(torch.from_numpy), [AGDA], [0], 5, dtype=torch.float32))


def test_the_columns_of_one_table_are_copied_apart():
    table = np.ones((4, 3))
    assert duplicate([table[:, :2], torch.from_numpy(table[:, 2])]) is not None


@pytest.mark.parametrize("write", [lambda t: t.add_(1), lambda t: t.data.add_(1)])
def test_a_metric_that_writes_into_a_long_list_is_refused(write):
    class Listing(Bowl):
        def start(self, seed):
            self.items = [torch.zeros(()) for _ in range(1100)]
            return super().start(seed)

        def metrics(self, x, y):
            return {"count": write(self.items[700])}

    with pytest.raises(ProblemError, match=r"metrics may change nothing.*self\.items"):
        try_out(Batch(Listing, [AGDA], [0], 5))


@pytest.mark.parametrize("batched", [True, False])
def test_a_metric_that_reads_the_clock_is_warned_of(batched):
    class Timed(Bowl):
        def metrics(self, x, y):
            return {"seconds": time.perf_counter()}

    Timed.batched = batched
    note = try_out(Batch(Timed, [AGDA], [0], 5)).notes[0]
    assert "reads the clock (test_plain.py, line" in note
    assert "timed=true" in note
