"""What every method has, in a torch optimizer and in a sweep, whichever class it comes from."""

import dataclasses
import itertools
import warnings

import numpy as np
import pytest
import torch
from methods import METHODS, X0, Y0, Toy, f

from ncpl import optim
from ncpl.engine import Batch, Training
from ncpl.optim.limits import RuleError
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import AGDARule, Alternating, SmoothedAGDARule

pytestmark = pytest.mark.filterwarnings("ignore:Inner loops hit", "ignore:y was changed")
every_method = pytest.mark.parametrize("method", METHODS, ids=str)
PACE = {"warmup": 3, "decay": 0.1, "schedule": "step", "milestones": [2, 5], "drop": 0.5}
FACTORS = [min(1, (t + 1) / 3) / (1 + 0.1 * t) * 0.5 ** ((t >= 2) + (t >= 5)) for t in range(8)]


def start(dtype=torch.float64):
    return [torch.tensor(w, dtype=dtype, requires_grad=True) for w in (X0, Y0)]


def end_of(training, run=0):
    training.run()
    return np.concatenate([training.result(run).final[name] for name in "xy"])


@every_method
def test_a_warm_up_a_decay_and_drops_scale_both_stepsizes(method, rule_of):
    paced, x, y, closure = method.start(**PACE)
    plain, u, v, twin = method.start()
    scheduler = torch.optim.lr_scheduler.LambdaLR(plain, [*FACTORS, 0].__getitem__)
    for _ in FACTORS:
        paced.step(closure)
        plain.step(twin)
        scheduler.step()
    found = torch.cat([x, y]).detach()
    torch.testing.assert_close(found, torch.cat([u, v]), atol=1e-12, rtol=0)
    batch = Batch(Toy, [rule_of(method)], [0], 8, options=[StepOptions(**PACE)], vectorise=False)
    np.testing.assert_allclose(end_of(Training(batch)), found, atol=1e-12)


def test_agraal_does_not_make_up_for_a_schedule():
    x, y = (torch.zeros(1, dtype=torch.float64, requires_grad=True) for _ in range(2))
    optimizer, centre, expected = optim.AGRAAL([x], [y], 1, 1, **PACE), 0, 0
    for t, factor in enumerate(FACTORS):  # Under a constant gradient, its stepsize only grows.
        optimizer.step(lambda: y - x)
        centre = (0.5 * expected + centre) / 1.5
        expected = centre + factor * (1 / 1.5 + 1 / 1.5**2) ** t
    assert [x.item(), y.item()] == pytest.approx([expected] * 2, rel=1e-12)


class Ramp(Toy):
    def objective(self, x, y, sample):
        return (y - x).sum()


@pytest.mark.parametrize("vectorise", [True, False])
@pytest.mark.parametrize("budget", [None, 16])
def test_shares_follow_the_budget_and_runs_of_a_batch_differ_in_decay(vectorise, budget):
    shares = PACE | {"milestones": [0.25, 0.625]}
    options = [StepOptions(**shares | {"decay": d}) for d in (0.1, 0.0)[: 1 + vectorise]]
    rules, seeds = [AGDARule(tau1=1, tau2=1)] * len(options), [0] * len(options)
    training = Training(
        Batch(Ramp, rules, seeds, 8, options=options, budget=budget, vectorise=vectorise)
    )
    assert end_of(training)[0] == pytest.approx(X0[0] + sum(FACTORS))
    if vectorise:
        undecayed = sum(factor * (1 + 0.1 * t) for t, factor in enumerate(FACTORS))
        assert end_of(training, 1)[0] == pytest.approx(X0[0] + undecayed)
        assert training.obstacle is None


@every_method
def test_y_steps_works_exactly_where_the_players_take_turns(method, rule_of):
    rule, (x, y) = rule_of(method), start()
    if not rule.takes_turns:
        with pytest.raises(ValueError, match="y_steps=3 is not allowed"):
            optim.MinimaxOptimizer([x], [y], rule, y_steps=3)
        return
    optimizer, path = optim.MinimaxOptimizer([x], [y], rule, y_steps=3), []
    for _ in range(5):
        path.clear()
        optimizer.step(lambda: path.append(y.tolist()) or f(x, y))
    single = method.start()
    for _ in range(5):
        single[0].step(single[-1])
    assert len(list(itertools.groupby(path))) >= 3
    if method.option != "neada":  # Its inner loops end sooner.
        assert optimizer.gradient_calls == single[0].gradient_calls + 10
    training = Training(Batch(Toy, [rule], [0], 5, options=[StepOptions(y_steps=3)]))
    np.testing.assert_allclose(end_of(training), torch.cat([x, y]).detach(), atol=1e-12)
    assert training.obstacle is None


