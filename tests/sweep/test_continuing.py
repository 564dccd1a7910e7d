"""A longer run goes on from a shorter one."""

import pytest
from support import assert_same_runs, own_problem, sweep

import ncpl
from ncpl.engine import Training
from ncpl.store import upkeep

NETWORK = """
    criterion = "loss"

    def start(self, seed):
        layers = nn.Linear(2, 4), nn.BatchNorm1d(4), nn.Dropout(0.3), nn.Linear(4, 2)
        return nn.Sequential(*layers), torch.randn(2)

    def sample(self, count):
        return torch.randn(count, 8, 2)

    def objective(self, net, y, sample):
        return (net(sample) - sample + y).square().mean() - 2 * y @ y

    def metrics(self, net, y):
        return {"loss": (net.eval()(torch.ones(1, 2)) - 1).square().mean()}
"""
TOY = "problem=sine", "optimizer=agda", "problem.sigma=0.1", "keep_state=true"


@pytest.mark.parametrize("batched", [True, False])
def test_a_continued_run_equals_a_whole_one_despite_an_interruption(tmp_path, monkeypatch, batched):
    folder = own_problem(tmp_path, f"{NETWORK}\n    block, batched = 20, {batched}")
    asked = ["problem=own", "optimizer=adam", "seed=0,1", "eval_every=7", "score_at=best"]
    asked += ["keep_state=true", "hardware.checkpoint_seconds=0"]
    whole = sweep(tmp_path / "whole", *asked, "steps=60", config_dir=folder)
    short = sweep(tmp_path / "store", *asked, "steps=20", config_dir=folder)
    advance, firsts = Training._advance, []

    def interrupted(training, end):
        firsts.append(training.step)
        if len(firsts) == 4:
            raise KeyboardInterrupt
        advance(training, end)

    monkeypatch.setattr(Training, "_advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "store", *asked, "steps=60", config_dir=folder)
    longer = sweep(tmp_path / "store", *asked, "steps=60", config_dir=folder)
    assert firsts[:5] == [20, 21, 28, 35, 35]
    assert [run.provenance["continued_at"] for run in longer] == [20, 20]
    assert_same_runs(ncpl.load_runs(tmp_path / "store"), [*short, *whole])


@pytest.mark.parametrize("method", ["extragradient", "catalyst_agda"])
def test_a_budget_continues_from_the_longest_run_within_it(tmp_path, method):
    asked = *TOY, f"optimizer={method}"
    shorter = sweep(tmp_path / "store", *asked, "gradient_calls=41,82,400")[1]
    (longer,) = sweep(tmp_path / "store", *asked, "gradient_calls=200")
    assert longer.provenance["continued_at"] == shorter.summary["step"]
    assert_same_runs([longer], sweep(tmp_path / "whole", *asked, "gradient_calls=200"))


def test_random_rows_give_the_same_score_or_a_new_start(tmp_path, capsys):
    sweep(tmp_path / "store", *TOY, "rows=10", "steps=100")
    near, far = sweep(tmp_path / "store", *TOY, "rows=10", "steps=300,105")[::-1]
    assert "its score needs rows that the other lacks" in capsys.readouterr().err
    assert ("continued_at" in near.provenance, "continued_at" in far.provenance) == (False, True)
    (whole,) = sweep(tmp_path / "whole", *TOY, "rows=10", "steps=300")
    assert far.summary == whole.summary
    (dense,) = sweep(tmp_path / "whole", *TOY, "steps=300")
    assert far.history.equals(dense.history.iloc[far.history["step"]].reset_index(drop=True))


def test_a_schedule_that_ends_with_the_run_starts_again(store, capsys):
    sweep(store, *TOY, "optimizer.schedule=cosine", "steps=10")
    (run,) = sweep(store, *TOY, "optimizer.schedule=cosine", "steps=20")
    assert "starts again: its cosine schedule depends on" in capsys.readouterr().err
    assert "continued_at" not in run.provenance


def test_seconds_go_on(store):
    (short,) = sweep(store, *TOY, "timed=true", "steps=30")
    (longer,) = sweep(store, *TOY, "timed=true", "steps=40")
    assert longer.history["seconds"][:31].equals(short.history["seconds"])
    assert (longer.history["seconds"].diff()[1:] > 0).all()


def test_only_costly_runs_keep_a_state_which_can_be_dropped(store, monkeypatch):
    sweep(store, *TOY, "keep_state=auto", "steps=10")
    assert not list(store.glob("states/*/*"))
    monkeypatch.setattr("ncpl.sweep.execute.COSTLY_SECONDS", 1e-4)
    runs = sweep(store, *TOY, "keep_state=auto", "steps=210", "seed=1,2,3")
    upkeep.remove(store, ["seed=1"], lambda _: True)
    upkeep.remove(store, ["seed=2"], lambda _: True, states=True)
    assert [file.stem for file in store.glob("states/*/*")] == [runs[2].id]
    assert sorted(run.seed for run in ncpl.load_runs(store)) == [0, 2, 3]


def test_a_damaged_state_is_named_and_not_used(store, capsys):
    sweep(store, *TOY, "steps=10")
    (file,) = store.glob("states/*/*")
    content = bytearray(file.read_bytes())
    content[10] ^= 1  # A date in the archive, which its own checksums do not cover.
    file.write_bytes(content)
    assert "continued_at" not in sweep(store, *TOY, "steps=20")[0].provenance
    assert "damaged, so its runs start again" in capsys.readouterr().err
