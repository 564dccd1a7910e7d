"""Problems made by combining habits of ordinary code."""

import argparse
import array
import collections
import functools
import io
import itertools
import queue
import random
import threading
import types
from dataclasses import dataclass

import numpy as np
import torch
from omegaconf import OmegaConf
from torch import nn

from ncpl.problems import Problem

STEPS, BLOCK, SHARED = 14, 4, {}


class Slotted:
    __slots__ = ("value",)


@dataclass(frozen=True)
class Frozen:
    items: list


def with_default(box=None):
    def own(box=[box]):  # noqa: B006
        return box

    return own


def in_attribute(make):
    return make, lambda h: h.value, lambda h, v: setattr(h, "value", v)


def in_item(make, inner=lambda h: h, key=0):
    return make, lambda h: inner(h)[key], lambda h, v: inner(h).__setitem__(key, v)


def _swap(held, value):
    held.queue.clear()
    held.put(value)


#: Each makes a holder, reads from it and writes to it.
PLACES = {
    "namespace": in_attribute(argparse.Namespace),
    "simple_namespace": in_attribute(types.SimpleNamespace),
    "slots": in_attribute(Slotted),
    "module": in_attribute(nn.Identity),
    "function": in_attribute(lambda: with_default()),
    "thread_local": in_attribute(threading.local),
    "with_a_file": in_attribute(
        lambda: argparse.Namespace(log=io.StringIO(), lock=threading.Lock())
    ),
    "dict": in_item(dict),
    "defaultdict": in_item(lambda: collections.defaultdict(float)),
    "user_dict": in_item(collections.UserDict),
    "chain_map": in_item(collections.ChainMap),
    "list": in_item(lambda: [0]),
    "long_list": in_item(lambda: [0.0] * 1500),
    "deque": in_item(lambda: collections.deque([0], 3)),
    "tuple": in_item(lambda: (1, [0]), lambda h: h[1]),
    "frozen": in_item(lambda: Frozen([0]), lambda h: h.items),
    "closure": in_item(lambda: (lambda box: lambda: box)([0]), lambda h: h()),
    "default": in_item(with_default, lambda h: h()),
    "partial": in_item(lambda: functools.partial(dict), lambda h: h.keywords, "value"),
    "objects": in_item(lambda: np.empty(1, object)),
    "queue": (queue.Queue, lambda h: h.queue[0], _swap),
    "global": in_item(lambda: None, lambda h: SHARED),
}
#: These hold only numbers.
NUMBER_PLACES = {
    "omegaconf": in_attribute(lambda: OmegaConf.create({})),
    "array": in_item(lambda: array.array("d", [0])),
}


def _in_place(write):
    return lambda old, new: (write(old, new), old)[1]


def _counting(start):
    while True:
        yield (start := start + 1)


def _tensor(write, size=1):
    return lambda v: torch.full([size], v), lambda t: t.sum() / size, write


#: Each makes a value from a number, reads a number from it, and adds one to it.
VALUES = {
    "float": (float, float, lambda old, new: old + float(new)),
    "numpy_float": (np.float64, float, lambda old, new: old + float(new)),
    "numpy": (
        lambda v: np.full(2, v),
        lambda a: float(a[0]),
        _in_place(lambda a, v: a.__iadd__(float(v))),
    ),
    "from_numpy": (
        lambda v: np.full(1, v),
        lambda a: torch.from_numpy(a).sum(),
        _in_place(lambda a, v: torch.from_numpy(a).add_(v)),
    ),
    "rebound": _tensor(lambda old, new: old + new),
    "written": _tensor(torch.Tensor.add_),
    "data": _tensor(_in_place(lambda t, v: t.data.add_(v))),
    "data_assigned": _tensor(_in_place(lambda t, v: setattr(t, "data", t.data + v))),
    "view": _tensor(_in_place(lambda t, v: t[:1].add_(v)), 2),
    "large": _tensor(_in_place(lambda t, v: t.data[1:].add_(v)), 70_000),
    "alias": (
        lambda v: (t := torch.full([1], v), t.detach()),
        lambda pair: pair[0].sum(),
        _in_place(lambda pair, v: pair[1].add_(v)),
    ),
    "part": (
        lambda v: (t := torch.full([2], v), t[1:]),
        lambda pair: pair[0].sum(),
        _in_place(lambda pair, v: pair[1].add_(v)),
    ),
    "history": (lambda v: [v], lambda log: sum(log) / 2, _in_place(lambda log, v: log.append(v))),
    "count": (lambda v: itertools.count(v, 0.125), next, lambda old, new: old),
    "cycle": (lambda v: itertools.cycle([v, 0.5, -1.0]), next, lambda old, new: old),
    "generator": (_counting, lambda g: next(g) / 8, lambda old, new: old),
    "random": (lambda v: random.Random(int(8 * v)), lambda g: g.random(), lambda old, new: old),
}