@dataclasses.dataclass(kw_only=True)
class Own(Alternating):
    """Its fields have the names of options, and mean something else."""

    lr: float = 1.0
    decay: float = 0.5
    warmup: float = 0.25
    y_steps: int = 2

    def update_x(self, x, state, grad):
        return x - self.lr * self.decay * grad, {}

    def update_y(self, y, state, grad):
        return y + self.lr * self.warmup * self.y_steps**2 * grad, {}


def test_a_users_fields_keep_their_meaning_and_the_keywords_theirs():
    x, y = (torch.zeros(1, requires_grad=True) for _ in range(2))
    optimizer = optim.MinimaxOptimizer([x], [y], Own())
    for _ in range(2):
        optimizer.step(lambda: y - x)
    assert (x.item(), y.item(), optimizer.gradient_calls) == (1, 2, 4)
    optim.MinimaxOptimizer([x], [y], Own(), warmup=2, y_steps=3).step(lambda: y - x)
    assert (x.item(), y.item()) == (1.25, 3.5)


def test_a_step_that_ignores_y_steps_is_refused():
    class Deaf(AGDARule):
        def step(self, game):
            self.move_both(game, *game.grads())

    x, y = start()
    with pytest.raises(RuleError, match="ignores the option y_steps=2"):
        optim.MinimaxOptimizer([x], [y], Deaf(tau1=1, tau2=1), y_steps=2).step(lambda: f(x, y))


def subclasses(cls):
    """Return one that adds nothing, and one that overrides ``step`` only to call it."""
    return type("Empty", (cls,), {}), type("Echo", (cls,), {"step": lambda s, g: cls.step(s, g)})


@every_method
def test_a_subclass_gives_the_numbers_of_its_base(method, rule_of):
    rule, ends = rule_of(method), []
    for cls in (type(rule), *subclasses(type(rule))):
        x, y = start(torch.complex128)
        optimizer = optim.MinimaxOptimizer([x], [y], cls(**vars(rule)), output="average")
        for step in range(6):
            x.requires_grad_(step != 3)
            optimizer.step(lambda x=x, y=y: f((x * (1 + 1j)).real, (y * (2 - 1j)).imag))
            x.data.mul_(0.9), y.data.mul_(0.8)
        with optimizer.at_output():
            output = torch.cat([x, y])
        ends.append(torch.cat([x, y, output]))
    assert torch.equal(ends[0], ends[1])
    assert torch.equal(ends[0], ends[2])
    empty, echo = (cls(**vars(rule)) for cls in subclasses(type(rule)))
    assert (empty.elementwise, empty.linear) == (rule.elementwise, rule.linear)
    assert not any([echo.is_pure, echo.elementwise, echo.linear, echo.sparse_players])


def test_what_a_rule_does_after_z_has_followed_does_not_move_z():
    class Halving(SmoothedAGDARule):
        def step(self, game):
            super().step(game)
            game.x.move(lambda _, w, state: (w / 2, {}))

    x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
    optimizer = optim.MinimaxOptimizer([x], [y], Halving(tau1=1, tau2=1, p=0, beta=0.5))
    optimizer.step(lambda: y - 2 * x)
    assert (x.item(), optimizer.state[x]["z"].item()) == (1.5, 2)


@pytest.mark.parametrize("keep", [list, lambda tensors: tensors], ids=["copy", "list"])
def test_a_list_of_tensors_that_is_kept_across_a_move_is_refused(keep):
    class Undoing(AGDARule):
        def step(self, game):
            old = keep(game.x.tensors)
            super().step(game)
            game.x.move(lambda _, w, state, before: (before, {}), old)

    (x, y), rule = start(), Undoing(tau1=1, tau2=1)
    optimizer = optim.MinimaxOptimizer([x], [y], rule)
    ends = [
        lambda: (optimizer.step(lambda: f(x, y)), x.tolist())[1],
        lambda: end_of(Training(Batch(Toy, [rule], [0], 2, vectorise=False)))[:2].tolist(),
    ]
    for end in ends:
        if keep is list:
            assert end() == X0.tolist()
        else:
            with pytest.raises(RuleError, match="across a move"):
                end()


def test_a_group_with_a_key_of_its_own_named_decay_is_left_alone():
    x, y = start()
    with warnings.catch_warnings(record=True, action="always") as said:
        optimizer = optim.GDA([{"params": [x], "decay": 5.0}], [y], 1, 1)
    for _ in range(2):
        optimizer.step(lambda: -x.sum() + y.sum())
    assert x.tolist() == (X0 + 2).tolist()
    assert "'decay' has no effect" in str(said[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schedule": "step"}, "give it milestones"),
        ({"milestones": [3]}, "need schedule=step"),
        ({"schedule": "step", "milestones": [0.5, 30]}, "or shares"),
        ({"schedule": "step", "milestones": [0.5]}, "needs its length"),
        ({"warmup": 0.1}, "whole number"),
        ({"decay": -1}, "0 or above"),
        ({"y_steps": 10**9}, "10,000"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        optim.AGDA(*([w] for w in start()), 1, 1, **options)
