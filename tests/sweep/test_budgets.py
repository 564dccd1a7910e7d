"""Budgets in epochs, evenly spaced rows, the best step, and seconds."""

import numpy as np
import pytest
import torch
from support import own_problem, sweep

import ncpl
from ncpl.errors import InputError

COUNTED = """
    sample = Problem.sample

    def __post_init__(self):
        self.seen = torch.zeros(100)

    def finite_sum(self):
        return 100, 10

    def objective(self, x, y, rows):
        self.seen[rows] += 1
        return (x * y - y * y).sum()

    def metrics(self, x, y):
        return {"least": self.seen.min(), "most": self.seen.max()}
"""
OVERSHOOTS = """
    criterion, higher_is_better, log_score = "fit", True, False

    def start(self, seed):
        return nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2)), torch.randn(2)

    def sample(self, count):
        return torch.randn(count, 8, 2) + 1

    def objective(self, net, y, sample):
        return (net(sample) - 6).square().mean() - y @ y

    def metrics(self, net, y):
        return {"fit": -(net.eval()(torch.ones(1, 2)).mean() - 2).abs()}
"""
SLEEPS = """
    def objective(self, x, y, sample):
        time.sleep(0.001)
        return super().objective(x, y, sample)

    def metrics(self, x, y):
        time.sleep(0.03)
        return {"size": x @ x}
"""


def own(tmp_path, body, *overrides):
    return sweep(
        tmp_path / "store", "problem=own", *overrides, config_dir=own_problem(tmp_path, body)
    )


def test_epochs_are_the_budget_of_as_many_gradient_calls(tmp_path):
    common = "optimizer=agda,extragradient", "eval_every=epoch"
    runs = own(tmp_path, COUNTED, *common, "epochs=3")
    assert [list(run.history["step"]) for run in runs] == [[0, 10, 20, 30], [0, 5, 10, 15]]
    assert all(list(run.history["epochs"]) == [0, 1, 2, 3] for run in runs)
    again = own(tmp_path, COUNTED, *common, "gradient_calls=60")
    assert [run.id for run in again] == [run.id for run in runs]


@pytest.mark.parametrize("batched", [True, False])
def test_critic_steps_share_one_stream(tmp_path, batched):
    asked = "optimizer=multi_gda", "optimizer.y_steps=5", "sampling=stream", "epochs=2"
    body = f"{COUNTED}\n    batched = {batched}"
    (run,) = own(tmp_path, body, *asked, "eval_every=epoch")
    assert list(run.history["step"]) == [0, 2, 4]
    assert list(run.history["epochs"]) == list(run.history["least"]) == [0, 1, 2]


@pytest.mark.parametrize(
    ("body", "overrides", "words"),
    [
        ("", ["epochs=2"], "has no finite_sum"),
        (COUNTED, ["epochs=2", "steps=5"], "both say how long"),
        ("", ["eval_every=0"], "a number of steps"),
        ("", ["steps=10000000000000"], "from 1 to"),
        ("", ["steps=100000000", "eval_every=1"], "Raise eval_every"),
        ("", ["timed=true", "hardware.compile=auto", "hardware.backend=lanes"], "plain loop"),
        ("def metrics(self, x, y): return {'seconds': x @ x}", ["timed=true"], "Rename yours"),
        (
            "criterion = 'a'\ndef summary(self, x, y): return {'a': 1.0}",
            ["score_at=best"],
            "only at the end",
        ),
    ],
)
def test_refusals(tmp_path, body, overrides, words):
    with pytest.raises(InputError, match=words):
        own(tmp_path, body, *overrides)


@pytest.mark.parametrize("batched", [True, False])
def test_the_best_step_has_its_score_and_its_weights(tmp_path, batched):
    asked = "optimizer=agda", "optimizer.tau1=0.02,0.05", "eval_every=4", "score_at=best"
    runs = own(tmp_path, f"{OVERSHOOTS}\n    batched = {batched}", *asked, "steps=42")
    assert len({run.summary["best_step"] for run in runs}) == 2
    for run in runs:
        assert list(run.history["step"]) == [*range(0, 42, 4), 42]
        fit = run.history.set_index("step")["fit"]
        assert 0 < run.summary["best_step"] == fit.idxmax() < 42
        assert run.summary["score"] == -fit.max()
        for last, expected in ((False, fit.max()), (True, fit[42])):
            net, _ = ncpl.load_players(run, last=last)
            found = -(net(torch.ones(1, 2, dtype=torch.float64)).mean() - 2).abs()
            assert found.item() == pytest.approx(expected)


def test_seconds_count_the_steps_and_not_the_metrics(tmp_path, monkeypatch, capsys):
    slept = [0.0]
    monkeypatch.setattr("time.sleep", lambda seconds: slept.append(slept[-1] + seconds))
    monkeypatch.setattr("time.perf_counter", lambda: slept[-1])
    asked = "optimizer=agda", "seed=0,1", "eval_every=10", "timed=true"
    for run in own(tmp_path, SLEEPS, *asked):
        np.testing.assert_allclose(run.history["seconds"], [0, 0.02, 0.04, 0.06])
        assert (run.provenance["batch"], run.provenance["backend"]) == (1, "plain")
    monkeypatch.setattr("ncpl.sweep.live._PROGRESS_SECONDS", 0)
    own(tmp_path, SLEEPS, *asked, "eval_every=100", "steps=101")
    assert "on its metrics" not in capsys.readouterr().err
    own(tmp_path, SLEEPS, *asked, "eval_every=null", "steps=101")
    assert (
        capsys.readouterr().err.count("on its metrics. To take them less often, add eval_every")
        == 1
    )
