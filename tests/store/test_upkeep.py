"""Removing runs, and merging stores."""

import shutil

import pytest
from support import ROOT, assert_same_runs, sweep

import ncpl
from ncpl.errors import InputError
from ncpl.store import upkeep
from ncpl.store.listing import matching

OLD = ROOT / "tests/stores/format1"


def test_runs_are_listed_and_removed_only_with_consent(store):
    shutil.copytree(OLD, store)
    shown = []
    assert upkeep.remove(store, ["status=failed"], shown.append) == "Nothing was removed."
    assert "7d53a2a4667df2d2" in shown[0]
    for filters, message in (([], "Say which"), (["state=failed"], "did you mean status")):
        with pytest.raises(InputError, match=message):
            upkeep.remove(store, filters, bool)
    assert len(ncpl.load_runs(store)) == 3
    assert "Removed 2 runs" in upkeep.remove(store, ["status=failed,diverged"], bool)
    assert [run.status for run in ncpl.load_runs(store)] == ["completed"]
    assert not list(store.glob("tmp/*"))


def test_a_merge_copies_what_is_intact_and_missing(store, tmp_path):
    runs = sweep(tmp_path / "other", "problem=sine", "steps=2", "seed=0,1,2")
    (runs.pop().path / "final.parquet").write_bytes(b"")
    shutil.copytree(OLD, store)
    message = upkeep.merge(store, tmp_path / "other")
    assert "final.parquet is missing, truncated or damaged" in message
    assert "Copied 2 runs" in message
    assert_same_runs(ncpl.load_runs(store), [*ncpl.load_runs(OLD), *runs])
    assert len(list(store.glob("problems/*"))) == 1
    assert "Copied 0 runs" in upkeep.merge(store, OLD)
    for source, message in ((store, "the store itself"), (tmp_path / "none", "no store")):
        with pytest.raises(InputError, match=message):
            upkeep.merge(store, source)


def test_a_merge_into_a_new_store_takes_searches_and_says_only_what_happened(store, tmp_path):
    other = shutil.copytree(OLD, tmp_path / "other")
    sweep(
        other, "problem=sine", "steps=2", "search=refine", "trials=2", "refine.store_winners=false"
    )
    message = upkeep.merge(store, other)
    assert message == f"Copied 3 runs from {other} into {store}.\nCopied 1 search too."
    assert ncpl.load_trials(store).equals(ncpl.load_trials(other))
    assert upkeep.merge(store, other).endswith(f"{store}.\nSkipped 3 runs that it already had.")


def test_a_filter_compares_text_as_text_and_numbers_as_numbers():
    runs = ncpl.load_runs(OLD)
    ids = ["123e456789012345", "999e456789012345", "0000000000000001"]
    for run, run_id in zip(runs, ids, strict=True):
        run.id, run.settings["data"] = run_id, run_id
    for key in ("id", "data"):
        assert [matching(runs, [f"{key}={run_id}"]) for run_id in ids] == [[run] for run in runs]
        assert not matching(runs, [f"{key}=1,inf"])
    assert matching(runs, ["diverge_above=1000000000000", "stationarity=false"]) == runs
