"""The table of methods, each with its steps written out again in NumPy, apart from the library."""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from ncpl import optim
from ncpl.optim import steps
from ncpl.problems import Problem

X0, Y0 = np.array([1.0, -0.5]), np.array([0.3, 0.8])
COUPLING = np.array([[0.6, -0.2], [0.3, 0.5]])


def f(x, y):
    """Strongly convex-concave, not quadratic, and solved by x = y = 0."""
    coupling = torch.tensor(COUPLING, dtype=x.dtype)
    return (x * x / 2 - 0.1 * x.cos()).sum() + (x[:, None] * coupling * y).sum() - (y * y).sum() / 2


def gx(x, y):
    return x + 0.1 * np.sin(x) + COUPLING @ y


def gy(x, y):
    return COUPLING.T @ x - y


class Toy(Problem):
    def start(self, seed):
        return torch.tensor(X0), torch.tensor(Y0)

    def objective(self, x, y, sample):
        return f(x, y)


def agda(x, y, tau1, tau2, p=0, beta=1, order="x_first", q=0, gamma=1):
    z, v = x, y
    while True:
        if order == "y_first":
            y = y + tau2 * (gy(x, y) - q * (y - v))
        old, x = x, x - tau1 * (gx(x, y) + p * (x - z))
        if order != "y_first":
            y = y + tau2 * (gy(x if order == "x_first" else old, y) - q * (y - v))
        z, v = z + beta * (x - z), v + gamma * (y - v)
        yield x, y


def gda(x, y, tau1, tau2, samples=1):
    return agda(x, y, tau1, tau2, order="simultaneous")


def multi(x, y, tau1, tau2, y_steps):
    while True:
        for _ in range(y_steps):
            y = y + tau2 * gy(x, y)
        x = x - tau1 * gx(x, y)
        yield x, y


def adam_direction(beta1, beta2):
    m = v = t = 0

    def direction(g):
        nonlocal m, v, t
        m, v, t = beta1 * m + (1 - beta1) * g, beta2 * v + (1 - beta2) * g**2, t + 1
        return m / (1 - beta1**t) / (np.sqrt(v / (1 - beta2**t)) + 1e-8)

    return direction


def adam(x, y, lr, betas=None, beta2=None, gamma=0, beta=1, lr_y=None):
    dx, dy = (adam_direction(*(betas or (0, beta2))) for _ in "xy")
    z = x
    while True:
        x = x - lr * dx(gx(x, y)) - gamma * (x - z)
        y = y + (lr_y or lr) * dy(gy(x, y))
        z = z + beta * (x - z)
        yield x, y


def extra(x, y, tau1=None, tau2=None, lr=None, betas=None, lam=1):
    dx, dy = (adam_direction(*betas) if betas else (lambda g: g) for _ in "xy")
    tau1, tau2 = tau1 or lr, tau2 or lr
    while True:
        u, v = x - tau1 * dx(gx(x, y)), y + tau2 * dy(gy(x, y))
        x, y = x - lam * tau1 * dx(gx(u, v)), y + lam * tau2 * dy(gy(u, v))
        yield x, y


def optimistic(x, y, tau1, tau2):
    before = gx(x, y), gy(x, y)
    while True:
        now = gx(x, y), gy(x, y)
        x, y = x - tau1 * (2 * now[0] - before[0]), y + tau2 * (2 * now[1] - before[1])
        before = now
        yield x, y


def optimistic_adam(x, y, lr, betas):
    direction, before = adam_direction(*betas), 0
    while True:
        now = direction(np.array([gx(x, y), -gy(x, y)]))
        x, y = np.array([x, y]) - lr * (2 * now - before)
        before = now
        yield x, y


def lookahead(x, y, k, alpha, tau1=None, tau2=None, lr=None, betas=None):
    dx, dy = (adam_direction(*betas) if betas else (lambda g: g) for _ in "xy")
    slow = np.array([x, y])
    for t in itertools.count(1):
        x = x - (tau1 or lr) * dx(gx(x, y))
        y = y + (tau2 or lr) * dy(gy(x, y))
        if t % k == 0:
            x, y = slow = slow + alpha * (np.array([x, y]) - slow)
        yield x, y


