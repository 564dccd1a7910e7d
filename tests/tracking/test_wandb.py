"""The real W&B client: offline, and against a stand-in server on loopback."""

import json
import socket
import subprocess
import sys

import pytest
from support import assert_same_runs, sweep
from wandb_server import StandIn

import ncpl

JOBS = ["problem=sine", "optimizer=agda", "optimizer.tau1=0.01,9", "seed=0,1", "steps=300"]


@pytest.fixture
def server(monkeypatch, tmp_path):
    server = StandIn()
    settings = {"BASE_URL": server.url, "API_KEY": "k" * 40, "HTTP_TIMEOUT": "15"}
    for name, value in settings.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    yield server
    server.shutdown()


def records(file):
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", file]
    return [json.loads(line) for line in subprocess.check_output(command, text=True).splitlines()]


def test_offline_files_hold_the_stored_values(store, server):
    runs = sweep(store, *JOBS, "wandb.mode=offline")
    sweep(store, *JOBS, "wandb.mode=offline")
    assert len(list(store.glob("wandb/offline-run-*"))) == 4
    assert not server.calls
    groups = []
    for run in runs[:3]:
        (file,) = store.glob(f"wandb/offline-run-*-{run.id}/*.wandb")
        found = records(file)
        rows = [r["history"]["item"] for r in found if "history" in r]
        stored = run.history.set_index("step", drop=False)
        assert (rows[0]["step"], rows[-1]["step"]) == (0, run.summary["step"])
        assert len(rows) >= min(90, len(stored))
        for row in rows:
            assert {name: float(row[name]) for name in stored} == stored.loc[row["_step"]].to_dict()
        header = next(r["run"] for r in found if "run" in r)
        assert header["config"]["update"]["optimizer"] == run.config["optimizer"]
        updates = [r["summary"]["update"] for r in found if "summary" in r]
        summary = {key: value for update in updates for key, value in update.items()}
        assert (summary["status"], float(summary["distance"])) == (
            run.status,
            run.summary["distance"],
        )
        assert (file.parent / "files/history.parquet").read_bytes() == (
            run.path / "history.parquet"
        ).read_bytes()
        groups.append(header["run_group"])
    assert groups[0] == groups[1] != groups[2]


def test_upload_repeats_without_duplicates_and_download_is_whole(command, store, server, tmp_path):
    runs = sweep(store, *JOBS)
    fetch = ["figures", "--store", "copy", "--from-wandb"]
    assert "has no ncpl runs" in command(*fetch, "me/demo")[1]
    assert "has no project me/other" in command(*fetch, "me/other")[1]

    server.refusals = [429]
    assert "4 runs uploaded" in command("upload", "me/demo", "--store", store)[1]
    assert not server.refusals
    (summary,) = (name for name in server.runs if name.startswith("summary"))
    files = " ".join(name for run, name in server.files if run == summary)
    for part in ("index.html", "claims.csv", "media/table/claims", "media/images/curves_sine"):
        assert part in files

    interrupted = server.runs[runs[0].id]
    whole, interrupted["history"], interrupted["summaryMetrics"] = (
        interrupted["history"],
        interrupted["history"][:9],
        "{}",
    )
    assert (
        "1 runs uploaded to me/demo; 3 were there"
        in command("upload", "me/demo", "--store", store)[1]
    )
    assert [row["step"] for row in interrupted["history"]] == [row["step"] for row in whole]
    assert len(server.runs) == 5

    server.calls.clear()
    assert "4 runs fetched" in command(*fetch, "me/demo")[1]
    assert server.calls["Runs"] == 3
    assert_same_runs(ncpl.load_runs("copy"), runs)
    drawn = [tmp_path / f"outputs/{part}figures/curves_sine.csv" for part in ("", "report/")]
    assert drawn[0].read_text() == drawn[1].read_text()


def test_training_logs_online(store, server):
    (run,) = sweep(store, "problem=sine", "steps=9", "wandb.mode=online", "wandb.project=demo")
    assert server.runs[run.id]["state"] == "finished"
    assert [row["distance"] for row in server.runs[run.id]["history"]] == list(
        run.history["distance"]
    )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("no key", "No W&B API key"),
        ("401", "(HTTP 401). Run wandb login"),
        ("down", "Check the network"),
    ],
)
def test_a_wandb_failure_is_named_and_costs_no_run(
    store, server, monkeypatch, capsys, fault, message
):
    server.refusals = [401] * 20
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        if fault == "no key":
            monkeypatch.delenv("WANDB_API_KEY")
        elif fault == "down":
            monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
            monkeypatch.setenv("WANDB_HTTP_TIMEOUT", "1")
        runs = sweep(store, *JOBS, "wandb.mode=online")
    assert capsys.readouterr().err.count(message) == 1
    assert [run.status for run in runs] == ["completed"] * 2 + ["diverged"] * 2


def test_dashboard(command, server):
    blocks = json.loads(command("dashboard", "me/demo", "--dry-run")[1])["spec"]["blocks"]
    assert not server.calls
    grids = [block["metadata"] for block in blocks if block["type"] == "panel-grid"]
    panels = [panel for grid in grids for panel in grid["panelBankSectionConfig"]["panels"]]
    assert len(grids) == 7
    assert all(grid["runSets"][0]["grouping"][0]["name"] == "group" for grid in grids)
    assert sum("columns" in panel["config"] for panel in panels) == 4
    assert all(panel["config"]["yLogScale"] for panel in panels if "metrics" in panel["config"])

    assert server.url in command("dashboard", "me/demo")[1]
    assert len(json.loads(server.views[0]["spec"])["blocks"]) == len(blocks)
