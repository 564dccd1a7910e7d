"""Named samples, finite sums and budgets mean the same in a batch, alone and in an optimizer."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from torch.nn import functional as F

from ncpl.engine import Batch, Training
from ncpl.engine.errors import ProblemError
from ncpl.engine.pace import pace_of
from ncpl.engine.preflight import try_out
from ncpl.engine.trials import Trials
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import AGDARule, CatalystAGDARule, GDARule, NeAdaRule, TiAdaRule
from ncpl.problems import Problem
from ncpl.problems.quadratic import Quadratic


def results(batch, mode):
    batches = [batch] if mode == "eager" else [batch.only(i) for i in range(len(batch.seeds))]
    found = []
    for own in batches:
        training = Training(dataclasses.replace(own, vectorise=mode == "eager", compile=False))
        training.run()
        assert training.mode == mode
        found += [training.result(run) for run in range(len(own.seeds))]
    return found


def both_ways(batch):
    together, alone = results(batch, "eager"), results(batch, "single")
    for ours, theirs in zip(together, alone, strict=True):
        assert ours.history.keys() == theirs.history.keys()
        for name, column in ours.history.items():
            np.testing.assert_allclose(column, theirs.history[name], 1e-9, 1e-12, err_msg=name)
    return together


class Masked(Problem):
    def start(self, seed):
        return torch.ones(8), torch.ones(8)

    def sample(self, count):
        return torch.randn(count, 8)

    def objective(self, x, y, sample):
        return F.dropout(x * y + sample * x, 0.5).sum()


@dataclass(kw_only=True)
class Difference(GDARule):
    """Steps along the difference of two gradients at one point."""

    named: bool

    def step(self, game):
        batch = game.sample(2) if self.named else None
        pairs = zip(game.grads(sample=batch), game.grads(sample=batch), strict=True)
        self.move_both(game, *([a[0] - b[0]] for a, b in pairs))


@pytest.mark.parametrize("named", [True, False])
def test_a_named_sample_repeats_with_its_dropout_masks_and_others_are_fresh(named):
    rule = Difference(tau1=0.1, tau2=0.1, named=named)
    result = both_ways(Batch(Masked, [rule] * 2, [0, 1], 6))[1]
    assert (result.final["x"] == 1).all() == named
    assert len(set(result.history["grad_x_norm"])) == 7
    assert result.history["gradient_calls"][-1] == 6 * (8 if named else 4)
    assert result.history["objective_evaluations"][-1] == 6 * (4 if named else 2)


@dataclass
class Rows(Problem):
    """With a stepsize of 1, y counts how often each row was used."""

    size: int = 1

    def start(self, seed):
        return torch.zeros(1), torch.zeros(30)

    def finite_sum(self):
        return 30, self.size

    def objective(self, x, y, sample):
        return x @ x + self.size * y[sample].mean()


@pytest.mark.parametrize("size", [1, 4])
def test_a_finite_sum_is_dealt_in_whole_shuffled_epochs(size):
    batch = Batch(partial(Rows, size), [AGDARule(tau1=0.1, tau2=1)] * 2, [0, 1], 120 // size, 5)
    first, _ = both_ways(batch)
    assert first.final["y"].tolist() == [4] * 30
    assert first.history["epochs"][-1] == 4
    halves = results(dataclasses.replace(batch, steps=4), "eager")
    assert not np.array_equal(halves[0].final["y"], halves[1].final["y"])


class SometimesWhole(GDARule):
    def step(self, game):
        size = "all" if self.iteration % 5 == 0 else 1
        self.move_both(game, *game.grads(sample=game.sample(size)))


def test_a_branch_on_the_step_is_batched_and_all_the_data_cost_an_epoch():
    batch = Batch(partial(Rows, 3), [SometimesWhole(tau1=0.1, tau2=1)] * 2, [0, 1], 10)
    result = both_ways(batch)[0]
    assert np.diff(result.history["gradient_calls"]).tolist() == [20, 2, 2, 2, 2] * 2
    assert result.final["y"].sum() == pytest.approx(30)
    with pytest.raises(ProblemError, match="needs a finite sum"):
        try_out(dataclasses.replace(batch, make_problem=Masked))


class Growing(AGDARule):
    def step(self, game):
        for _ in range(1 + int(self.iteration) // 30):
            game.y.move(type(self).update_y, game.grad_y())
        game.x.move(type(self).update_x, game.grad_x())


class Sudden(AGDARule):
    def step(self, game):
        self.move_both(game, *game.grads(sample=game.sample(50 if self.iteration == 7 else 1)))


class Counting(Problem):
    def start(self, seed):
        layer = torch.nn.Linear(1, 1)
        layer.register_buffer("calls", torch.zeros(()))
        return layer, torch.zeros(1)

    def objective(self, x, y, sample):
        x.calls += 1
        return x(y).square().sum()


def on_budget(problem, rules, calls, **more):
    batch = Batch(problem, rules, [0] * len(rules), 1, budget=calls, **more)
    return dataclasses.replace(batch, steps=calls // pace_of(batch).calls)


def test_a_budget_ends_a_run_whose_steps_grow_dearer():
    (result,) = results(on_budget(Quadratic, [Growing(tau1=0.01, tau2=0.01)], 600), "single")
    assert (result.history["step"][-1], result.history["gradient_calls"][-1]) == (150, 600)


def test_a_step_that_the_budget_does_not_cover_leaves_no_trace():
    (result,) = both_ways(on_budget(Counting, [Sudden(tau1=0.1, tau2=0.1)], 60))
    assert (result.history["gradient_calls"][-1], result.final["x.calls"]) == (14, 7)


@pytest.mark.parametrize("schedule", ["constant", "linear"])
def test_runs_of_one_batch_end_at_different_steps(schedule):
    rules = [NeAdaRule(tau1=0.1, tau2=0.02, inner_rate=rate) for rate in (0.05, 2.0)]
    options = [StepOptions(schedule=schedule)] * 2
    found = both_ways(on_budget(Quadratic, rules, 80, rows=10, options=options))
    assert all(79 <= result.history["gradient_calls"][-1] <= 80 for result in found)
    assert found[0].history["step"][-1] != found[1].history["step"][-1]


def test_a_schedule_on_a_budget_is_that_of_as_many_steps():
    options = [StepOptions(schedule="cosine")]
    batch = on_budget(Quadratic, [AGDARule(tau1=0.1, tau2=0.5)], 41, options=options)
    by_calls, by_steps = (
        results(b, "eager")[0] for b in (batch, dataclasses.replace(batch, budget=None))
    )
    np.testing.assert_equal(by_calls.history, by_steps.history)


def test_an_exact_gap_is_counted():
    rule = CatalystAGDARule(tau1=0.1, tau2=0.5, l=1, mu=0.1)
    assert both_ways(Batch(Quadratic, [rule], [0], 5))[0].history["exact_gaps"][-1] == 10


def test_trials_are_the_runs_of_their_settings_on_any_seeds():
    batch = Batch(partial(Quadratic, sigma=0.1), [TiAdaRule(tau1=1, tau2=1)] * 2, [0, 1], 30, 8)
    trials = Trials(batch)
    trials.run({"tau1": np.array([0.3])})
    curves = trials.run({"tau1": np.array([0.1, 1e14]), "v0": np.array([1.0, 2.0])}, seeds=[5, 1])
    alone = dataclasses.replace(batch, rules=[TiAdaRule(tau1=0.1, tau2=1, v0=1.0)], seeds=[5])
    for name, column in results(alone, "single")[0].history.items():
        np.testing.assert_allclose(curves.history[name][0, 0], column, 1e-10)
    assert curves.diverged.tolist() == [[False, False], [True, True]]
    assert trials.obstacle is None
