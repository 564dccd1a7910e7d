"""The real W&B client, against a stand-in server on loopback."""

import json
import os
import signal
import socket
import threading
from dataclasses import replace

import PIL.Image
import pytest
import wandb
from support import assert_same_runs, finish, own_problem, start, sweep, wait_for

import ncpl
from ncpl.engine import Training
from ncpl.store import Store
from ncpl.sweep import dispatch, live
from ncpl.tracking import client, upload
from ncpl.tracking.download import download

from .copies import JOBS, ONLINE, assert_arrived, drifting_problem


@pytest.fixture
def in_process(monkeypatch):
    """Run the client in this process, which has imported it already."""
    monkeypatch.setattr(dispatch, "is_posix", lambda: False)


@pytest.fixture
def impatient(monkeypatch):
    """Do not wait for what has not arrived at the first look, nor draw a report."""
    monkeypatch.setattr("ncpl.tracking.online.time_limit", lambda *_: 0)
    monkeypatch.setattr(upload, "_update_summary", lambda *_: None)


def test_upload_repeats_without_duplicates_and_download_is_whole(command, store, server, tmp_path):
    runs = sweep(store, *JOBS)
    fetch = ["figures", "--store", "copy", "--from-wandb"]
    assert "has no ncpl runs" in command(*fetch, "me/demo")[1]
    assert "has no project me/other" in command(*fetch, "me/other")[1]

    server.refusals, server.limited = [429], ["RunFiles"]
    assert "4 runs uploaded" in command("upload", "me/demo", "--store", store)[1]
    assert not server.refusals
    assert not server.limited
    (summary,) = (name for name in server.runs if name.startswith("summary"))
    files = " ".join(name for run, name in server.files if run == summary)
    for part in ("index.html", "leaderboard.csv", "table/leaderboard", "media/images/curves_sine"):
        assert part in files

    interrupted = server.runs[runs[0].id]
    whole, interrupted["history"], interrupted["summaryMetrics"] = (
        interrupted["history"],
        interrupted["history"][:9],
        "{}",
    )
    server.limited = ["RunFiles"]
    assert (
        "1 runs uploaded to me/demo; 3 were there"
        in command("upload", "me/demo", "--store", store)[1]
    )
    assert [row["step"] for row in interrupted["history"]] == [row["step"] for row in whole]
    assert len(server.runs) == 5

    server.calls.clear()
    server.limited = ["RunFiles"]
    assert "4 runs fetched" in command(*fetch, "me/demo")[1]
    assert server.calls["Runs"] == 3
    assert_same_runs(ncpl.load_runs("copy"), runs)
    drawn = [tmp_path / f"outputs/{part}figures/curves_sine.csv" for part in ("", "report/")]
    assert drawn[0].read_text() == drawn[1].read_text()