def sga(x, y, tau1, tau2, lam):
    while True:
        jacobian = np.block([[np.diag(1 + 0.1 * np.cos(x)), COUPLING], [-COUPLING.T, np.eye(2)]])
        field = np.concatenate([gx(x, y), -gy(x, y)])
        adjusted = field + lam * (jacobian.T - jacobian) @ field / 2
        x, y = x - tau1 * adjusted[:2], y - tau2 * adjusted[2:]
        yield x, y


def tiada_by_coordinate(x, y, tau1, tau2, per_coordinate, alpha, beta):
    sx = sy = 0
    while True:
        a, b = gx(x, y), gy(x, y)
        sx, sy = sx + a**2, sy + b**2
        brake = (sx.sum() / max(sx.sum(), sy.sum())) ** alpha
        x, y = x - tau1 * brake * a / (sx**alpha + 1e-10), y + tau2 * b / (sy**beta + 1e-10)
        yield x, y


def tiada(x, y, tau1, tau2):
    vx = vy = 1e-10
    while True:
        a, b = gx(x, y), gy(x, y)
        vx, vy = vx + a @ a, vy + b @ b
        x, y = x - tau1 * a / max(vx, vy) ** 0.6, y + tau2 * b / vy**0.4
        yield x, y


def alex(x, y, tau1, tau2, gamma, delta):
    y_ahead = y
    while True:
        a = gx(x, y_ahead)
        b = gy(x - gamma * tau1 * a, y)
        x, y, y_ahead = x - tau1 * a, y + tau2 * b, y + delta * tau2 * b
        yield x, y


def neada(x, y, tau1, tau2, inner_rate):
    sx = sy = 0
    for t in itertools.count():
        for k in range(math.ceil(inner_rate * t)):
            if k:
                yield x, y
            b = gy(x, y)
            sy = sy + b**2
            y = y + tau2 * b / (np.sqrt(sy) + 1e-10)
            if b @ b <= 1 / (t + 1):
                break
        a = gx(x, y)
        sx = sx + a**2
        x = x - tau1 * a / (np.sqrt(sx) + 1e-10)
        yield x, y


def recursive(x, y, tau1, tau2, a=0, period=None, field=None, draw=lambda: None):
    """STORM, or SPIDER if there is a period. ``field(x, y, None)`` is on all the data."""
    field = field or (lambda x, y, batch: np.array([gx(x, y), gy(x, y)]))
    v = before = None
    for t in itertools.count():
        if period and t % period == 0:
            v = field(x, y, None)
        else:
            batch = draw()
            v = field(x, y, batch) + ((1 - a) * (v - field(*before, batch)) if t else 0)
        before, x, y = (x, y), x - tau1 * v[0], y + tau2 * v[1]
        yield x, y


def sapd_plus(x, y, tau1, tau2, theta, mu_x):
    while True:
        centre, before = x, gy(x, y)
        for _ in range(int(math.log(256) / math.log(1 / theta)) + 1):
            b = gy(x, y)
            y, before = y + tau2 * ((1 + theta) * b - theta * before), b
            x = x - tau1 * (gx(x, y) + mu_x * (x - centre))
            yield x, y


def feg(x, y, tau1, tau2, rho):
    z = start = np.array([x, y])
    tau = np.array([[tau1], [tau2]])
    for k in itertools.count(1):
        centre, first = z + (start - z) / k, (1 - 1 / k) * field(z)
        z = centre - tau * field(centre - (tau + 2 * rho) * first) - 2 * rho * first
        yield z


def agraal(x, y, tau1, tau2, phi, factor=1):
    """With one stepsize, in the variables x/√τ₁ and y/√τ₂."""
    root = np.sqrt([[tau1], [tau2]])
    z = centre = np.array([x, y]) / root
    s = theta = 1
    while True:
        now = root * field(root * z)
        new = centre - factor * s * now
        yield root * new
        ratio = ((new - z) ** 2).sum() / ((root * field(root * new) - now) ** 2).sum()
        after = min((1 / phi + 1 / phi**2) * s, phi * theta * ratio / (4 * s))
        z, centre, theta, s = new, ((phi - 1) * new + centre) / phi, phi * after / s, after


