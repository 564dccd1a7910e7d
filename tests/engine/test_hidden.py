"""State that a problem keeps out of sight is honoured, or refused before work starts."""

import dataclasses
import itertools
import random
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from ncpl.engine import Batch, Training
from ncpl.engine.errors import NotBatchable, ProblemError
from ncpl.engine.plain.seeding import global_states
from ncpl.engine.preflight import try_out
from ncpl.memory.values import same
from ncpl.optim.rules import GDARule
from ncpl.problems import Problem

RNG, CALLS = np.random.default_rng(0), []


@dataclass
class Habit(Problem):
    """x moves by the sum of what ``push`` returns."""

    name: str

    block = 4

    def __post_init__(self):
        self.counter, self.log, self.best = itertools.count(), [], 9.0
        self.drawn, self.scale = 0, 1.0

    def start(self, seed):
        self.seed = seed
        layer = nn.Linear(1, 1, bias=False)
        nn.init.zeros_(layer.weight)
        return layer, layer if self.name == "shared" else torch.zeros(1)

    def sample(self, count):
        self.drawn += 1
        if self.name == "late" and self.drawn == 2:
            self.scale = 3.0
        rng = {"global": RNG, "unseeded": np.random.default_rng()}.get(self.name, np.random)
        return torch.tensor(rng.random(count)) + random.random()

    def push(self, x, sample):
        if self.name in ("iterator", "metric_iterator"):
            return next(self.counter)
        if self.name == "list":
            self.log.append(1)
            return len(self.log)
        if self.name == "calls":
            CALLS.append(1)
        elif self.name == "clock":
            return time.perf_counter_ns() % 9973
        elif self.name == "clamp":
            x.weight.data.clamp_(-50, 50)
        elif self.name == "assign":
            x.weight.data = x.weight.data.clamp(-50, 50)
        elif self.name == "nonzero":
            return (sample.repeat(3) > 0).nonzero().clone().sum() + 1
        elif self.name == "multinomial":
            return torch.multinomial(sample.repeat(3), 2, True).sum()
        return self.scale if self.name == "late" else sample

    def objective(self, x, y, sample):
        return -self.push(x, sample) * x.weight.sum() + (0 if self.name == "no_y" else y.sum())

    def metrics(self, x, y):
        if self.name == "best":
            self.best = min(self.best, x.weight.item())
        elif self.name == "metric_iterator":
            next(self.counter)
        elif self.name == "noisy_metric":
            return {"noise": torch.rand(()) + np.random.rand(), "number": x.weight.item()}
        return {"best": self.best}


def batch_of(name, seeds=(0, 1)):
    return Batch(partial(Habit, name), [GDARule(tau1=1.0, tau2=1.0)] * len(seeds), [*seeds], 10)


def trained(batch):
    training = Training(batch)
    training.run()
    return training


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("global", "same seed gave two different runs, through the global RNG"),
        ("clock", "same seed gave two different runs, through the clock"),
        (
            "calls",
            r"changes the global CALLS.* \(test_hidden.py, line \d+\).*attribute of the prob",
        ),
        ("clamp", r"changes a player's weights \(test_hidden.py, line \d+\).*project_x"),
        ("assign", "changes a player's weights.*project_x"),
        ("best", r"metrics changes self.best \(test_hidden.py, line \d+\) and reads it again"),
        ("metric_iterator", "Calling metrics changes the steps"),
        ("shared", "share a trainable parameter"),
    ],
)
def test_refused(name, message):
    with pytest.raises(ProblemError, match=message):
        try_out(batch_of(name))


@pytest.mark.parametrize(("name", "total"), [("iterator", 45), ("list", 55)])
def test_what_cannot_be_saved_is_honoured_and_starts_again(name, total):
    batch, said, snapshots = batch_of(name, [0]), [], []
    assert not try_out(batch).vectorise
    whole = Training(batch)
    whole.run(lambda: snapshots.append(whole.snapshot()), said.append)
    resumed = Training(batch)
    resumed.restore(snapshots[0])
    resumed.run()
    assert [t.result(0).final["x.weight"].item() for t in (whole, resumed)] == [total, total]
    assert "keeps no checkpoints" in said[0]


def test_a_sampler_that_changes_the_objective_late_is_honoured():
    assert try_out(batch_of("late")).vectorise
    with pytest.raises(NotBatchable, match=r"reads self\.scale, which sample changes"):
        trained(batch_of("late"))  # A sweep then halves the batch.
    assert trained(batch_of("late", [0])).result(0).final["x.weight"].item() == 4 * 1 + 6 * 3


@pytest.mark.parametrize("name", ["seeded", "unseeded", "noisy_metric"])
def test_every_generator_follows_the_seed_and_the_callers_are_left_alone(name):
    batch, before = batch_of(name), global_states()
    assert try_out(batch).vectorise
    together = trained(batch)
    alone = trained(dataclasses.replace(batch.only(1), vectorise=False))
    assert same(before, global_states())
    for key, column in alone.history(0).items():
        np.testing.assert_allclose(together.history(1)[key], column, rtol=1e-12)
    assert together.history(0)["grad_x_norm"][3] != together.history(1)["grad_x_norm"][3]
    assert name != "noisy_metric" or len(set(alone.history(0)["noise"])) == 11


@pytest.mark.parametrize("name", ["nonzero", "multinomial"])
def test_an_operation_that_cannot_batch_is_named_with_its_line(name):
    assert f"{name} (test_hidden.py, line" in try_out(batch_of(name)).obstacle


def test_a_player_without_a_gradient_is_named():
    assert "gives y no gradient" in try_out(batch_of("no_y")).notes[0]


def test_a_short_average_is_named():
    batch = Batch(partial(Habit, "seeded"), [GDARule(tau1=1.0, tau2=1.0, output="ema")], [0], 200)
    assert "still 82% the starting point" in try_out(batch).notes[0]
