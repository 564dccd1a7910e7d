"""Refining searches."""

import math
import re
import shlex
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
from support import QUIET, own_problem, sweep

import ncpl
from ncpl.errors import InputError
from ncpl.search import ladder, refining
from ncpl.search.judge import Judge
from ncpl.store import Store, ranking
from ncpl.store import searches as files

SEARCH = ["problem=sine", "optimizer=agda", "steps=12", "search=refine", "trials=24"]
ONLY_TABLE = "refine.store_winners=false"


def own_method(folder, post_init, space="tau1: 'interval(0,0.4)'"):
    """Write a user's optimizer=mine, with this body for its ``__post_init__``."""
    (folder / "optimizer").mkdir(parents=True)
    source = f"""
        from dataclasses import dataclass
        from ncpl.optim.rules import Alternating

        @dataclass(kw_only=True)
        class Mine(Alternating):
            tau1: float
            tau2: float | None = None
            gain: int = 1

            def __post_init__(self):
                {post_init}

            def update_x(self, x, state, grad):
                return x - self.gain * self.tau1 * grad, {{}}

            def update_y(self, y, state, grad):
                return y + self.tau2 * grad, {{}}
        """
    (folder / "mine.py").write_text(textwrap.dedent(source))
    (folder / "optimizer/mine.yaml").write_text(
        f"_target_: mine.Mine\nname: mine\ntau1: 0.1\ntau2: null\nspace: {{{space}}}"
    )
    sys.modules.pop("mine", None)
    return folder


def test_rounds_close_in_on_a_narrow_ridge():
    def miss(points):
        return 50 * abs(points[:, 0] + points[:, 1] - 1) + abs(points[:, 2:] - 0.3).sum(1)

    points = np.empty((0, 4))
    for number in range(len(refining.round_sizes(1024))):
        ranked = points[np.argsort(miss(points))]
        points = np.vstack([points, refining.next_round(ranked, 1024, number, [0])])
    assert len(points) == 1024
    assert miss(points).min() < 0.02 < miss(points[:256]).min() / 5
    assert all(sum(refining.round_sizes(trials)) == trials for trials in range(1, 300))


def test_a_target_counts_from_the_step_at_which_a_run_stays_there():
    # The targets are 1, 0.1, ..., 1e-19. The first run dips to 1e-9 and comes back.
    history = {
        "step": np.array([[0, 1, 2, 12]] * 2),
        "gradient_calls": np.array([[0, 2, 4, 24]] * 2),
        "gap": np.array([[100, 1e-9, 10**-0.5, 10**-2.5], [1, 1e-30, 1e-30, 1e-30]]),
    }
    steps = ladder.Ladder("gap", 1, 1e-19).steps_to(history, np.array([False, True]))
    assert steps.tolist() == [[1, 5, 10] + [math.inf] * 17, [math.inf] * 20]
    areas = ladder.area(ladder.spent(history, "gradient_calls", steps), 24)
    assert areas == pytest.approx([math.log(12 * 2.4 * 1.2, 24) / 20, 0])
    rising = ladder.Ladder("gap", 0, 0.95, log=False)
    accuracy = history | {"gap": np.array([[0, 0.1, 0.26, 0.26]] * 2)}
    assert rising.steps_to(accuracy, np.zeros(2, bool))[0, :7].tolist() == [
        0,
        1,
        1,
        2,
        2,
        2,
        np.inf,
    ]


def test_the_winner_is_a_run_with_its_trials_score_and_a_command(store, capsys, command):
    runs = sweep(store, *SEARCH, "problem.sigma=0.1", "seed=3,4", "confirm=fresh_three")
    trials = ncpl.load_trials(store)
    (winner,) = trials[trials["winner"]].to_dict("records")
    assert trials["round"].tolist() == [0] * 16 + [1] * 8
    assert winner["score"] == trials["score"].min() < trials["score"].median()
    assert [run.seed for run in runs] == [3, 4, 1000, 1001, 1002]
    assert files.records(Store(store))[0].runs == sorted(run.id for run in runs)
    assert {run.settings["optimizer.tau2"] for run in runs} == {winner["optimizer.tau2"]}
    assert ranking.standing(runs[:2]) == pytest.approx((0, winner["score"]))
    again = next(line for line in capsys.readouterr().err.split("\n") if "ncpl train" in line)
    assert "0 completed, 0 diverged, 2 cached" in command(*shlex.split(again)[1:])[1]


