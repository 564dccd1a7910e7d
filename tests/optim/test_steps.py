"""One player's step, and the optimizer that is put together from two."""

import copy
from dataclasses import dataclass
from functools import partial

import cooper
import pytest
import torch
from methods import X0, Y0, f
from torch import nn

from ncpl import optim
from ncpl.optim import Players, steps
from ncpl.optim.limits import RuleError
from ncpl.problems.simplex import project_simplex


def start():
    return [torch.tensor(w, requires_grad=True) for w in (X0, Y0)]


def after(count, make, **options):
    x, y = start()
    optimizer = make([x], [y], **options)
    for _ in range(count):
        optimizer.step(lambda: f(x, y))
    return torch.cat([x, y]).detach()


def assert_close(found, expected):
    torch.testing.assert_close(found, expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("step", "theirs", "values"),
    [
        (steps.SGD(lr=0.1), torch.optim.SGD, {}),
        (steps.SGD(lr=0.1, momentum=0.8), torch.optim.SGD, {"momentum": 0.8}),
        (steps.SGD(lr=0.1, momentum=-0.5), torch.optim.SGD, {"momentum": -0.5}),
        (steps.Adam(lr=0.1), torch.optim.Adam, {}),
        (steps.Adam(lr=0.1, beta1=-0.3), torch.optim.Adam, {"betas": (-0.3, 0.999)}),
        (steps.RMSprop(lr=0.01), torch.optim.RMSprop, {}),
        (steps.AdaGrad(lr=0.1), torch.optim.Adagrad, {}),
        (
            steps.PI(lr=0.1, kp=2, ki=0.5, nu=0.25),
            partial(cooper.optim.nuPI, Kp=2.0, Ki=0.5, ema_nu=0.25),
            {},
        ),
    ],
    ids=repr,
)
def test_a_step_agrees_with_its_counterpart(step, theirs, values):
    x, y = start()
    turns = theirs([x], lr=step.lr), theirs([y], lr=step.lr, maximize=True)
    for optimizer in turns:
        optimizer.param_groups[0].update(values)  # Their constructors refuse negative momentum.
    for optimizer, w in [*zip(turns, (x, y), strict=True)] * 50:
        (w.grad,) = torch.autograd.grad(f(x, y), w)
        if isinstance(step, steps.PI):  # Cooper's average would start at 0.
            optimizer.state[w].setdefault("xi", w.grad.clone())
        optimizer.step()
    assert_close(after(50, Players, x=step, y=step), torch.cat([x, y]))


@dataclass(kw_only=True)
class InPlace(steps.Step):
    """A user's gradient step, which writes to what it is given and derives an attribute."""

    def __post_init__(self):
        self.half = self.lr / 2

    def update(self, w, state, grad):
        return w.sub_(grad.mul_(2 * self.half)), {}


@pytest.mark.parametrize("step", [steps.SGD, InPlace])
@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({}, optim.AGDA),
        ({"order": "y_first", "y_steps": 3}, partial(optim.MultiGDA, y_steps=3)),
        ({"order": "simultaneous"}, optim.GDA),
        ({"order": "extragradient"}, optim.Extragradient),
        ({"order": "optimistic"}, optim.OptimisticGDA),
        ({"k": 3, "alpha": 0.7}, partial(optim.LookaheadAGDA, k=3, alpha=0.7)),
        ({"p": 2, "beta": 0.4}, partial(optim.SmoothedAGDA, p=2, beta=0.4)),
    ],
    ids=str,
)
def test_each_order_of_moves_is_the_method_of_that_name(step, parts, named):
    options = {"warmup": 4, "project_y": lambda y: y.clamp(min=0.1)}
    found = after(10, Players, x=step(lr=0.2), y=step(lr=0.3), **parts, **options)
    assert_close(found, after(10, named, tau1=0.2, tau2=0.3, **options))


def test_adams_steps_give_extra_adam():
    adam = steps.Adam(lr=0.1)
    found = after(10, Players, x=adam, y=adam, order="extragradient")
    assert_close(found, after(10, optim.ExtraAdam, lr=0.1))


@pytest.mark.parametrize("mix", [0, 1e-3])
def test_a_projection_does_not_round_a_small_weight_away(mix):
    x, y = torch.zeros(1, requires_grad=True), (torch.ones(3) / 3).requires_grad_()
    ascent, expected = steps.Exponentiated(lr=1, mix=mix), y.detach().double()
    optimizer = Players([x], [y], steps.SGD(lr=1), ascent, project_y=project_simplex)
    for losses in [torch.tensor([1, 0.9, -3])] * 10 + [torch.tensor([0.0, 0, 4])] * 10:
        optimizer.step(lambda losses=losses: y @ losses + 0 * x)
        expected = expected * losses.exp()
        expected = (1 - mix) * expected / expected.sum() + mix / 3
    torch.testing.assert_close(y.double(), expected, rtol=1e-4, atol=0)


