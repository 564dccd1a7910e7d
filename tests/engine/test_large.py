"""A large run copies no data that it only reads, and passes over no rows that it does not use."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from ncpl.engine import Batch, Training
from ncpl.engine.backends.tape import Watch
from ncpl.engine.batching import stepper
from ncpl.engine.plain.model import model_of
from ncpl.engine.preflight import try_out
from ncpl.engine.training import numerics
from ncpl.memory.copies import duplicate
from ncpl.memory.internals import address_of
from ncpl.optim.rules import AGDARule, SmoothedAGDARule
from ncpl.optim.rules.torch_optim import TorchOptimRule
from ncpl.problems import Problem

AGDA = AGDARule(tau1=0.1, tau2=0.5)


def trained(batch):
    training = Training(batch)
    training.run()
    return training


class Reading(Problem):
    def __init__(self):
        self.data = torch.ones(300, 300, dtype=torch.float64)
        self.first = self.data[0]

    def start(self, seed):
        return torch.ones(300), torch.ones(1)

    def objective(self, x, y, sample):
        return (self.data @ x).mean() / 300 - y @ y


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_data_that_are_only_read_are_held_once(dtype):
    loaded = Reading()
    batch = Batch(lambda: duplicate(loaded), [AGDA], [0], 3, dtype=dtype, vectorise=False)
    trainings = trained(batch), trained(batch)
    trainings[0].result(0)
    addresses = {address_of(training.stepper.model.problem.data) for training in trainings}
    assert len(addresses) == 1
    assert (addresses == {address_of(loaded.data)}) == (dtype == torch.float64)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_write_to_shared_data_stays_the_runs_own(dtype):
    loaded = Reading()
    batch = Batch(lambda: duplicate(loaded), [AGDA], [0], 3, dtype=dtype)
    writer, reader = model_of(batch).problem, model_of(batch).problem
    writer.first.data += 1
    writer.data.numpy()[1] = 5
    assert writer.data[:3, 0].tolist() == [2, 5, 1]
    assert reader.data.max() == loaded.data.max() == 1


def test_memory_that_numpy_sees_is_never_moved():
    loaded = Reading()
    view, twin = loaded.data.numpy(), duplicate(loaded)
    loaded.data += 1
    assert (view.min(), twin.data.max()) == (2, 1)


def test_a_large_run_is_not_traced_and_its_metrics_are_seldom_tried(monkeypatch, capsys):
    class Wide(Reading):
        def objective(self, x, y, sample):
            return (self.data.repeat(2, 1) * x).tanh().exp().sin().cos().square().mean() - y @ y

        def metrics(self, x, y):
            print("measured")
            return {"size": x @ x}

    monkeypatch.setattr(stepper, "Trace", None)
    assert "so large" in try_out(Batch(Wide, [AGDA], [0], 3)).obstacle
    assert capsys.readouterr().out.count("measured") <= 4


class Shifted(Problem):
    examples, block, sparse, as_module, growth = 700, 7, True, True, -1.0

    def finite_sum(self):
        return self.examples, 5

    def start(self, seed):
        table = torch.randn(self.examples, 100)
        shifts = nn.Embedding.from_pretrained(table, freeze=False, sparse=self.sparse)
        return torch.ones(100), shifts if self.as_module else table

    def objective(self, x, y, rows):
        rows = torch.cat([rows, rows % 2])
        shift = y(rows) if self.as_module else nn.functional.embedding(rows, y, sparse=self.sparse)
        return (shift @ x).mean() + x @ x + self.growth * shift.square().mean()

    def metrics(self, x, y):
        return {"sum": (y.weight if self.as_module else y).sum()}


def shifted(**attributes):
    return type("Own", (Shifted,), attributes)


@pytest.mark.parametrize("as_module", [True, False])
@pytest.mark.parametrize(
    ("rule", "growth"),
    [
        (AGDA, -1),
        (replace(AGDA, output="average"), -1),
        (SmoothedAGDARule(tau1=0.1, tau2=0.5, p=1, beta=0.5), -1),
        (AGDA, 3000),
    ],
)
def test_sparse_steps_give_what_dense_ones_do(rule, growth, as_module):
    found, wanted = (
        trained(
            Batch(problem, [rule], [0], 30, every=12, vectorise=False, diverge_above=1e8)
        ).result(0)
        for problem in (
            shifted(sparse=s, growth=growth, as_module=as_module) for s in (True, False)
        )
    )
    assert found.diverged_at == wanted.diverged_at
    assert (found.diverged_at is None) == (growth < 0)
    for name, value in (wanted.final | wanted.history).items():
        np.testing.assert_allclose((found.final | found.history)[name], value, 1e-9, 1e-12)


@pytest.mark.parametrize("as_module", [True, False])
def test_a_sparse_step_passes_over_no_whole_tensor(as_module):
    batch = Batch(shifted(as_module=as_module), [AGDA], [0], 50, every=50, vectorise=False)
    own, whole = Training(batch).stepper, []

    def see(func, args, result):
        given = [t for arg in args for t in (arg if isinstance(arg, list) else [arg])]
        if any(torch.is_tensor(t) and not t.is_sparse and t.numel() >= 70_000 for t in given):
            whole.extend([] if func.is_view else [func.overloadpacket.__name__])

    with numerics(batch):
        own.advance(0, 2)
        with Watch(see):
            own.advance(2, 10)
    assert set(whole) == {"embedding", "index_select", "index_copy_"}


def test_a_large_dense_player_that_is_mostly_indexed_gets_advice():
    (note,) = try_out(Batch(shifted(sparse=False), [AGDA], [0], 5)).notes
    assert "of 700 rows of y" in note
    assert "sparse=True" in note
    assert try_out(Batch(Shifted, [AGDA], [0], 5)).notes == ()


@pytest.mark.parametrize("every", [4, 100])
def test_a_check_that_is_put_off_finds_the_step_that_blew_up(every):
    batch = Batch(shifted(growth=3000), [AGDA], [0], 60, every=every, vectorise=False)
    wanted, late = trained(batch).result(0), Training(batch)
    late.stepper._waits = False  # As on a GPU.
    late.run()
    assert late.result(0).diverged_at == wanted.diverged_at is not None
    np.testing.assert_equal(late.result(0).history, wanted.history)
    np.testing.assert_equal(late.result(0).final, wanted.final)


def test_a_sparse_run_of_a_torch_optimizer_goes_on_from_a_checkpoint():
    x, y = ({"_target_": f"torch.optim.{name}", "lr": 0.1} for name in ("SGD", "SparseAdam"))
    batch = Batch(Shifted, [TorchOptimRule(x=x, y=y)], [0], 20, every=20, vectorise=False)
    whole, resumed, saved = Training(batch), Training(batch), []
    whole.run(lambda: saved.append(whole.snapshot()))
    resumed.restore(saved[0])
    assert resumed.step == 7
    resumed.run()
    np.testing.assert_equal(resumed.result(0).final, whole.result(0).final)
