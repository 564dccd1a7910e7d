"""ncpl's part of a run's id changes when its results do, and only then."""

import json
import runpy
import shutil

import pytest
from support import ROOT, sweep

import ncpl
from ncpl.config.composer import Composer
from ncpl.optim.rules import AGDARule
from ncpl.provenance import environment, results

SCRIPT = runpy.run_path(ROOT / "scripts/update_trajectories.py")
STORED = json.loads(SCRIPT["FILE"].read_bytes())
RENEW = "run scripts/update_trajectories.py"


@pytest.fixture(scope="module")
def composer():
    return Composer()


def test_every_method_and_problem_has_a_trajectory(composer):
    assert list(STORED) == SCRIPT["cases"](composer), RENEW


@pytest.mark.parametrize("case", STORED)
def test_no_result_changes_in_silence(composer, case):
    now = SCRIPT["trajectory"](composer, case)
    assert now["version"] == STORED[case]["version"], RENEW
    assert not SCRIPT["differs"](case, STORED[case], now), (
        f"If this change of results is meant, raise a number in {results.__file__}, and {RENEW}."
    )


def test_a_changed_update_is_noticed(composer, monkeypatch):
    case = "problem=pl_finite_sum optimizer=agda"
    monkeypatch.setattr(
        AGDARule, "update_y", lambda rule, y, state, grad: (y + 1.001 * rule.tau2 * grad, state)
    )
    assert SCRIPT["differs"](case, STORED[case], SCRIPT["trajectory"](composer, case))


def test_raising_a_class_retrains_its_runs_alone(store, monkeypatch, capsys):
    words = ["problem=sine", "optimizer=agda,extragradient", "steps=2"]
    first = sweep(store, *words)
    monkeypatch.setitem(results.CLASSES, "ExtragradientRule", 2)
    monkeypatch.setitem(environment.provenance(), "source", "edited")
    second = sweep(store, *words)
    assert [old.id == new.id for old, new in zip(first, second, strict=True)] == [True, False]
    assert ("add recompute=true" in capsys.readouterr().err) == bool(first[0].provenance["commit"])


def test_an_old_run_and_its_twin_are_shown_once(store, command):
    shutil.copytree(ROOT / "tests/stores/format1", store)
    old = next(run for run in ncpl.load_runs(store) if run.status == "completed")
    (new,) = sweep(store, *(word for word in old.overrides if not word.startswith("store=")))
    assert (new.setting, new.seed) == (old.setting, old.seed)
    runs = ncpl.load_runs(store)
    assert {old.id, new.id} <= {run.id for run in runs}
    for shown in (command("runs", "--store", store)[1], set(ncpl.to_frame(runs)["id"])):
        assert new.id in shown
        assert old.id not in shown
