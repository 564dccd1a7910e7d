"""Faults of devices and platforms, simulated: there need be no GPU."""

import gc
import os
import subprocess
import weakref

import pytest
import torch
from support import QUIET, assert_same_runs, own_problem, sweep

import ncpl
from ncpl.config import devices
from ncpl.config.composer import Composer
from ncpl.engine import Training
from ncpl.errors import InputError
from ncpl.sweep import execute, local
from ncpl.sweep.plan import plan
from ncpl.sweep.stages import Sweep

from .holding import JOBS


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    devices.require.cache_clear()
    yield
    devices.require.cache_clear()


def test_a_batch_that_ran_out_of_memory_is_freed_and_its_halves_keep_their_progress(
    folder, store, expected, monkeypatch, capsys
):
    failed, starts = [], []

    class Hungry(Training):
        def __init__(self, batch):
            assert not any(reference() for reference in failed)
            super().__init__(batch)

        def run(self, after_chunk, *hooks, **options):
            def until_memory_runs_out():
                after_chunk()
                if len(self.batch.seeds) > 1:
                    failed.append(weakref.ref(self))
                    raise torch.OutOfMemoryError("out of memory")

            starts.append(self.step)
            super().run(until_memory_runs_out, *hooks, **options)

    monkeypatch.setattr(execute, "Training", Hungry)
    gc.disable()
    try:
        runs = sweep(store, *JOBS, "hardware.checkpoint_seconds=0", config_dir=folder)
    finally:
        gc.enable()
    assert_same_runs(runs, expected)
    assert starts == [0, 100, 100] * 2
    assert not list(store.glob("checkpoints/*"))


# As after a device-side assert: once seed 0 has started in a worker, nothing works there.
POISON = """
    def start(self, seed):
        from ncpl.config import devices

        if os.environ["SWEEP"] != str(os.getpid()):
            if seed == 0:
                os.environ["POISONED"] = "1"
                devices.recover = lambda device: False
            if "POISONED" in os.environ:
                raise RuntimeError("CUDA error: device-side assert triggered")
        return super().start(seed)
    """


def test_a_poisoned_worker_is_replaced(store, tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP", str(os.getpid()))
    jobs = ["problem=own", "seed=0,1", "hardware.workers=1"]
    runs = sweep(store, *jobs, config_dir=own_problem(tmp_path, POISON))
    assert [run.status for run in runs] == ["failed", "completed"]
    assert "device-side assert" in runs[0].traceback


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a device that does not work")
def test_a_device_that_is_counted_but_does_not_work_is_refused(store, two_gpus):
    with pytest.raises(InputError, match=r"is here but does not work.*Update the driver"):
        sweep(store, "hardware=cuda")
    assert not devices.recover("cuda")


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a device that does not work")
def test_only_workers_touch_the_gpu(store, two_gpus, monkeypatch):
    touches = []
    monkeypatch.setattr(torch.cuda, "_lazy_init", lambda: touches.append(1))
    jobs = ["problem=sine", "seed=0,1", "gradient_calls=8", "hardware.workers=1"]
    with pytest.raises(InputError, match="finds 0 cuda devices"):  # Only the worker knows.
        sweep(store, *jobs, "hardware=cuda")
    assert not touches
    assert not ncpl.load_runs(store)


def test_a_gpus_memory_limits_its_batches(two_gpus, tmp_path, monkeypatch):
    words = [
        "problem=sine",
        "seed=range(5)",
        "hardware=cuda",
        "hardware.workers=1",
        f"store={tmp_path}",
    ]
    monkeypatch.setattr("ncpl.engine.preflight._CACHED_ELEMENTS", 1)  # A CPU's rule: one run each.
    (task,) = plan(Sweep(Composer(words), words).jobs, print)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (5 * task.run_bytes, 0))
    sizes = []
    monkeypatch.setattr(execute._Execution, "_attempt", lambda _, jobs: sizes.append(len(jobs)))
    execute.execute(task, print)
    assert task.run_bytes > 1
    assert sizes == [2, 2, 1]


def test_each_gpu_gets_a_worker(two_gpus, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setattr(local, "Worker", lambda threads, environment: environment)
    hardware = Composer().compose(["hardware=cuda"])["hardware"]
    assert devices.worker_count(hardware) == 2
    assert [local.hire(hardware, n)["CUDA_VISIBLE_DEVICES"] for n in range(3)] == ["3", "5", "3"]
    assert devices.worker_count(hardware | {"device": "cuda:1"}) == 1
    assert local.hire(hardware | {"device": "cuda:1"}, 0) == {}


@pytest.mark.parametrize("words", [["seed=0"], ["-m", "seed=0,1"]])
def test_without_posix_all_runs_in_one_process(command, store, monkeypatch, words):
    class Windows(subprocess.Popen):
        def __init__(self, *arguments, **options):
            assert not options.keys() & {"pass_fds", "process_group"}
            super().__init__(*arguments, **options)

    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(subprocess, "Popen", Windows)
    settings = ["problem=sine", "steps=5", *QUIET, "wandb.mode=offline", f"store={store}"]
    code, output = command("train", *words, *settings)
    assert code == 0
    assert output.count("runs in one process") == 1
    assert len(list(store.glob("wandb/offline-run-*"))) == len(ncpl.load_runs(store)) == len(words)