def test_an_interrupted_search_goes_on_to_the_same_table(store, tmp_path, monkeypatch, capsys):
    words = [*SEARCH, ONLY_TABLE, "refine.repeats=2", "hardware.checkpoint_seconds=0"]
    sweep(tmp_path / "whole", *words)
    whole, marks, counts = ncpl.load_trials(tmp_path / "whole"), Judge.marks, []
    assert whole["optimizer.tau1"].nunique() > 40

    def interrupted(judge, settings):
        counts.append(len(settings))
        if len(counts) == 2:
            raise KeyboardInterrupt
        return marks(judge, settings)

    monkeypatch.setattr(Judge, "marks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(store, *words)
    sweep(store, *words)
    sweep(store, *words)
    assert sum(counts) - counts[1] == 48
    assert "2 in the store, 0 to run" in capsys.readouterr().err
    pd.testing.assert_frame_equal(ncpl.load_trials(store), whole)
    files.path_of(Store(store), whole["search"][0]).write_bytes(b"PAR1")
    with pytest.warns(UserWarning, match="damaged"):
        assert len(ncpl.load_trials(store)) == 24


def test_a_cluster_runs_searches(store):
    words = [*SEARCH, ONLY_TABLE, "hardware=slurm", "hardware.slurm.cluster=local"]
    ncpl.run(*words, *QUIET, store=store)
    assert ncpl.load_trials(store)["winner"].sum() == 1


def test_trials_follow_lists_copies_and_problem_keys_as_runs_do(store, tmp_path, capsys):
    body = """
        criterion, higher_is_better, log_score = "gain", True, False
        def objective(self, x, y, sample):
            if self.size == 3:
                raise ValueError("too large")
            return self.size * super().objective(x, y, sample)
        def summary(self, x, y):
            return {"gain": -float(x.abs().sum())}
        """
    folder = own_problem(tmp_path / "mine", body)
    fixed = ["problem=own", "optimizer=agda", "steps=3", "optimizer.tau2=${optimizer.tau1}"]
    space = ["optimizer.tau1=interval(-0.1,0.3)", "problem.size=int(interval(2,3))"]
    space.append("+optimizer.space.order='x_first,y_first'")
    runs = sweep(store, *fixed, *space, "search=refine", "trials=8", config_dir=folder)
    trials = ncpl.load_trials(store)
    refused, failed = trials["optimizer.tau1"] <= 0, trials["problem.size"] == 3
    assert trials["status"].tolist() == [
        "refused" if r else "failed" if f else "completed"
        for r, f in zip(refused, failed, strict=True)
    ]
    assert trials["status"].nunique() == 3
    assert "trials could not run" in capsys.readouterr().err
    assert ranking.score_of(runs[0]) == pytest.approx(trials["score"].min())


def test_fields_that_a_rule_computes_are_each_trials_and_each_runs_own(store, tmp_path):
    body = "self.tau2 = self.tau2 or self.tau1 / 2; self.gain = 1 + (self.tau1 < 0.1)"
    folder = own_method(tmp_path / "mine", body, "tau1: '0,0.05,0.15,0.2'")
    words = ["problem=sine", "optimizer=mine", "steps=3"]
    sweep(store, *words, "search=refine", "trials=4", ONLY_TABLE, config_dir=folder)
    trials = ncpl.load_trials(store).sort_values("optimizer.tau1")
    assert trials["status"].tolist() == ["refused"] + ["completed"] * 3
    together = sweep(store, *words, "optimizer.tau1=0.05,0.15,0.2", config_dir=folder)
    assert trials["score"][1:].tolist() == pytest.approx(list(map(ranking.score_of, together)))


def test_a_class_may_refuse_the_middle_and_the_end_of_its_space(store, tmp_path):
    folder = own_method(tmp_path / "mine", "self.tau2 = 0.1; assert self.tau1 < 0.15")
    words = ["problem=sine", "optimizer=mine", "steps=3", "search=refine", "trials=4", ONLY_TABLE]
    sweep(store, *words, config_dir=folder)
    trials = ncpl.load_trials(store)
    assert set(trials["status"][trials["optimizer.tau1"] >= 0.15]) == {"refused"}
    assert trials["winner"].sum() == 1


def test_a_rule_that_draws_when_it_is_built_scores_as_its_runs_do(store, tmp_path):
    folder = own_method(tmp_path / "mine", "import random; self.tau2 = random.random() / 10")
    words = ["problem=sine", "optimizer=mine", "steps=3", "seed=0,1", "search=refine", "trials=2"]
    runs = sweep(store, *words, config_dir=folder)
    assert ncpl.load_trials(store)["score"].min() == pytest.approx(ranking.standing(runs)[1])


def test_a_winner_whose_runs_score_otherwise_gets_a_warning(store, monkeypatch, capsys):
    marks = {"status": "completed", "lost": 0.0, "score": -9.0}
    monkeypatch.setattr(Judge, "marks", lambda _, trials: [marks] * len(trials))
    sweep(store, *SEARCH, "trials=1", "steps=1")
    assert "unlike its trial" in capsys.readouterr().err


def test_the_cost_of_single_runs_is_measured_before_they_start(
    store, tmp_path, monkeypatch, capsys
):
    body = """
        batched = False
        def objective(self, x, y, sample):
            time.sleep(0.02)
            return super().objective(x, y, sample)
        """
    folder = own_problem(tmp_path / "mine", body)
    monkeypatch.setattr("ncpl.sweep.runner.run_locally", lambda *_: None)
    sweep(store, *SEARCH, "problem=own", "steps=45000", "trials=16", config_dir=folder)
    said = capsys.readouterr().err
    assert 8 <= int(re.search(r"16 runs .* about (\d+) hours", said)[1]) < 200  # It sleeps for 8.
    assert "fewer trials" not in said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trials=null", "Add trials=64"),
        ("search=sobol refine.repeats=2", "no effect without search=refine"),
        ("refine.repeats=0", "refine.repeats=0"),
        ("steps=int(interval(1,9))", "cannot tune steps"),
        ("refine.ladder=[1,0.1]", "Add gradient_calls"),
        ("refine.ladder=[0.1,1]", "easiest target of distance first"),
        ("refine.ladder=[1]", "and the hardest"),
        ("refine.held_out=fresh seed=1000", "has the tuning seed 1000"),
        ("optimizer.tau1=1 optimizer.tau2=1", "the command fixes every key"),
        ("~optimizer.space.tau1 ~optimizer.space.tau2", "has no space: table"),
        ("optimizer.tau1=interval(-2,-1)", "optimizer.tau1=-1.55"),
    ],
)
def test_a_bad_search_is_refused_before_work(store, words, message):
    with pytest.raises(InputError, match=message):
        sweep(store, *SEARCH, *words.split())
    assert not list(store.glob("searches/*"))


def test_a_search_without_runs_says_where_its_trials_are(tmp_path, capsys):
    assert sweep(tmp_path, *SEARCH, ONLY_TABLE) == []
    assert capsys.readouterr().err.endswith("ncpl.load_trials reads the trials of a search.\n")