def field(z):
    return np.array([gx(*z), -gy(*z)])


def players(x, y, lr_x, lr_y, order, gamma, beta):
    """Adam for x, smoothed, against a heavy ball with negative momentum."""
    direction, v, z = adam_direction(0.5, 0.9), 0, x
    while True:
        v = -0.3 * v + gy(x, y)
        y = y + lr_y * v
        x = x - lr_x * direction(gx(x, y)) - gamma * (x - z)
        z = z + beta * (x - z)
        yield x, y


def adam_against_sgd(xs, ys, lr_x, lr_y, **options):
    x, y = steps.Adam(lr=lr_x, beta1=0.5, beta2=0.9), steps.SGD(lr=lr_y, momentum=-0.3)
    return optim.Players(xs, ys, x, y, **options)


def square(v):
    return v @ v


def catalyst_agda(x, y, tau1, tau2, l, mu, beta):
    while True:
        centre, initial = x, square(gx(x, y)) / (6 * l) + square(gy(x, y)) / (2 * l)
        while True:
            y = y + tau2 * gy(x, y)
            x = x - tau1 * (gx(x, y) + 2 * l * (x - centre))
            yield x, y
            bound = square(gx(x, y) + 2 * l * (x - centre)) / (2 * l) + square(gy(x, y)) / (2 * mu)
            if bound <= beta * initial:
                break


def catalyst_eg(x, y, tau1, tau2, l, mu, beta):
    def field(x, y):
        return gx(x, y) + 2 * l * (x - centre), gy(x, y) - (l - mu) * (y - z)

    root = np.sqrt(mu / l)
    while True:
        centre, z, previous = x, y, y
        initial = square(gx(x, y)) + square(gy(x, y))
        accuracy = mu / 2**0.5 * (square(gx(x, y)) / (6 * l) + square(gy(x, y)) / (2 * l))
        accuracy *= 1 - 0.9 * root
        while True:
            a, b = field(x, y)
            a, b = field(x - tau1 * a, y + tau2 * b)
            x, y = x - tau1 * a, y + tau2 * b
            yield x, y
            a, b = field(x, y)
            if square(a) + l / mu * square(gy(x, y)) <= beta * initial:
                break
            if square(a) + square(b) <= accuracy:
                z, previous = y + (1 - root) / (1 + root) * (y - previous), y
                accuracy *= 1 - 0.9 * root


@dataclass
class Method:
    option: str
    optimizer: type
    reference: object
    settings: dict
    #: The mean gradient calls of a step, over the first 60.
    calls: float
    #: How near the solution it comes; steps of fixed length only hover around it.
    reaches: float = 1e-6
    #: How far rounding parts two ways to write it. Stepsizes from differences amplify that.
    rounding: float = 1e-12

    def __str__(self):
        variants = [
            self.settings.get("order"),
            self.settings.get("per_coordinate") and "coordinate",
            self.settings.get("lr_y") and "lr_y",
        ]
        return "-".join([self.option, *filter(None, variants)])

    def build(self, xs, ys, **options):
        return self.optimizer(xs, ys, **self.settings, **options)

    def start(self, dtype=torch.float64, **options):
        x, y = (torch.tensor(w, dtype=dtype, requires_grad=True) for w in (X0, Y0))
        return self.build([x], [y], **options), x, y, partial(f, x, y)

    def overrides(self):
        settings = dict(self.settings)
        if "betas" in settings:
            settings["beta1"], settings["beta2"] = settings.pop("betas")
        groups = [f"optimizer={self.option}"]
        if "lr_x" in settings:
            groups.append("optimizer/x=adam")
            settings |= {"x.lr": settings.pop("lr_x"), "x.beta1": 0.5, "x.beta2": 0.9}
            settings |= {"y.lr": settings.pop("lr_y"), "y.momentum": -0.3}
        return [*groups, *(f"optimizer.{k}={v}" for k, v in settings.items())]


