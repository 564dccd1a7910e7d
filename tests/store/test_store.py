import json
import shutil
import sys

import pytest
from support import ROOT, assert_same_runs, own_problem, sweep

import ncpl
from ncpl.config.overrides import parse, prepare
from ncpl.errors import StoreError
from ncpl.report.runs.catalogue import Catalogue, code_warning


def test_a_run_holds_what_is_promised(store):
    sweep(store, "optimizer=agda", "optimizer.tau1=0.1,50", "steps=3000", "seed=7")
    calm, blown = sorted(ncpl.load_runs(store), key=lambda run: run.status)
    assert (calm.status, blown.status) == ("completed", "diverged")
    assert type(calm.config) is dict
    assert (calm.config["seed"], calm.config["optimizer"]["order"]) == (7, "y_first")
    assert list(calm.history) == [
        "step",
        "gradient_calls",
        "grad_x_norm",
        "grad_y_norm",
        "distance",
        "objective_evaluations",
    ]
    assert calm.history["step"].iloc[[0, 1, 99, -1]].tolist() == [0, 1, 99, 3000]
    distance = calm.final["x.mu"] ** 2 + (abs(calm.final["x.sigma"]) - 0.1) ** 2
    assert calm.summary["distance"] == pytest.approx(distance)
    assert {"commit", "dirty", "versions", "device", "precision"} <= calm.provenance.keys()
    assert blown.summary["diverged_at"] == blown.history["step"].iloc[-1] < 20
    assert {file.suffix for file in store.glob("runs/*/*")} == {".json", ".parquet"}
    assert set(ncpl.to_frame([calm, blown])["optimizer.tau1"]) == {0.1, 50}
    assert len(ncpl.to_frame([calm, blown], history=True)) == len(calm.history) + len(blown.history)


def test_finished_runs_are_skipped_unless_recomputed(store, capsys):
    first = sweep(store, "steps=5", "seed=0,1")
    again = sweep(store, "steps=5", "seed=0,1,2")
    assert "1 completed, 0 diverged, 2 cached, 0 failed" in capsys.readouterr().err
    assert again[0].created == first[0].created
    assert sweep(store, "steps=5", "recompute=true")[0].created > first[0].created


@pytest.mark.parametrize("name", ["run.json", "history.parquet", "final.parquet"])
def test_a_truncated_file_is_named_and_only_its_run_is_redone(store, capsys, name):
    first = sweep(store, "steps=5", "seed=0,1")
    shutil.copytree(store, store.with_name("copy"))
    file = first[0].path / name
    file.write_bytes(file.read_bytes()[:50])
    with pytest.warns(UserWarning, match=name):
        assert [run.seed for run in ncpl.load_runs(store)] == [1]
    again = sweep(store, "steps=5", "seed=0,1")
    printed = capsys.readouterr().err
    assert f"{file} is missing, truncated or damaged" in printed
    assert "1 completed, 0 diverged, 1 cached" in printed
    assert_same_runs(again, ncpl.load_runs(store.with_name("copy")))


def test_a_damaged_checkpoint_is_named(store, capsys):
    (store / "checkpoints").mkdir(parents=True)
    (store / "checkpoints/0123456789abcdef.npz").write_bytes(b"PK\x03\x04")
    (store / "checkpoints/model.npz").write_bytes(b"the user's own")
    assert sweep(store, "steps=5")[0].status == "completed"
    assert (store / "checkpoints/model.npz").exists()
    assert "abcdef.npz is truncated" in capsys.readouterr().err


def test_a_store_from_a_newer_version_is_left_alone(store):
    store.mkdir()
    (store / "store.json").write_text(json.dumps({"format": 99}))
    for use in (ncpl.load_runs, sweep):
        with pytest.raises(StoreError, match=r"format 99.*Upgrade"):
            use(store)
    assert [file.name for file in store.iterdir()] == ["store.json"]


def test_a_store_of_format_1_opens_whole():
    runs = {run.status: run for run in ncpl.load_runs(ROOT / "tests/stores/format1")}
    assert runs["completed"].history["distance"].iloc[0] == pytest.approx(1.81)
    assert set(runs["completed"].final) == {"x.mu", "x.sigma", "y"}
    assert runs["diverged"].summary["diverged_at"] == len(runs["diverged"].history) - 1
    assert "ZeroDivisionError" in runs["failed"].traceback


def test_a_code_edit_makes_new_runs_and_is_announced(tmp_path, store):
    def run(body, helper, seeds="seed=0"):
        folder = own_problem(tmp_path, f"import helper\n{body}")
        (folder / "helper.py").write_text(helper)
        sys.modules.pop("helper", None)
        return sweep(store, "problem=own", seeds, config_dir=folder)[0].id

    first = run("", "A = 1", "seed=0,1")
    assert run("# A comment.", '"""Words."""\nA  =  1') == first
    assert len({first, run("", "A = 2"), run("extra = 1", "A = 1")}) == 3
    catalogue = Catalogue(ncpl.load_runs(store))
    assert (len(catalogue.runs), catalogue.superseded) == (2, 2)
    assert "different versions of the code of own" in code_warning(catalogue.runs)


def test_runs_command_filters(command, store):
    sweep(store, "optimizer=agda,gda", "optimizer.tau1=0.1,50", "steps=20", "wandb.tags=[a]")
    assert "\n4 runs\n" in command("runs", "--store", store)[1]
    code, output = command(
        "runs", "--store", store, "optimizer=agda,adam", "optimizer.tau1=5e1", "tag=a"
    )
    assert (code, output.count("diverged"), output[-6:]) == (0, 1, "1 run\n")
    assert command("runs", "--store", store, "--csv", "status=completed")[1].count("\n") == 3
    assert "did you mean status" in command("runs", "--store", store, "state=x")[1]


@pytest.mark.parametrize("path", [r"\\server\share\store", r"C:\data\(old)"])
def test_a_windows_path_keeps_its_backslashes(path):
    assert parse(prepare([f"store={path}"])[0]).value() == path


def test_a_changed_digit_in_a_record_is_damage(store):
    (run,) = sweep(store, "problem=sine", "steps=2")
    file = run.path / "run.json"
    file.write_bytes(file.read_bytes().replace(b'"step": 2', b'"step": 3'))
    with pytest.warns(UserWarning, match="run.json is missing, truncated or damaged"):
        assert ncpl.load_runs(store) == []
    assert sweep(store, "problem=sine", "steps=2")[0].summary["step"] == 2
