"""Sweeps as real processes, with real signals."""

import os
import resource
import signal

import psutil
import pytest
from support import QUIET, assert_same_runs, finish, own_problem, sweep, wait_for

import ncpl

from .holding import JOBS, gone, held, holding, launch, words


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_after_a_signal_the_same_sweep_finishes_alike(folder, store, expected, stop, capsys):
    (folder / "hold").touch()
    process = launch(folder, store)
    wait_for(lambda: held(folder))
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)
    code, output = finish(process)
    assert code != 0
    assert "Traceback" not in output
    assert children
    wait_for(lambda: all(map(gone, children)), 20)

    (folder / "hold").unlink()
    assert_same_runs(sweep(store, *JOBS, config_dir=folder), expected)
    assert "continues from step 200" in capsys.readouterr().err
    assert not list(store.glob("checkpoints/*"))


def test_a_dead_worker_is_named_and_stops_no_other_batch(command, folder, store, expected):
    with holding(folder, psutil.Process.kill):
        code, output = command("train", *words(folder, store))
    assert code == 1
    assert "worker died (killed by SIGKILL)" in output
    assert "2 completed, 0 diverged, 0 cached, 2 failed" in output
    assert_same_runs(sweep(store, *JOBS, config_dir=folder), expected)


TALKS = """
    def summary(self, x, y):
        import atexit

        if os.environ["SWEEP"] != str(os.getpid()):
            print("the summary was taken")
            atexit.register(print, "and the worker has left")
            breakpoint()
        return {}
    """


def test_a_workers_output_arrives(store, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("SWEEP", str(os.getpid()))
    for name in ("PYTHONUNBUFFERED", "PYTHONBREAKPOINT"):
        monkeypatch.delenv(name, raising=False)
    jobs = ["problem=own", "seed=0,1", "hardware.workers=1"]
    runs = sweep(store, *jobs, config_dir=own_problem(tmp_path, TALKS))
    assert [run.status for run in runs] == ["completed"] * 2
    output, errors = capfd.readouterr()
    assert output.count("the summary was taken") == output.count("the worker has left") >= 2
    assert errors.count("To stop there, add hardware.workers=0") == 1


def test_two_sweeps_share_a_store(command, folder, store, expected):
    with holding(folder, lambda process: None, count=2):
        other = launch(folder, store, "hardware.workers=0", "optimizer=agda,adam")
        ours = command("train", *words(folder, store, "hardware.workers=0", "optimizer=adam,agda"))
    for code, output in (ours, finish(other)):
        assert code == 0
        assert "2 completed, 0 diverged, 2 cached" in output
    assert_same_runs(ncpl.load_runs(store), expected)


def test_a_disk_that_refuses_is_named_and_costs_no_finished_run(folder, store, expected):
    before = sweep(store, *JOBS, "optimizer=agda", config_dir=folder)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    code, output = finish(
        launch(folder, store, "recompute=true", "hardware.workers=0", preexec_fn=limit)
    )
    assert code == 1
    assert "could not be written to: File too large" in output
    assert "Traceback" not in output
    assert_same_runs(ncpl.load_runs(store), before)
    assert_same_runs(sweep(store, *JOBS, config_dir=folder), expected)


def test_one_jobs_exception_stops_no_other_and_is_retried(command, tmp_path, store):
    body = """
        def start(self, seed):
            1 / (seed != 0 or not os.path.exists(__file__ + "-fault"))
            return super().start(seed)
        """
    folder = own_problem(tmp_path, body)
    line = ["train", "-m", "-cd", folder, "problem=own", "seed=range(5)", "hardware.workers=0"]
    (fault := folder / "own.py-fault").touch()
    code, output = command(*line, *QUIET, f"store={store}")
    assert code == 1
    assert "ZeroDivisionError: division by zero (own.py, line" in output
    assert "4 completed, 0 diverged, 0 cached, 1 failed" in output
    (failed,) = (run for run in ncpl.load_runs(store) if run.status == "failed")
    assert failed.seed == 0
    assert "Traceback" in failed.traceback

    fault.unlink()
    code, output = command(*line, *QUIET, f"store={store}")
    assert code == 0
    assert "1 completed, 0 diverged, 4 cached, 0 failed" in output


@pytest.mark.parametrize("plugins", ["hydra/launcher=basic", "hydra/sweeper=basic"])
def test_hydras_basic_plugins_give_the_same_runs(command, folder, store, expected, plugins):
    settings = [*JOBS, *QUIET, "hardware.workers=0", f"store={store}"]
    code, output = command("train", "-m", "-cd", folder, plugins, *settings)
    assert code == 0
    assert "4 completed" in output
    assert_same_runs(ncpl.load_runs(store), expected)


def test_the_joblib_launcher_gives_the_same_runs(folder, store, expected):
    code, output = finish(launch(folder, store, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"))
    assert code == 0, output
    assert_same_runs(ncpl.load_runs(store), expected)


def test_confirm_runs_each_methods_best_setting_on_fresh_seeds(store):
    grid = ["problem=sine", "optimizer=agda,gda", "optimizer.tau1=0.001,0.05,9", "steps=50"]
    runs = sweep(store, *grid, "confirm=fresh_three")
    fresh = [(run.optimizer, run.config["optimizer"]["tau1"]) for run in runs if run.seed >= 1000]
    assert fresh == [("agda", 0.05)] * 3 + [("gda", 0.05)] * 3


def test_a_single_run_prints_its_result_protocol_and_place(command, store):
    code, output = command("train", "steps=50", "seed=7", *QUIET, f"store={store}")
    (run,) = ncpl.load_runs(store)
    assert code == 0
    for part in ("protocol=code", "seed=7", f"{run.summary['distance']:.4g}", str(run.path)):
        assert part in output


def test_a_sweep_may_set_keys_that_the_default_optimizer_lacks(command, store):
    choice = [
        "problem=sine",
        "optimizer=catalyst_agda,catalyst_eg",
        "steps=2",
        "hardware.workers=0",
    ]
    values = ["optimizer.max_inner=7", "optimizer.l=null", "optimizer.tau2=${optimizer.tau1}"]
    assert "2 completed" in command("train", "-m", *choice, *values, *QUIET, f"store={store}")[1]
    for run in ncpl.load_runs(store):
        assert [run.config["optimizer"][key] for key in ("max_inner", "l", "tau2")] == [7, 28, 0.01]


def test_a_first_step_that_costs_more_than_the_budget_is_named(store, capsys):
    sweep(store, "problem=sine", "optimizer=extragradient", "gradient_calls=3")
    assert "its first step alone costs 4 calls" in capsys.readouterr().err
