"""Sends tasks to a cluster as a SLURM job array, through submitit, and follows them."""

import contextlib
import shutil
import subprocess
import time
import uuid
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, FailedSubmissionError

from ncpl.errors import InputError
from ncpl.sweep.events import DeviceLost, Emit, Ended, Notice
from ncpl.sweep.pack import Done, Journal, Pack, Stopped
from ncpl.sweep.tasks import Task

_LARGEST_ARRAY = 1000  # SLURM's default MaxArraySize is 1001.
_POLL_SECONDS = 1.0
#: The states in which SLURM has let go of a job. In all others, such as SUSPENDED, it lives on.
_NOT_ITS_FAULT = {"PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "TIMEOUT"}
_OVER = _NOT_ITS_FAULT | {"COMPLETED", "CANCELLED", "FAILED", "OUT_OF_MEMORY", "DEADLINE", "ENDED"}


@dataclass
class _Element:
    """A submitted pack."""

    job: submitit.Job[None]
    journal: Journal
    left: deque[Task]
    #: How often its tasks were submitted before.
    attempt: int
    began: bool = False
    #: Its state at the last look. A job that is being requeued can seem over for a moment.
    state: str = "PENDING"


def run_on_cluster(tasks: list[Task], emit: Emit, ended: Ended) -> None:
    """Submit the tasks and wait for them. Interrupting this cancels those that are left."""
    _Cluster(tasks[0].jobs[0].store, tasks[0].jobs[0].config["hardware"], emit, ended).run(tasks)


def share_out(tasks: list[Task], count: int) -> list[list[Task]]:
    """Return at most ``count`` lists of tasks that should take about equally long."""
    packs: list[list[Task]] = [[] for _ in tasks[:count]]
    loads = [0.0] * len(packs)
    for task in sorted(tasks, key=lambda task: -task.seconds):
        lightest = loads.index(min(loads))
        packs[lightest].append(task)
        loads[lightest] += task.seconds
    return packs


class _Cluster:
    def __init__(self, store: str, hardware: dict[str, Any], emit: Emit, ended: Ended) -> None:
        self._folder, self._hardware = Path(store, "slurm"), hardware
        self._emit, self._ended = emit, ended
        self._executor = _executor(self._folder, hardware)
        self._elements: list[_Element] = []

    def run(self, tasks: list[Task]) -> None:
        began = asked = time.monotonic()
        try:
            self._submit(tasks, min(self._hardware["workers"] or 256, _LARGEST_ARRAY), 0)
            while self._elements:
                time.sleep(_POLL_SECONDS)
                for element in list(self._elements):
                    self._follow(element)
                now = time.monotonic()
                if self._elements and now - asked > min(60, (now - began) / 10):
                    asked = now
                    self._look_for_losses()
        finally:
            for element in self._elements:
                with contextlib.suppress(Exception):
                    element.job.cancel()

    def _submit(self, tasks: list[Task], count: int, attempt: int) -> None:
        self._folder.mkdir(exist_ok=True)
        packs = [
            Pack(share, self._folder / f"{uuid.uuid4().hex}.journal")
            for share in share_out(tasks, count)
        ]
        try:
            jobs = self._executor.submit_array(packs)
        except (FailedJobError, FailedSubmissionError) as error:
            raise InputError(
                "SLURM refused the job array. Check hardware.slurm, or lower hardware.workers "
                f"if it is too large: {error}"
            ) from error
        for job, pack in zip(jobs, packs, strict=True):
            self._elements.append(_Element(job, Journal(pack.journal), deque(pack.tasks), attempt))
        ids = ", ".join(dict.fromkeys(job.job_id.partition("_")[0] for job in jobs))
        self._emit(Notice(f"Submitted job {ids}. Its logs are in {self._folder}"))

    def _follow(self, element: _Element) -> None:
        """Pass on what the element's journal has gained."""
        for entry in element.journal.read():
            element.began = True
            if isinstance(entry, Done):
                self._ended(element.left.popleft(), None)
            elif isinstance(entry, Stopped):
                self._fail(element, list(element.left), entry.reason)
                element.left.clear()
            elif isinstance(entry, DeviceLost):
                rest = [*entry.rest, *list(element.left)[1:]]
                element.left = deque([element.left[0]])
                if rest:
                    self._submit(rest, 1, element.attempt)
            else:
                self._emit(entry)
        if not element.left:
            self._drop(element)

    def _look_for_losses(self) -> None:
        states = self._states()
        for element in list(self._elements):
            before, element.state = element.state, states.get(element.job.job_id, element.state)
            if before in _OVER and element.state in _OVER and states:
                self._follow(element)
                if element.left:
                    self._lost(element, before)

    def _lost(self, element: _Element, state: str) -> None:
        """Submit again what an element that ended early has left, as far as that can help."""
        self._drop(element)
        left, reason = list(element.left), f"It ended as {state}. Repeat the command to continue."
        exhausted = element.attempt >= self._hardware["slurm"]["max_requeues"]
        if exhausted or state == "CANCELLED":
            failed = len(left)
        elif state in _NOT_ITS_FAULT:
            failed = 0
        else:  # The task at hand may be to blame. If none was reached, it is the environment.
            failed = 1 if element.began else len(left)
        self._fail(element, left[:failed], reason)
        if left[failed:]:
            self._emit(Notice(f"Job {element.job.job_id} ended as {state}; its work goes on."))
            self._submit(left[failed:], 1, element.attempt + 1)

    def _fail(self, element: _Element, tasks: list[Task], reason: str) -> None:
        job = element.job
        for task in tasks:
            self._ended(task, f"Cluster job {job.job_id}: {reason} Its log is {job.paths.stderr}")

    def _drop(self, element: _Element) -> None:
        self._elements.remove(element)
        for file in (element.journal.path, element.job.paths.submitted_pickle):
            file.unlink(missing_ok=True)

    def _states(self) -> dict[str, str]:
        """Return each element's state, or nothing if SLURM does not answer."""
        jobs = [element.job for element in self._elements]
        if self._hardware["slurm"]["cluster"] == "local":
            return {job.job_id: "ENDED" if job.done() else "RUNNING" for job in jobs}
        queue = _queue({job.job_id.partition("_")[0] for job in jobs})
        if queue is None:
            return {}
        gone = [job for job in jobs if job.job_id not in queue]
        if gone and shutil.which("sacct"):
            gone[0].watcher.update()
        return queue | {job.job_id: _accounted(job) for job in gone}


def _queue(ids: set[str]) -> dict[str, str] | None:
    """Ask squeue, which unlike sacct is on every cluster, and knows if a job will run again."""
    command = ["squeue", "--noheader", "--array", "--states=all", "--format=%i %T"]
    try:
        answer = subprocess.run(
            [*command, f"--jobs={','.join(ids)}"], capture_output=True, encoding="utf-8", timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return None
    return dict(line.split()[:2] for line in answer.stdout.splitlines() if " " in line.strip())


def _accounted(job: submitit.Job[None]) -> str:
    """Return how a job that has left the queue ended, if the cluster keeps accounts."""
    # As in "CANCELLED by 1000".
    state = job.get_info(mode="cache").get("State", "").partition(" ")[0]
    return state if state in _OVER else "ENDED"


def _executor(folder: Path, hardware: dict[str, Any]) -> submitit.AutoExecutor:
    slurm = hardware["slurm"]
    missing = [name for name in ("sbatch", "srun", "squeue") if shutil.which(name) is None]
    if slurm["cluster"] == "slurm" and missing:
        raise InputError(
            f"hardware=slurm found no {missing[0]} command. Run this on a login node, "
            "or try it here with hardware.slurm.cluster=local."
        )
    executor = submitit.AutoExecutor(
        folder,
        cluster=slurm["cluster"],
        slurm_max_num_timeout=slurm["max_requeues"],
        local_max_num_timeout=slurm["max_requeues"],
    )
    threads = f"export OMP_NUM_THREADS={hardware['threads']} MKL_NUM_THREADS={hardware['threads']}"
    optional = {"mem_gb": slurm["memory_gb"], "gpus_per_node": slurm["gpus"]}
    executor.update_parameters(
        name="ncpl",
        timeout_min=slurm["minutes"],
        cpus_per_task=hardware["threads"],
        slurm_partition=slurm["partition"],
        slurm_array_parallelism=_LARGEST_ARRAY,
        slurm_setup=[threads],
        slurm_signal_delay_s=30,
        slurm_additional_parameters=slurm["extra"],
        **{key: value for key, value in optional.items() if value},
    )
    return executor