@dataclass
class Habits(Problem):
    """Keeps one value somewhere, which one method adds to, and which enters the objective."""

    place: str
    value: str
    #: "objective", "sample" or "nobody".
    writer: str
    #: What is added: "constant", "player" or "noise".
    source: str
    by_seed: bool
    #: How the value is kept from mattering early: "never", "write", "read" or "branch".
    delay: str
    #: What else the network does.
    extra: str

    block = BLOCK

    def start(self, seed):
        middle = {"batchnorm": nn.BatchNorm1d(2), "dropout": nn.Dropout(0.25)}
        x = nn.Sequential(nn.Linear(2, 2), middle.get(self.extra, nn.Tanh()), nn.Linear(2, 1))
        x[0].requires_grad_(self.extra != "thaw")
        self.weights = x.state_dict() if self.extra == "state_dict" else {}
        if self.extra == "hook":
            x[0].register_forward_hook(lambda layer, _, out: setattr(layer, "out", out.detach()))
        self.holder = self._place[0]()
        self._place[2](self.holder, VALUES[self.value][0](0.25 + seed * self.by_seed / 8))
        return x, torch.zeros(2)

    @property
    def _place(self):
        return (PLACES | NUMBER_PLACES)[self.place]

    def add(self, amount):
        _, get, put = self._place
        put(self.holder, VALUES[self.value][2](get(self.holder), amount))

    def sample(self, count):
        if self.writer == "sample":
            self.add(0.125)
        return torch.randn(count, 4, 2)

    def objective(self, x, y, sample):
        is_late = y[1].detach() > 0.75  # y[1] is a clock: it grows by the same amount each step.
        if self.extra in ("thaw", "freeze") and is_late:
            x[0].requires_grad_(self.extra == "thaw")
        if self.extra == "clip" and is_late:
            x[2].weight.data.clamp_(-0.1, 0.1)
        out = x(sample)
        if self.writer == "objective" and (self.delay != "branch" or is_late):
            amounts = {"player": out.detach().mean(), "noise": sample.mean()}
            amount = amounts.get(self.source, 1) / 16
            self.add(amount * is_late if self.delay == "write" else amount)
        target = VALUES[self.value][1](self._place[1](self.holder))
        target = target * is_late if self.delay == "read" else target + 0
        if self.extra == "state_dict":
            target = target + self.weights["2.bias"].sum() * is_late
        elif self.extra == "hook":
            target = target + x[0].out.mean()
        return (out - target).square().mean() + y[0] * (out.mean() - y[0]) + y[1]

    def metrics(self, x, y):
        return {"out": x.eval()(torch.ones(1, 2)).sum()}


@dataclass
class PlainAGDA:
    tau1: float
    tau2: float

    def init_x(self, _):
        return {}

    init_y = init_shared = init_x

    def step(self, game):
        game.x.move(lambda _, w, state, g: (w - self.tau1 * g, {}), game.grad_x())
        game.y.move(lambda _, w, state, g: (w + self.tau2 * g, {}), game.grad_y())