def test_a_smaller_set_than_the_simplex_still_binds():
    x, y = torch.zeros(1, requires_grad=True), (torch.ones(2) / 2).requires_grad_()
    capped = partial(torch.clamp, min=0.25, max=0.75)
    optimizer = Players([x], [y], steps.SGD(lr=1), steps.Exponentiated(lr=9), project_y=capped)
    optimizer.step(lambda: y[0] + 0 * x)
    assert y.tolist() == [0.75, 0.25]


def test_a_group_sets_the_fields_of_its_step():
    a, b, y = (torch.zeros(1, requires_grad=True) for _ in range(3))
    groups = [{"params": [a]}, {"params": [b], "lr": 2, "x.momentum": -0.5}]
    optimizer = Players(groups, [y], steps.SGD(lr=1, momentum=0.5), steps.SGD(lr=3))
    for _ in range(2):
        optimizer.step(lambda: a + b + y)
    assert [a.item(), b.item(), y.item()] == [-2.5, -3, 6]
    assert copy.deepcopy(optimizer).gradient_calls == 4


@pytest.mark.parametrize(
    ("make", "sparse"),
    [
        (partial(optim.AGDA, tau1=0.1, tau2=0.5, clip=0.5, y_steps=2), True),
        (partial(optim.AGDA, tau1=0.1, tau2=0.5, project_y=torch.tanh, output="average"), True),
        (partial(optim.SmoothedAGDA, tau1=0.1, tau2=0.5, p=1, beta=0.5), True),
        (partial(optim.StocGDA, tau1=0.1, tau2=0.5), True),
        (partial(Players, x=steps.Adam(lr=0.1), y=steps.AdaGrad(lr=0.5), k=2), True),
        (partial(Players, x=steps.SGD(lr=0.1), y=steps.SGD(lr=0.5, momentum=0.5)), False),
        (partial(Players, x=steps.SGD(lr=0.1), y=steps.RMSprop(lr=0.1)), False),
        (partial(optim.AGDA, tau1=0.1, tau2=0.5, weight_decay=0.1), False),
        (partial(optim.OptimisticGDA, tau1=0.1, tau2=0.5), False),
    ],
)
def test_a_sparse_gradient_stays_sparse_where_that_changes_nothing(make, sparse, monkeypatch):
    def trained(is_sparse):
        torch.manual_seed(0)
        x, y = (nn.Embedding(n, 2, sparse=is_sparse).double() for n in (5, 9))

        def closure():
            rows = torch.randint(9, (4,))
            return (x(rows % 5) * y(rows)).sin().sum()

        optimizer = make(x.parameters(), y.parameters())
        for _ in range(4):
            optimizer.step(closure)
        return x.weight, y.weight

    expected, dense, sizes = trained(False), torch.Tensor.to_dense, []
    monkeypatch.setattr(torch.Tensor, "to_dense", lambda g: sizes.append(len(g)) or dense(g))
    found = trained(True)
    assert (9 not in sizes) == sparse
    assert_close(found, expected)


@dataclass(kw_only=True)
class Greedy(steps.SGD):
    def init(self, w):
        return {"z": w}


@dataclass(kw_only=True)
class Counting(steps.Step):
    def update(self, w, state, grad):
        self.count = 1
        return w, {}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda sgd: {"x": sgd, "y": steps.Exponentiated(lr=1)}, "add up to 1"),
        (lambda sgd: {"x": Greedy(lr=1), "y": sgd, "gamma": 1}, "entry 'z'"),
        (lambda sgd: {"x": Counting(lr=1), "y": sgd}, r"Counting changes self.count.*test_steps"),
        (lambda sgd: {"x": steps.Step(lr=1), "y": sgd}, "needs a method update"),
        (lambda sgd: {"x": torch.optim.SGD, "y": sgd}, "ncpl.optim.steps"),
        (lambda sgd: {"x": sgd, "y": sgd, "p": 1, "gamma": 1}, "either p"),
        (lambda sgd: {"x": steps.SGD(lr=1, momentum=-1), "y": sgd}, r"\(-1, 1\)"),
        (lambda sgd: {"x": sgd, "y": sgd, "order": "optimistic", "y_steps": 2}, "take turns"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((RuleError, ValueError), match=message):
        after(1, Players, **make(steps.SGD(lr=1)))


def test_feg_reaches_the_value_that_its_formulas_give():
    x, y = (torch.tensor(10.0, dtype=torch.float64, requires_grad=True) for _ in range(2))
    rho = -1 / 3

    def closure():
        return rho * (x * x - y * y) / 2 + (1 - rho**2) ** 0.5 * x * y

    optimizer = optim.FEG([x], [y], 1, 1, rho)
    for _ in range(1000):
        optimizer.step(closure)
    norm = torch.stack(torch.autograd.grad(closure(), [x, y])).norm()
    assert norm.item() == pytest.approx(0.0618864086, abs=1e-10)


def test_agraal_stays_at_a_solution():
    x, y = (torch.zeros(1, requires_grad=True) for _ in range(2))
    optimizer = optim.AGRAAL([x], [y], 1, 1)
    for _ in range(3):
        optimizer.step(lambda: x @ y)
    assert (x.item(), y.item(), optimizer.state["shared"]["scale"].item()) == (0, 0, 1)
