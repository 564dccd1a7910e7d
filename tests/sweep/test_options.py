"""The options of every method, from the command line to the store."""

import math

import numpy as np
import pytest
import torch
from support import own_problem, sweep

from ncpl.errors import InputError

BOWL = """
    def start(self, seed):
        return torch.tensor([3.0, -1.0]), torch.tensor([1.0, 2.0])

    def objective(self, x, y, sample):
        return (x * x + x * y - y * y).sum()

    def metrics(self, x, y):
        return {"size": x.norm()}
    """
TWO_LOSSES = """
    def objective(self, x, y, sample):
        return x @ y, y @ y - x @ y

    def constants(self):
        return {"l": 2.0, "mu": 1.0, "sigma": 0.0, "delta": 1.0}
    """


def plain_loop(clip, decay, steps=30):
    x, y = (torch.tensor(w, dtype=torch.float64, requires_grad=True) for w in ([3, -1], [1, 2]))
    turns, ema = [torch.optim.SGD([w], 0.1, weight_decay=decay) for w in (x, y)], x.detach().clone()
    for step in range(steps):
        for optimizer, w, sign in zip(turns, (x, y), (1, -1), strict=True):
            optimizer.param_groups[0]["lr"] = 0.1 * (1 + math.cos(math.pi * step / steps)) / 2
            (w.grad,) = torch.autograd.grad(sign * (x * x + x * y - y * y).sum(), w)
            torch.nn.utils.clip_grad_norm_([w], clip)
            optimizer.step()
        ema = 0.9 * ema + 0.1 * x.detach()
    return x.detach(), ema


def test_their_numbers_step_in_one_batch_and_equal_a_plain_loop(tmp_path, store):
    fixed = "tau1=0.1 tau2=0.1 schedule=cosine output=ema ema_decay=0.9"
    words = [f"optimizer.{w}" for w in f"{fixed} clip=0.5,2 weight_decay=0,0.3".split()]
    folder = own_problem(tmp_path, BOWL)
    runs = sweep(store, "problem=own", "optimizer=agda", *words, config_dir=folder)
    assert [run.provenance["batch"] for run in runs] == [4] * 4
    for run in runs:
        last, ema = plain_loop(*(run.config["optimizer"][key] for key in ("clip", "weight_decay")))
        np.testing.assert_allclose(run.final["x"], last, 1e-12)
        assert run.summary["size"] == pytest.approx(ema.norm().item(), rel=1e-12)


@pytest.mark.parametrize("word", ["schedule=sometimes", "clip=0", "weight_decay=-1", "ema_decay=1"])
def test_a_bad_value_is_named(store, word):
    with pytest.raises(InputError, match=f"optimizer.{word}"):
        sweep(store, f"optimizer.{word}")


@pytest.mark.parametrize("word", ["optimizer.stepsizes=theorem", "stationarity=true"])
def test_what_needs_a_single_objective_says_so(tmp_path, store, word):
    folder = own_problem(tmp_path, TWO_LOSSES)
    with pytest.raises(InputError, match=r"single f.*two losses"):
        sweep(store, "problem=own", "optimizer=agda", word, config_dir=folder)
