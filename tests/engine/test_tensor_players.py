"""A player made of the user's own parameters trains as it would in a loop written by hand."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
import torch
from support import own_problem, sweep
from torch import nn
from torch.func import functional_call

import ncpl
from ncpl.engine import Batch, Training
from ncpl.engine.plain.seeding import default_dtype, own_randomness
from ncpl.engine.preflight import try_out
from ncpl.optim.rules import AGDARule
from ncpl.problems import Problem

from .networks import seeded
from .test_habits import trained

RULES = [AGDARule(tau1=0.05, tau2=0.1), AGDARule(tau1=0.1, tau2=0.1)]
GLOBAL = torch.ones(2, dtype=torch.float64, requires_grad=True)


def first_entry_only(gradient):
    return gradient * torch.eye(2, dtype=gradient.dtype)[0]


@dataclass
class Kept(Problem):
    habit: str

    def __post_init__(self):
        self.net, self.lam = nn.Linear(2, 2), torch.ones(2, requires_grad=True)
        self.net.bias.requires_grad_(self.habit != "frozen")
        if self.habit == "hooks":
            self.lam.register_hook(first_entry_only)
            self.net.bias.register_hook(first_entry_only)

    def start(self, seed):
        self.net.reset_parameters()
        x = dict(self.net.named_parameters())
        extra = {"tied": x["bias"], "mixed": torch.ones(2)}
        return x | {"extra": extra.get(self.habit, nn.Parameter(torch.ones(2)))}, self.lam

    def objective(self, x, y, sample):
        inputs = torch.linspace(-1, 1, 6).view(3, 2) + self.lam
        weights = {key: x[key] for key in ("weight", "bias")}
        is_functional = self.habit == "functional"
        out = functional_call(self.net, weights, inputs) if is_functional else self.net(inputs)
        return (out - x["extra"] / 2).square().mean() + x["bias"] @ y - y @ y

    def metrics(self, x, y):
        return {"size": self.lam.sum() + self.net.weight.sum()}


def by_hand(habit, seed, rule):
    with own_randomness(), default_dtype(torch.float64):
        seeded(0)
        problem = Kept(habit)
        seeded(seed)
        x, y = problem.start(seed)
        x["extra"].requires_grad_()
        turns = (
            torch.optim.SGD(dict.fromkeys(x.values()), rule.tau1),
            torch.optim.SGD([y], rule.tau2, maximize=True),
        )
        for turn in turns * 8:
            turn.zero_grad()
            problem.objective(x, y, None).backward()
            turn.step()
        return x, y, problem.metrics(x, y)["size"].item()


@pytest.mark.parametrize("habit", ["named", "functional", "frozen", "tied", "hooks", "mixed"])
@pytest.mark.parametrize(("runs", "dtype"), [(1, torch.float64), (2, torch.float32)])
@pytest.mark.usefixtures("one_check")
def test_parameters_keep_their_other_names_flags_ties_and_hooks(habit, runs, dtype):
    batch = Batch(partial(Kept, habit), RULES[:runs], [0, 1][:runs], 8, dtype=dtype, compile=False)
    assert (outlook := try_out(batch)).vectorise
    assert not outlook.notes
    training = trained(replace(batch, vectorise=runs > 1), interruption=1)
    assert training.obstacle is None
    result, (x, y, size) = training.result(runs - 1), by_hand(habit, runs - 1, RULES[runs - 1])
    close = partial(np.testing.assert_allclose, rtol=0, atol=100 * torch.finfo(dtype).eps)
    for key in x.keys() - {"extra"} if habit == "tied" else x:
        close(result.final[f"x.{key}"], x[key].detach())
    close(result.final["y"], y.detach())
    close(result.history["size"][-1], size)


@dataclass
class Anchored(Problem):
    reads: bool = True

    def start(self, seed):
        self.first = torch.ones(2)
        return self.first, GLOBAL

    def objective(self, x, y, sample):
        return (
            (x - 3).square().sum() + (x - (self.first if self.reads else 1)).square().sum() - y @ y
        )


@pytest.mark.parametrize("reads", [True, False])
def test_other_tensors_are_only_a_start_and_reading_one_again_is_named(reads):
    batch = Batch(partial(Anchored, reads), RULES[1:], [0], 80, compile=False)
    notes = try_out(batch).notes
    assert ["reads self.first" in note for note in notes] == [True] * reads
    (training := Training(batch)).run()
    np.testing.assert_allclose(training.result(0).final["x"], [2, 2])
    assert GLOBAL.tolist() == [1, 1]


def test_a_plain_tensor_under_two_keys_is_named():
    class Twice(Problem):
        def start(self, seed):
            return dict.fromkeys("ab", torch.ones(1)), torch.ones(1)

        def objective(self, x, y, sample):
            return x["a"] @ y + x["b"] @ y

    (note,) = try_out(Batch(Twice, RULES[1:], [0], 5)).notes
    assert "gives x one tensor under two keys" in note


def test_a_projection_and_load_players_see_every_key(tmp_path, store):
    source = """
    def start(self, seed):
        shared, frozen = nn.Parameter(torch.zeros(1)), nn.Parameter(torch.ones(1), False)
        return {"a": shared, "b": shared, "frozen": frozen}, nn.Parameter(torch.ones(1))

    def sample(self, count):
        return None

    def objective(self, x, y, sample):
        return (x["a"] + x["b"] + x["frozen"] - 9).square().sum() - y @ y

    def project_x(self, x):
        return {key: x[key].clamp(max=2 * x["frozen"]) for key in ("a", "b", "frozen")}
    """
    words = "problem=own", "optimizer=agda", "optimizer.tau1=0.1", "steps=20"
    x, y = ncpl.load_players(sweep(store, *words, config_dir=own_problem(tmp_path, source))[0])
    assert {key: w.numpy().tolist() for key, w in x.items()} == {"a": [2], "b": [2], "frozen": [1]}
    assert 0 < y.numpy()[0] < 1


def test_a_scalar_player_may_thaw_a_second_number(tmp_path, store):
    source = """
    def start(self, seed):
        late = nn.Parameter(torch.zeros(1), False)
        return {"early": nn.Parameter(torch.zeros(1)), "late": late}, torch.zeros(1)

    def sample(self, count):
        return None

    def objective(self, x, y, sample):
        x["late"].requires_grad_(y.item() > 0.35)
        return (y - x["early"] - x["late"]).sum()
    """
    words = "problem=own", "optimizer=agda", "optimizer.tau1=1", "optimizer.tau2=0.1", "steps=10"
    (run,) = sweep(store, *words, config_dir=own_problem(tmp_path, source))
    assert (run.final["x.early"], run.final["x.late"]) == (10, 6)
