"""No floor decides a ranking, whichever way a criterion runs."""

import json
import math

import numpy as np
import pytest
from support import own_problem, sweep

import ncpl
from ncpl.report.leaderboard.boards import boards
from ncpl.report.runs.catalogue import Catalogue
from ncpl.store import ranking
from ncpl.store.scoring import Measure

SINE = ["problem=sine", "optimizer=agda", "optimizer.tau1=0.05,0.1,0.2", "optimizer.tau2=0.03"]
STEPS = np.arange(101)


def score(curve, **how):
    history = {"step": STEPS, "error": np.broadcast_to(curve, STEPS.shape)}
    return Measure("error", **how).score(history, {})


def test_scores_keep_the_order_of_all_values():
    values = [-1e300, -2, -1, -1e-300, 0, 1e-300, 1e-97, 1e-45, 1, 1e300]
    for log_score in (True, False):
        scores = [score(value, log_score=log_score) for value in values]
        assert np.all(np.diff(scores) > 0)
        assert np.all(np.isfinite(scores))
        upward = [score(value, log_score=log_score, higher_is_better=True) for value in values]
        assert upward == [-s for s in scores]
    closing = [Measure("error").score({"step": STEPS}, {"error": value}) for value in values]
    assert np.all(np.diff(closing) > 0)
    assert score(1e-97) == pytest.approx(-97)


def test_of_curves_that_reach_zero_the_first_wins():
    early, late, last = (score(np.where(at > STEPS, 1e-300, 0)) for at in (10, 50, 99))
    assert early < late < last < score(1e-300)


def test_seeds_of_either_sign_are_ranked_by_their_mean():
    mean = Measure("error").mean
    assert mean([score(-0.1), score(5)]) == pytest.approx(math.log10(2.45))
    assert mean([score(-0.1), score(-0.3)]) == pytest.approx(score(-0.2))


@pytest.mark.parametrize("steps", [500, 2000])
def test_the_fastest_setting_wins_below_any_floor_and_in_old_runs(store, capsys, steps):
    runs = sweep(store, *SINE, f"steps={steps}", "rows=100", "confirm=three")
    assert {run.config["optimizer"]["tau1"] for run in runs if run.seed} == {0.2}
    assert "optimizer.tau1=0.2, at the upper edge" in capsys.readouterr().err
    scores = {run.id: run.summary["score"] for run in runs}
    for run in runs:  # As the first release wrote it.
        record = json.loads((run.path / "run.json").read_text())
        del record["log_score"], record["checksum"]
        record["summary"]["score"] = -40.0
        (run.path / "run.json").write_text(json.dumps(record))
    assert {run.id: run.summary["score"] for run in ncpl.load_runs(store)} == scores


def test_an_accuracy_is_listed_as_an_accuracy(tmp_path, store, command):
    body = """criterion, higher_is_better = "accuracy", True
def metrics(self, x, y):
    return {"accuracy": 0.85 + 0 * x.sum()}
"""
    sweep(store, "problem=own", config_dir=own_problem(tmp_path, body))
    assert "  accuracy 0.85  " in command("runs", "--store", store)[1]


@pytest.mark.parametrize(
    ("declared", "winner"),
    [("", 0.1), ("log_score = False", 0.1), ("log_score = False\nhigher_is_better = True", 0.001)],
)
def test_a_negative_or_rising_criterion_ranks_rightly(tmp_path, store, capsys, declared, winner):
    body = f"""criterion = "gain"\n{declared}
def start(self, seed):
    return torch.full((2,), 3.0), torch.zeros(2)
def metrics(self, x, y):
    return {{"gain": x.square().sum() - 100}}
"""
    words = ["problem=own", "optimizer=gda", "optimizer.tau1=0.001,0.01,0.1", "confirm=three"]
    runs = sweep(store, *words, config_dir=own_problem(tmp_path, body))
    assert {run.config["optimizer"]["tau1"] for run in runs if run.seed} == {winner}
    printed = "".join(capsys.readouterr())
    assert ("Set log_score = False" in printed) == (not declared)
    (best,) = [r for r in runs if not r.seed and r.config["optimizer"]["tau1"] == winner]
    assert f": gain {best.history['gain'].iloc[-3:].mean():.4g}. To run it again" in printed
    (board,) = boards(Catalogue(run for run in runs if not run.seed))
    assert board.entries[0].runs[0].config["optimizer"]["tau1"] == winner
    if declared:
        tail = runs[0].history["gain"].iloc[-3:].mean()
        assert ranking.shown(runs[0], runs[0].summary["score"]) == pytest.approx(tail)