def test_each_job_is_its_own_run_inside_a_wandb_agent(store, server, monkeypatch, capsys):
    for name, value in {"SWEEP_ID": "abc", "RUN_ID": "xyz", "MODE": "online"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    monkeypatch.setenv("WANDB_PROJECT", "demo")
    runs = ncpl.run("problem=sine", "steps=9", "seed=0,1", "hardware.workers=0", store=store)
    assert server.runs.keys() == {run.id for run in runs}
    for run in runs:
        assert_arrived(server, run)
    assert capsys.readouterr().err.count(f"W&B: {server.url}/me/demo") == 1


SLOW = """
    def sample(self, count):
        self.draws = getattr(self, "draws", 0) + 1
        if self.draws > 4 and os.path.exists(os.path.join(os.path.dirname(__file__), "slow")):
            time.sleep(0.5)
        return super().sample(count)
    """


def test_curves_are_live_and_go_on_in_the_same_run_after_a_kill(
    store, server, tmp_path, monkeypatch, in_process, capsys
):
    folder = own_problem(tmp_path / "mine", SLOW)
    jobs = ["problem=own", "seed=0,1,2", "steps=6000", "wandb.live=2", "hardware.compile=false"]
    (folder / "slow").touch()
    settings = [*jobs, *ONLINE, "hardware.workers=0", "hardware.checkpoint_seconds=1"]
    process = start("-m", "-cd", folder, *settings, f"store={store}")
    try:
        wait_for(lambda: sum(len(server.steps(name)) > 1 for name in list(server.runs)) == 2)
    finally:
        process.send_signal(signal.SIGKILL)
    finish(process)
    assert not ncpl.load_runs(store)
    assert [run["state"] for run in server.runs.values()] == ["running"] * 2

    (folder / "slow").unlink()
    monkeypatch.setattr(live, "_CURVES_SECONDS", 0.1)
    runs = sweep(store, *jobs, *ONLINE, config_dir=folder)
    assert server.runs.keys() == {run.id for run in runs}
    for run in runs:
        assert_arrived(server, run)
    assert "did not reach" not in capsys.readouterr().err
    assert len({copy["groupName"] for copy in server.runs.values()}) == 1
    assert len({tuple(server.steps(run.id)) for run in runs}) == 1


@pytest.mark.usefixtures("in_process", "impatient")
def test_new_numbers_supersede_the_old_and_equal_ones_add_nothing(
    command, store, server, tmp_path, monkeypatch
):
    def train(*overrides):
        return sweep(store, "problem=own", *overrides, config_dir=drifting_problem(tmp_path))[0]

    train(*ONLINE)
    train(*ONLINE, "recompute=true")
    assert len(server.runs) == 1

    monkeypatch.setenv("SHIFT", "1")
    assert_arrived(server, train(*ONLINE, "recompute=true"))
    monkeypatch.setenv("SHIFT", "2")
    run = train("recompute=true")
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert command("upload", "me/demo", "--store", store)[0] == 0
    assert os.environ["WANDB_MODE"] == "offline"
    assert_arrived(server, run)
    old = [copy for copy in server.runs.values() if copy is not server.current(run.id)]
    assert [copy["groupName"] for copy in old] == ["superseded"] * 2
    assert all(json.loads(copy["config"])["superseded"]["value"] == "yes" for copy in old)

    # Rows of an attempt that was cut short, which the stored run does not pass through.
    copy = server.current(run.id)
    copy["summaryMetrics"] = json.dumps({"step": 3, "grad_x_norm": 77.0})
    del copy["history"][4:]
    command("upload", "me/demo", "--store", store)
    assert server.current(run.id) is not copy
    assert_arrived(server, run)

    assert "1 runs fetched" in download("me/demo", "copy")
    assert_same_runs(ncpl.load_runs("copy"), [run])


@pytest.mark.usefixtures("in_process", "impatient")
@pytest.mark.parametrize(
    ("part", "status", "missing"),
    [("file_status", 403, "run.json"), ("stream_status", 400, "rows")],
)
def test_what_did_not_arrive_is_named_and_repaired(
    command, store, server, capsys, part, status, missing
):
    jobs = ["problem=sine", "steps=9", "seed=0,1"]
    bad, good = sweep(store, *jobs)
    getattr(server, part)[bad.id] = status
    sweep(store, *jobs, *ONLINE)
    (line,) = (line for line in capsys.readouterr().err.splitlines() if "did not reach" in line)
    assert bad.id in line
    assert missing in line
    assert_arrived(server, good)
    code, output = command("upload", "me/demo", "--store", store)
    assert code == 1
    assert "but 1 did not arrive" in output

    getattr(server, part).clear()
    sweep(store, *jobs, *ONLINE)
    assert_arrived(server, bad)
    assert len(server.runs) == 2


@pytest.mark.usefixtures("impatient")
def test_a_deleted_run_is_named_and_blocks_no_other(command, store, server, monkeypatch):
    runs = sweep(store, "problem=sine", "steps=9", "seed=0,1")
    server.deleted.add(runs[0].id)
    code, output = command("upload", "me/demo", "--store", store)
    assert code == 0, output
    assert f"Run {runs[0].id} was deleted in W&B" in output
    for run in runs:
        assert_arrived(server, run)


@pytest.mark.usefixtures("impatient")
def test_a_server_that_stalls_ends_an_upload(command, store, server, monkeypatch):
    sweep(store, "problem=sine", "steps=9", "seed=range(9)")
    server.answering.clear()
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "0.2")
    code, output = command("upload", "me/demo", "--store", store)
    assert code == 1
    assert "no answer in time, 3 runs in a row" in output


@pytest.mark.usefixtures("in_process")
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


def test_a_helper_that_never_stops_does_not_hold_the_command(monkeypatch):
    asked, released = threading.Event(), threading.Event()
    monkeypatch.setattr(wandb, "teardown", lambda: (asked.set(), released.wait(60), asked.clear()))
    monkeypatch.setattr(client, "_LEAST_SECONDS_TO_END", 0)
    monkeypatch.setenv("WANDB_HTTP_TIMEOUT", "0.1")
    with client.session():
        pass
    assert asked.wait(5)
    released.set()


@pytest.mark.usefixtures("in_process")
def test_a_picture_is_shown_as_an_image_and_comes_back(store, server, monkeypatch, tmp_path):
    PIL.Image.new("L", (3, 2)).save("dots.png")
    result, picture = Training.result, (tmp_path / "dots.png").read_bytes()
    monkeypatch.setattr(Training, "result", lambda *a: replace(result(*a), picture=picture))
    (run,) = sweep(store, "problem=sine", "steps=3", *ONLINE)
    shown = json.loads(server.runs[run.id]["summaryMetrics"])["picture"]
    assert (shown["_type"], shown["width"], shown["height"]) == ("image-file", 3, 2)
    assert server.files[run.id, shown["path"]] == picture
    download("me/demo", "copy")
    assert ncpl.load_runs("copy")[0].picture == picture


@pytest.mark.usefixtures("in_process")
def test_a_failed_run_that_is_retried_stays_one_run(store, server, tmp_path, monkeypatch):
    monkeypatch.setenv("SHIFT", "not a number")
    (run,) = sweep(store, "problem=own", *ONLINE, config_dir=drifting_problem(tmp_path))
    assert server.runs[run.id]["state"] == "failed"
    monkeypatch.setenv("SHIFT", "0")
    (run,) = sweep(store, "problem=own", *ONLINE, config_dir=drifting_problem(tmp_path))
    assert_arrived(server, run)
    assert len(server.runs) == 1


@pytest.mark.usefixtures("in_process", "impatient")
def test_a_run_that_another_sweep_holds_does_not_count_as_uploaded(
    command, store, server, monkeypatch
):
    (run,) = sweep(store, "problem=sine", "steps=9")
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "0.1")
    with Store(store).lock(f"wandb-{run.id}"):
        code, output = command("upload", "me/demo", "--store", store)
    assert (code, "another sweep is still logging it" in output) == (1, True)
