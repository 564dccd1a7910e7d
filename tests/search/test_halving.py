"""Searches that stop poor trials early, and searches that several workers share."""

import os

import pandas as pd
import pytest
from support import own_problem, sweep

import ncpl
from ncpl.engine import Training
from ncpl.errors import InputError
from ncpl.search.judge import Judge
from ncpl.store import Store, ranking
from ncpl.store import searches as files

NOISY = ["problem=sine", "problem.sigma=0.1", "optimizer=agda", "seed=0,1"]
HALVING = [*NOISY, "steps=45", "search=halving", "trials=27"]


@pytest.mark.parametrize("more", ["score_at=best", "optimizer.schedule=cosine"])
def test_each_round_scores_as_runs_of_its_length_do(store, tmp_path, monkeypatch, more):
    advance, steps = Training._advance, []

    def counted(training, end):
        steps.append((end - training.step) * len(training.batch.seeds))
        advance(training, end)

    with monkeypatch.context() as patch:
        patch.setattr(Training, "_advance", counted)
        sweep(store, *HALVING, more, "eval_every=2", "refine.store_winners=false")
    trials = ncpl.load_trials(store)
    assert trials["round"].value_counts().to_dict() == {0: 18, 1: 6, 2: 3}
    again = 9 * 5 + 3 * 15 if "cosine" in more else 0
    assert sum(steps) == 2 * (18 * 5 + 6 * 15 + 3 * 45 + again + 27 + 9 + 3)  # And each last row.
    for trial in (
        trials.sort_values("score").query("round > 0").groupby("round").head(1).to_dict("records")
    ):
        setting = [f"{key}={trial[key]}" for key in ("optimizer.tau1", "optimizer.tau2")]
        runs = sweep(tmp_path, *NOISY, more, "eval_every=2", *setting, f"steps={trial['steps']}")
        assert ranking.standing(runs) == pytest.approx((0, trial["score"]))
        assert trial["winner"] == (trial["round"] == 2)


def test_an_interrupted_search_goes_on_to_the_same_table(store, tmp_path, monkeypatch):
    words = [*HALVING, "hardware.checkpoint_seconds=0"]
    runs = sweep(tmp_path / "whole", *words)
    whole, marks, lots = ncpl.load_trials(tmp_path / "whole"), Judge.marks, []
    assert ranking.standing(runs)[1] == pytest.approx(whole["score"][whole["winner"]].item())

    def interrupted(judge, trials):
        lots.append((len(trials), all(trial.states for trial in trials)))
        if len(lots) == 2:
            raise KeyboardInterrupt
        return marks(judge, trials)

    monkeypatch.setattr(Judge, "marks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(store, *words)
    sweep(store, *words)
    assert lots == [(27, False), (9, True), (9, True), (3, True)]
    pd.testing.assert_frame_equal(ncpl.load_trials(store), whole)
    assert not list(store.glob("checkpoints/*"))


def test_if_all_finalists_blow_up_the_next_best_wins(store, tmp_path):
    body = """
        criterion, log_score = "place", False
        def start(self, seed):
            return torch.zeros(1), torch.zeros(1)
        def objective(self, x, y, sample):
            return (x * torch.where(x < -4.5, torch.inf, 1.0) - y * y).sum()
        def metrics(self, x, y):
            return {"place": x.sum()}
        """
    words = ["problem=own", "optimizer=agda", "optimizer.tau2=0.1", "steps=9", "trials=9"]
    words += ["search=halving", "optimizer.tau1=interval(0.1,1.0)"]
    (run,) = sweep(store, *words, config_dir=own_problem(tmp_path, body))
    tried = ncpl.load_trials(store)["optimizer.tau1"]
    assert run.config["optimizer"]["tau1"] == tried[tried < 0.5].max()


def test_a_tie_that_decides_a_round_is_named(store, tmp_path, capsys):
    body = "criterion, log_score = 'a', False\ndef metrics(self, x, y): return {'a': 0 * x @ x}"
    words = ["problem=own", "optimizer=agda", "steps=3", "search=halving", "trials=9"]
    sweep(store, *words, "refine.store_winners=false", config_dir=own_problem(tmp_path, body))
    assert "tie at a 0 after 1 steps" in capsys.readouterr().err


def test_workers_share_a_costly_search(store, tmp_path, monkeypatch):
    body = """
        batched = False
        def metrics(self, x, y):
            folder = os.path.join(os.path.dirname(__file__), "workers")
            if os.path.exists(folder) and os.environ["SWEEP"] != str(os.getpid()):
                open(os.path.join(folder, str(os.getpid())), "w").close()
                while len(os.listdir(folder)) < 2:
                    time.sleep(0.05)
            return {}
        """
    folder = own_problem(tmp_path / "mine", body)
    words = ["problem=own", "optimizer=agda", "steps=9", "search=halving", "trials=9"]
    words += ["refine.store_winners=false"]
    monkeypatch.setenv("SWEEP", str(os.getpid()))
    sweep(tmp_path / "alone", *words, config_dir=folder)
    (folder / "workers").mkdir()
    monkeypatch.setattr("ncpl.sweep.tasks._timed", lambda *_: 10.0)
    sweep(store, *words, "hardware.workers=2", config_dir=folder)
    assert len(os.listdir(folder / "workers")) == 2
    pd.testing.assert_frame_equal(ncpl.load_trials(store), ncpl.load_trials(tmp_path / "alone"))


@pytest.mark.parametrize("kind", ["refine", "halving"])
def test_a_small_space_counts_its_settings_and_warns_at_its_edge(store, capsys, kind):
    space = ["optimizer.tau2=0.1", "optimizer.space.tau1='0.001,0.003,0.01'"]
    sweep(store, *NOISY, *space, "steps=6", f"search={kind}", "trials=16")
    said = capsys.readouterr().err
    assert "Best of 3 settings" in said
    assert "upper edge of its values (0.001 to 0.01)" in said
    assert files.records(Store(store))[0].tried == 3


def test_a_table_with_a_flipped_bit_is_computed_again(store, capsys):
    sweep(store, *HALVING, "trials=3", "steps=3")
    whole, (file,) = ncpl.load_trials(store), store.glob("searches/*")
    content = file.read_bytes()
    for place in (100, content.index(b'"lost": 0.0') + 8):
        file.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        sweep(store, *HALVING, "trials=3", "steps=3")
        assert "is damaged" in capsys.readouterr().err
        pd.testing.assert_frame_equal(ncpl.load_trials(store), whole)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trials=1000000000", "from 1 to 1,000,000"),
        ("trials=10000 refine.repeats=1000", "together they may have 1,000,000"),
        ("refine.ladder=[1,0.1]", "needs search=refine"),
    ],
)
def test_refusals(store, words, message):
    with pytest.raises(InputError, match=message):
        sweep(store, *HALVING, *words.split())