STEPS = {"tau1": 0.2, "tau2": 0.3}
SMOOTH = STEPS | {"p": 2.0, "beta": 0.4}
ADAM, RMS = {"lr": 0.01, "betas": (0.5, 0.9)}, {"lr": 0.01, "beta2": 0.9}
PULL, CATALYST = {"gamma": 0.8, "beta": 0.6}, STEPS | {"l": 1.1, "mu": 0.5, "beta": 0.05}
DOUBLY = SMOOTH | {"q": 1.5, "gamma": 0.7}
BY_COORDINATE = STEPS | {"per_coordinate": True, "alpha": 0.5, "beta": 0.5}
LOOK = {"k": 3, "alpha": 0.7}
MIXED = {"lr_x": 0.01, "lr_y": 0.3, "order": "y_first"} | PULL
METHODS = [
    Method("agda", optim.AGDA, agda, STEPS, 2),
    Method("agda", optim.AGDA, agda, STEPS | {"order": "y_first"}, 2),
    Method("smoothed_agda", optim.SmoothedAGDA, agda, SMOOTH, 2),
    Method("smoothed_agda", optim.SmoothedAGDA, agda, SMOOTH | {"order": "simultaneous"}, 2),
    Method("ds_gda", optim.DoublySmoothedGDA, agda, DOUBLY, 2),
    Method("gda", optim.GDA, gda, STEPS, 2),
    Method("stoc_gda", optim.StocGDA, gda, STEPS | {"samples": 2}, 4),
    Method("multi_gda", optim.MultiGDA, multi, STEPS | {"y_steps": 3}, 4),
    Method("alset", optim.ALSET, multi, STEPS | {"y_steps": 2}, 3),
    Method("catalyst_agda", optim.CatalystAGDA, catalyst_agda, CATALYST, 3),
    Method("catalyst_eg", optim.CatalystEG, catalyst_eg, CATALYST, 4),
    Method("extragradient", optim.Extragradient, extra, STEPS, 4),
    Method("eg_plus", optim.EGPlus, extra, STEPS | {"lam": 0.4}, 4),
    Method("optimistic_gda", optim.OptimisticGDA, optimistic, STEPS, 2),
    Method("lookahead_agda", optim.LookaheadAGDA, lookahead, STEPS | LOOK, 2),
    Method("sga", optim.SGA, sga, STEPS | {"lam": 0.8}, 6),
    Method("tiada", optim.TiAda, tiada, STEPS, 2),
    Method("tiada", optim.TiAda, tiada_by_coordinate, BY_COORDINATE, 2),
    Method("alex_gda", optim.AlexGDA, alex, STEPS | {"gamma": 2.0, "delta": 3.0}, 2),
    Method("neada", optim.NeAda, neada, STEPS | {"inner_rate": 0.5}, 118 / 60),
    Method("storm_gda", optim.StormGDA, recursive, STEPS | {"a": 0.3}, 4 - 2 / 60),
    Method("spider_gda", optim.SpiderGDA, recursive, STEPS | {"period": 4}, 3.5),
    Method("sapd_plus", optim.SAPDPlus, sapd_plus, STEPS | {"theta": 0.5, "mu_x": 0.7}, 2),
    Method("feg", optim.FEG, feg, STEPS | {"rho": -0.02}, 4, 0.02),
    Method("agraal", optim.AGRAAL, agraal, STEPS | {"phi": 1.4}, 2, rounding=1e-8),
    Method("players", adam_against_sgd, players, MIXED, 2, 0.02),
    Method("adam", optim.AdamGDA, adam, ADAM | {"lr_y": 0.02}, 2, 0.04),
    Method("adam", optim.AdamGDA, adam, ADAM, 2, 0.02),
    Method("rmsprop", optim.RMSpropGDA, adam, RMS, 2, 0.02),
    Method("extra_adam", optim.ExtraAdam, extra, ADAM, 4, 0.02),
    Method("optimistic_adam", optim.OptimisticAdam, optimistic_adam, ADAM, 2, 0.02),
    Method("lookahead_adam", optim.LookaheadAdam, lookahead, ADAM | LOOK, 2, 0.02),
    Method("smoothed_adam", optim.SmoothedAdam, adam, ADAM | PULL, 2, 0.02),
    Method("smoothed_rmsprop", optim.SmoothedRMSprop, adam, RMS | PULL, 2, 0.02),
]
