"""A key that a YAML file or an old run lacks means its default."""

import json
import shutil
import sys

import pytest
from support import QUIET, ROOT, sweep

import ncpl
from ncpl.config.composer import Composer
from ncpl.config.overrides import prepare
from ncpl.store.listing import matching
from ncpl.sweep.stages import Sweep

RULES = """
from dataclasses import dataclass
from ncpl.optim.rules import AGDARule

@dataclass(kw_only=True)
class Plain(AGDARule):
    gain: float = 2.0

@dataclass(kw_only=True)
class Own(AGDARule):
    ema_decay: int = 5
    space: str = "flat"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "optimizer").mkdir()
    (tmp_path / "optimizer/implied_rules.py").write_text(RULES)
    files = {
        "plain": "_target_: implied_rules.Plain\ntau1: 0.01\ntau2: 0.01",
        "own": "_target_: implied_rules.Own\ntau1: 0.01\ntau2: 0.01\nspace: round",
        "heir": "defaults: [agda, _self_]\n_target_: implied_rules.Own",
    }
    for name, text in files.items():
        (tmp_path / f"optimizer/{name}.yaml").write_text(text)
    sys.modules.pop("implied_rules", None)
    return tmp_path


def test_common_keys_need_no_plus_and_a_users_own_keep_their_meaning(folder, command, store):
    base = prepare(["problem=sine"], folder)
    composer = Composer(base)

    def jobs(*words):
        return Sweep(composer, [*base, *prepare(words)]).jobs

    (default,) = jobs("optimizer=plain")
    same, other = jobs("optimizer=plain", "optimizer.output=last,uniform", "+optimizer.gain=2")
    assert (same.id, same.departures) == (default.id, {})
    assert other.departures == {"optimizer.output": "uniform"}
    for job, space in zip(jobs("optimizer=own,heir"), ("round", "flat"), strict=True):
        rule = job.config["optimizer"]
        assert (repr(rule["ema_decay"]), rule.get("space", "flat")) == ("5", space)
        assert not job.departures

    words = ["optimizer=plain", "optimizer.output=uniform", "steps=2", f"store={store}"]
    assert command("train", *QUIET, "problem=sine", *words, "--config-dir", folder)[0] == 0
    assert ncpl.load_runs(store)[0].departures == other.departures


def test_an_old_run_and_a_new_one_are_one_setting(store):
    shutil.copytree(ROOT / "tests/stores/format1", store)
    (old,) = (run for run in ncpl.load_runs(store) if run.status == "completed")
    kept = [o for o in old.overrides if not o.startswith(("store=", "seed=", "config_dir="))]
    (new,) = sweep(store, *kept, "seed=9")
    assert (new.setting, new.departures, new.cell) == (old.setting, old.departures, old.cell)
    table = ncpl.to_frame([old, new]).filter(regex=r"^(optimizer|problem)\.")
    assert table.iloc[0].equals(table.iloc[1])


def test_a_field_that_one_rule_gained_is_implied_for_it_alone(store):
    words = ["problem=sine", "steps=2"]
    off, on = sweep(store, *words, "optimizer=tiada", "optimizer.per_coordinate=false,true")
    (other,) = sweep(store, *words, "optimizer=gda")
    record = json.loads((off.path / "run.json").read_text())
    del record["implied"], record["checksum"]
    first = ["_target_", "name", "stepsizes", "output", "tau1", "tau2", "alpha", "beta", "v0"]
    record["config"]["optimizer"] = {key: off.config["optimizer"][key] for key in first}
    (off.path / "run.json").write_text(json.dumps(record))
    old = ncpl.Run(off.path)
    assert old.settings.keys() < off.settings.keys()
    column = ncpl.to_frame([old, on, other])["optimizer.per_coordinate"]
    assert column.fillna("none").tolist() == [False, True, "none"]
    found = matching(ncpl.load_runs(store), ["optimizer.per_coordinate=false"])
    assert [run.id for run in found] == [old.id]
    assert old.setting == off.setting != on.setting
