"""Programs written against earlier releases keep working, and their stores open."""

import copy
import json
import shutil
import sys

import pytest
import torch
from released import program
from released.second import program as second
from released.third import program as third
from support import ROOT

import ncpl
from ncpl.cli import parser
from ncpl.config.composer import CONF, Composer
from ncpl.optim import rules

THEN = json.loads((program.HERE / "results.json").read_text())
SECOND = json.loads((second.HERE / "results.json").read_text())
THIRD = json.loads((third.HERE / "results.json").read_text())
#: These caps cut short the inner loops of the theorem's own settings, and were corrected.
CORRECTED = {
    f"ncpl.optim.{name}(max_inner)"
    for name in ("CatalystAGDA", "CatalystEG", "rules.CatalystAGDARule", "rules.CatalystEGRule")
}


@pytest.mark.parametrize("name", program.ARGUMENTS)
def test_an_optimizer_goes_on_from_its_old_state_dict(name, monkeypatch):
    old = torch.load(program.HERE / "checkpoints.pt")[name]
    expected = pytest.approx(THEN["resumed"][name], rel=1e-11)
    if name == "CatalystEG":
        # Its outer test was corrected. With the old test, it must still give the old numbers.
        assert program.second_half(name, old) != expected
        monkeypatch.setattr(rules.CatalystEGRule, "outer_error", lambda _, x, y: x + y)
    assert program.second_half(name, old) == expected
    assert program.second_half(name, program.first_half(name)) == expected


@pytest.mark.parametrize("name", second.NAMES)
def test_an_optimizer_of_the_second_release_goes_on_from_its_state_dict_or_its_pickle(
    name, monkeypatch
):
    old, expected = second.checkpoints()[name], pytest.approx(SECOND[name], rel=1e-11)
    monkeypatch.setattr(rules.CatalystEGRule, "outer_error", lambda _, x, y: x + y)  # As above.
    assert second.from_state_dict(name, copy.deepcopy(old)) == expected
    old["state_dict"] = copy.deepcopy(old["whole"].state_dict())  # Saved again, before any step.
    assert second.from_state_dict(name, old) == expected
    assert second.train(old["whole"], old["params"]) == expected


@pytest.mark.parametrize("name", third.OPTIMIZERS)
def test_an_optimizer_of_the_third_release_starts_alike_and_goes_on_from_what_it_saved(name):
    first, second = (pytest.approx(numbers, rel=1e-12) for numbers in THIRD[name])
    old, (optimizer, params) = third.checkpoints()[name], third.make(name)
    assert third.train(optimizer, params) == first
    then, now = (saved["param_groups"][0] for saved in (old["state_dict"], optimizer.state_dict()))
    assert now.keys() == then.keys()
    assert third.from_state_dict(name, copy.deepcopy(old)) == second
    assert third.train(old["whole"], old["params"]) == second


def test_every_method_of_the_third_release_ends_where_it_did(store):
    ends = third.sweep(store)
    assert ends == {name: pytest.approx(end, rel=1e-12) for name, end in THIRD["ends"].items()}


def test_a_store_of_the_second_release_opens_and_its_sweep_gives_the_same_numbers(tmp_path):
    second.copy_folder(second.HERE, tmp_path, second.FOLDER, tmp_path)
    old = ncpl.load_runs(tmp_path / "saved")
    assert {run.id: run.summary["score"] for run in old} == SECOND["scores"]
    assert all(run.history["step"].max() == 10 and "x" in run.final for run in old)
    assert sum(str(tmp_path / "problem/old_table.csv") in run.data for run in old) == 2

    def scores(runs):
        table = ncpl.to_frame(runs)
        return dict(zip(table["problem"] + table["optimizer"], table["score"], strict=True))

    sys.modules.pop("old_table", None)
    assert scores(second.sweep(tmp_path)) == pytest.approx(scores(old), rel=1e-9)
    assert {run.id for run in ncpl.load_runs(tmp_path / "saved")} >= SECOND["scores"].keys()


def test_an_old_sweep_gives_the_same_numbers_in_an_old_store(store):
    shutil.copytree(ROOT / "tests/stores/format1", store)
    before = {file: file.read_bytes() for file in store.glob("runs/*/*")}
    assert program.sweep(store) == pytest.approx(THEN["scores"], rel=1e-9)
    assert all(file.read_bytes() == content for file, content in before.items())
    assert len(ncpl.load_runs(store)) == 3 + len(THEN["scores"])


def test_every_public_name_takes_its_old_arguments():
    now = program.names()
    for name, arguments in THEN["names"].items():
        assert name in now
        if name.startswith("ncpl.engine."):  # These can still be imported, but are not public.
            continue
        positional = [a for a in arguments if a[1] != "KEYWORD_ONLY"]
        assert [a[:2] for a in now[name][: len(positional)]] == [a[:2] for a in positional], name
        defaults = {argument: default for argument, _, default in now[name]}
        for argument, _, default in arguments:
            kept, where = defaults.pop(argument), f"{name}({argument})"
            assert default in (None, kept) or where in CORRECTED, where
        assert None not in defaults.values(), f"{name} has a new argument with no default"


def test_every_config_option_and_key_is_still_there():
    assert [o for o in THEN["options"] if not (CONF / f"{o.replace('=', '/')}.yaml").exists()] == []
    composer = Composer()
    for option, keys in THEN["keys"].items():
        assert set(keys) <= set(program.keys(option, composer)), option


@pytest.mark.parametrize(
    "line",
    [
        "figures --store s --out o --from-wandb team/project",
        "report --store s --out o",
        "runs --store s --csv status=diverged seed=0,1",
        "upload team/project --store s --out o",
        "dashboard team/project --protocol text --dry-run",
    ],
)
def test_every_flag_is_still_taken(line):
    assert parser().parse_args(line.split()).command == line.split()[0]
