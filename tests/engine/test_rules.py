"""A user's rule, and every option, mean the same in a batch, alone, and in a torch optimizer."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import pytest
import torch
from methods import METHODS, Toy, f
from torch import nn

from ncpl.engine import Batch, Training
from ncpl.engine.errors import ProblemError
from ncpl.engine.preflight import try_out
from ncpl.optim import MinimaxOptimizer
from ncpl.optim.limits import RuleError
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import AGDARule, Alternating, Rule
from ncpl.problems import Problem
from ncpl.problems.sine import Sine

STEPS = 7


class Game(Problem):
    """x has two tensors and one that is never used, and the losses do not sum to zero."""

    def start(self, seed):
        x = {
            "w": torch.tensor([[1.0, -0.5], [0.25, 0.75]]),
            "b": torch.tensor(0.375),
            "idle": torch.ones(2),
        }
        return {name: w.double() for name, w in x.items()}, torch.tensor([0.5, 0.875]).double()

    def objective(self, x, y, sample):
        u = (x["w"] @ y + x["b"]).tanh()
        return (u * y).sum() + x["w"].square().sum() / 4, (y * y).sum() - (u * u).sum() - u[0]

    def metrics(self, x, y):
        return {"size": y.sum()}


@dataclass(kw_only=True)
class Base(Alternating):
    tau1: float = 0.1
    tau2: float = 0.2

    def update_x(self, x, state, grad):
        return x - self.tau1 * grad, {}

    def update_y(self, y, state, grad):
        return y + self.tau2 * grad, {}


class Decaying(Base):
    def update_x(self, x, state, grad):
        return x - self.tau1 / (self.iteration + 1).sqrt() * grad, {}


class Normalised(Base):
    def update_x(self, x, state, grad):
        return x - self.tau1 * grad / grad.norm(), {}


class NormalisedWhole(Base):
    def step(self, game):
        grad_x, grad_y = game.grads()
        norm = game.norm(grad_x)
        self.move_both(game, [None if g is None else g / norm for g in grad_x], grad_y)


class ThroughData(Base):
    def update_x(self, x, state, grad):
        grad /= 2
        x.data.add_(-self.tau1 * grad)
        return x, {}


class InPlace(Base):
    def init_x(self, x):
        return {"start": x, "v": torch.zeros_like(x)}

    def update_x(self, x, state, grad):
        state["v"].mul_(0.5).add_(grad)
        x -= self.tau1 * (state["v"] + x - state["start"])
        return x, {}


class Counting(Base):
    def init_x(self, x):
        return {"t": 0}

    def update_x(self, x, state, grad):
        return x - self.tau1 / (state["t"] + 1) * grad, {"t": state["t"] + 1}


class Derived(Base):
    def __post_init__(self):
        super().__post_init__()
        self.half = self.tau1 / 2

    def update_x(self, x, state, grad):
        return x - self.half * grad, {}


class Backtracking(Base):
    def step(self, game):
        before = list(game.x.tensors)
        super().step(game)
        game.x.move(lambda _, x, state, old: ((x + old) / 2, {}), before)


class EveryThird(Base):
    def step(self, game):
        game.y.move(type(self).update_y, game.grad_y())
        if self.iteration % 3 == 0:
            game.x.move(type(self).update_x, game.grad_x())


class Competitive(Base):
    """One linearised step of the implicit method: w ← w − τ(F − τJF) − τ²JᵀF/2."""

    def step(self, game):
        grad_x, grad_y = game.grads(create_graph=True)
        along = grad_x, [-g for g in grad_y]
        for player, *parts in zip(
            (game.x, game.y), along, game.jvp(*along), game.vjp(*along), strict=True
        ):
            player.move(
                lambda r, w, state, g, j, t: (w - r.tau1 * (g - r.tau1 * (j - t / 2)), {}), *parts
            )


@dataclass(kw_only=True)
class OwnNames(Base):
    weight_decay: float = 0.3

    def clip(self, grad):
        return grad.clamp(-0.2, 0.2)

    def update_x(self, x, state, grad):
        return x - self.tau1 * (self.clip(grad) + self.weight_decay * x), {}


def by_hand(name, tau, options=None):
    """Each rule once more, on the flat vector (w, b, y)."""
    o, problem = options or StepOptions(), Game()
    x, y = problem.start(0)
    w = torch.cat([x["w"].flatten(), x["b"][None], y])
    start, v, X, Y, path = w[:5].clone(), 0, slice(5), slice(5, 7), []

    def field(w):
        def loss(w, player):
            return problem.objective({"w": w[:4].view(2, 2), "b": w[4]}, w[5:], None)[player]

        return torch.cat([torch.func.grad(loss)(w, 0)[X], torch.func.grad(loss)(w, 1)[Y]])

    def slope(own):
        g = field(w)[own]
        return g * min(1, (o.clip or math.inf) / (g.norm() + 1e-6)) + o.weight_decay * w[own]

    for t in range(STEPS):
        factors = {"inverse_sqrt": (t + 1) ** -0.5, "linear": 1 - t / STEPS, "constant": 1}
        factor = factors.get(o.schedule, math.cos(math.pi * t / STEPS / 2) ** 2)
        a, b, g, old = tau * factor, 0.2 * factor, slope(X), w[X].clone()
        if name == "Competitive":
            jacobian = torch.func.jacrev(field)(w) + o.weight_decay * torch.eye(7).double()
            w = w - a * (slope(slice(7)) - a * (jacobian - jacobian.T / 2) @ slope(slice(7)))
        elif name == "NormalisedWhole":
            w = w - torch.cat([a * g / g.norm(), b * slope(Y)])
        elif name == "EveryThird":
            w[Y] -= b * slope(Y)
            w[X] -= a * slope(X) * (t % 3 == 0)
        else:
            v = v / 2 + g
            w[X] -= a * {
                "Decaying": g / math.sqrt(t + 1),
                "Normalised": torch.cat([g[:4] / g[:4].norm(), g[4:].sign()]),
                "InPlace": v + w[X] - start,
                "Counting": g / (t + 1),
                "Derived": g / 2,
                "ThroughData": g / 2,
                "OwnNames": g.clamp(-0.2, 0.2) + 0.3 * w[X],
            }.get(name, g)
            w[Y] -= b * slope(Y)
            w[X] = (w[X] + old) / 2 if name == "Backtracking" else w[X]
        path.append(w.clone())
    return path


def in_sweep(rules, vectorise, options=None):
    batch = Batch(Game, rules, [0] * len(rules), STEPS, options=options, vectorise=vectorise)
    training = Training(batch if vectorise else batch.only(len(rules) - 1))
    training.run()
    assert training.mode == ("eager" if vectorise else "single")
    return training.result(-1)


def in_optimizer(rule, **options):
    x, y = Game().start(0)
    optimizer = MinimaxOptimizer(
        [w.requires_grad_() for w in x.values()], [y.requires_grad_()], rule, **options
    )
    for _ in range(STEPS):
        optimizer.step(lambda: Game().objective(x, y, None))
        optimizer.load_state_dict(optimizer.state_dict())
    return optimizer, lambda: {"x.w": x["w"], "x.b": x["b"], "y": y, "x.idle": x["idle"]}


def assert_at(found, expected, prefix=""):
    values = [found[prefix + key].tolist() for key in ("x.w", "x.b", "y")]
    np.testing.assert_allclose(np.concatenate(values, axis=None), expected, rtol=0, atol=1e-12)
    assert found[prefix + "x.idle"].tolist() == [1, 1]


RULES = [Decaying, Normalised, NormalisedWhole, InPlace, Counting, Derived, Backtracking]


@pytest.mark.parametrize("cls", [*RULES, ThroughData, Competitive, OwnNames, EveryThird])
def test_a_rule_has_one_meaning(cls):
    rules, expected = [cls(tau1=0.3), cls(tau1=0.1)], by_hand(cls.__name__, 0.1)[-1]
    optimizer, position = in_optimizer(rules[1])
    assert_at(position(), expected)
    for vectorise in (False,) if cls is EveryThird else (True, False):
        result = in_sweep(rules, vectorise)
        assert_at(result.final, expected)
        assert result.history["gradient_calls"][-1] == optimizer.gradient_calls
        assert result.history["grad_x_norm"].min() > 0
    assert optimizer.gradient_calls == {Competitive: 42, EveryThird: 10}.get(cls, 14)


@pytest.mark.parametrize(
    ("cls", "output", "values"),
    [
        (AGDARule, "average", {"schedule": "cosine", "clip": 0.5, "weight_decay": 0.2}),
        (AGDARule, "ema", {"schedule": "inverse_sqrt", "ema_decay": 0.7}),
        (Derived, "last", {"schedule": "linear", "weight_decay": 0.1}),
        (Competitive, "last", {"weight_decay": 0.25}),
    ],
)
def test_options_are_those_of_a_plain_loop(cls, output, values):
    options, rule = StepOptions(**values), cls(tau1=0.1, tau2=0.2, output=output)
    path = by_hand(cls.__name__, 0.1, options)
    ema = functools.reduce(
        lambda e, w: 0.7 * e + 0.3 * w,
        path,
        torch.tensor([1, -0.5, 0.25, 0.75, 0.375, 0.5, 0.875]).double(),
    )
    averaged = ema if output == "ema" else torch.stack(path).mean(0)
    neighbour = StepOptions(schedule=options.schedule, clip=options.clip and 9.0)
    optimizer, position = in_optimizer(rule, total_steps=STEPS, **values)
    results = [in_sweep([rule, rule], v, [neighbour, options]) for v in (True, False)]
    if output != "last":
        with optimizer.at_output():
            assert_at(position(), averaged)
        for result in results:
            assert_at(result.final, averaged, "output.")
            assert result.history["size"][-1] == pytest.approx(averaged[5:].sum())
            assert result.history["last_size"][-1] == pytest.approx(path[-1][5:].sum())
    for found in (position(), *(result.final for result in results)):
        assert_at(found, path[-1])


class TwoLosses(Toy):
    def objective(self, x, y, sample):
        return f(x, y) + y.sum(), x.sum() - f(x, y)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.usefixtures("one_check")
def test_every_method_takes_two_losses_and_the_options(method, rule_of):
    """Weight decay and a schedule, against the same as a term of f and as a torch scheduler."""
    decay = 0.0 if method.option == "sga" else 0.1  # Products leave the decay out.
    options = StepOptions(schedule="linear", weight_decay=decay)
    training = Training(Batch(TwoLosses, [rule_of(method)], [0], STEPS, options=[options]))
    training.run()
    assert training.mode == "eager"
    optimizer, x, y, closure = method.start()
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, STEPS)
    for _ in range(STEPS):
        optimizer.step(lambda: closure() + decay / 2 * (x @ x - y @ y))
        scheduler.step()
    final = training.result(0).final
    np.testing.assert_allclose([final["x"], final["y"]], [x.tolist(), y.tolist()], atol=1e-12)


def test_a_decaying_stepsize_gives_the_plain_loops_value():
    class Both(Decaying):
        def update_y(self, y, state, grad):
            return y + self.tau2 / (self.iteration + 1).sqrt() * grad, {}

    training = Training(Batch(Sine, [Both(tau1=0.1, tau2=0.05)], [0], 20))
    training.run()
    assert training.result(0).final["x"].item() == pytest.approx(0.474490339, abs=1e-9)


@dataclass(kw_only=True)
class Forgetful(Base):
    habit: str
    log: list = field(default_factory=list)
    t = 0

    def update_y(self, y, state, grad):
        if self.habit == "t":
            self.t += 1
        elif self.habit == "tau2":
            self.tau2 *= 0.5
        else:
            self.log.append(grad)
        return super().update_y(y, state, grad)


@pytest.mark.parametrize("name", ["t", "tau2", "log"])
def test_a_rule_that_changes_itself_is_refused_with_the_line_and_the_remedy(name):
    first = Forgetful.update_y.__code__.co_firstlineno
    line = first + {"t": 2, "tau2": 4, "log": 6}[name]
    message = rf"changes self.{name} during a step \(test_rules.py, line {line}\).*self.iteration"
    with pytest.raises(RuleError, match=message):
        in_optimizer(Forgetful(habit=name))
    with pytest.raises(ProblemError, match=message):
        try_out(Batch(Game, [Forgetful(habit=name)], [0], 5))


def test_other_faults_of_a_rule_are_named():
    class Late(Base):
        def step(self, game):
            grads = game.grads(create_graph=True)
            self.move_both(game, *grads)
            game.jvp(*grads)

    class Bare(Base):
        def update_y(self, y, state, grad):
            return y + grad

    @dataclass(kw_only=True)
    class Eta(Rule):
        eta: float = 0.1
        update_x = update_y = staticmethod(lambda rule, w, state, grad: (w - rule.eta * grad, {}))

    for rule, message in ((Late(), r"at the same point.*test_rules.py"), (Bare(), "and a dict")):
        with pytest.raises(ProblemError, match=message):
            try_out(Batch(Game, [rule], [0], 5))
    with pytest.raises(ProblemError, match="stationarity=true needs a single f"):
        try_out(Batch(Game, [Base()], [0], 5, stationarity=True))
    with pytest.raises(ValueError, match="stepsize_fields"):
        in_optimizer(Eta(), schedule="inverse_sqrt")
    with pytest.raises(ValueError, match="total_steps"):
        in_optimizer(Base(), schedule="cosine")


def test_a_rule_whose_stepsize_is_called_lr_follows_a_scheduler():
    @dataclass(kw_only=True)
    class Signed(Rule):
        lr: float
        update_x = update_y = staticmethod(lambda rule, w, state, g: (w - rule.lr * g.sign(), {}))

    x, y = nn.Parameter(torch.ones(1)), nn.Parameter(torch.ones(1))
    optimizer = MinimaxOptimizer([x], [y], Signed(lr=0.5))
    torch.optim.lr_scheduler.ConstantLR(optimizer, 0.5)
    optimizer.step(lambda: x * y)
    assert x.item() == 0.75


@pytest.mark.parametrize("vectorise", [True, False])
def test_a_gradient_is_recorded_as_it_was_before_the_rule_changed_it(vectorise):
    rules = [ThroughData(), Derived()]
    changed, kept = (in_sweep([rule], vectorise).history["grad_x_norm"] for rule in rules)
    np.testing.assert_allclose(changed, kept, rtol=1e-12)


class Implicit(Base):
    def update_x(self, x, state, grad):
        return (x / self.tau1 - grad) / (1 / self.tau1 + 1), {}


@pytest.mark.parametrize("vectorise", [True, False])
def test_the_last_row_does_not_meet_a_schedules_zero(vectorise):
    assert in_sweep([Implicit()], vectorise, [StepOptions(schedule="linear")]).diverged_at is None


def test_a_rule_may_pass_its_bound_methods_to_move():
    class Bound(Base):
        def step(self, game):
            game.x.move(self.update_x, game.grad_x())
            game.y.move(self.with_a_rule, game.grad_y())

        def with_a_rule(self, rule, y, state, grad):
            return rule.update_y(y, state, grad)

    bound, usual = (in_sweep([cls(tau1=0.3), cls(tau1=0.1)], True) for cls in (Bound, Base))
    np.testing.assert_allclose(bound.history["size"], usual.history["size"], rtol=1e-12)
    torch.testing.assert_close(*(in_optimizer(cls())[1]() for cls in (Bound, Base)))
