"""Runs one task in this process: engine in, store out, with checkpoints between."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from ncpl.config import devices
from ncpl.config.job import Job, batch_of
from ncpl.engine import Training
from ncpl.engine.batch import runs_that_fit
from ncpl.engine.errors import NotBatchable
from ncpl.provenance.environment import provenance
from ncpl.search.faults import Fault, bisect
from ncpl.store import Store, encoding
from ncpl.store.checkpoints import Checkpoints
from ncpl.store.folder import UnwritableError
from ncpl.store.identity import digest
from ncpl.store.run import TRACEBACK
from ncpl.sweep.continuing import COSTLY_SECONDS, shorter_state, states_of
from ncpl.sweep.events import DeviceLost, Emit, Notice, Outcome, Progress
from ncpl.sweep.live import Reporter
from ncpl.sweep.machine import machine
from ncpl.sweep.plan import Task


def execute(task: Task, emit: Emit) -> None:
    """Compute and store a task's runs, and emit an outcome for each."""
    store, pending = Store(task.jobs[0].store), []
    for job in task.jobs:
        if not job.config["recompute"] and store.has_finished(job.id):
            emit(Outcome(job.store, job.id, "cached"))
        else:
            pending.append(job)
    _Execution(task, store, emit).run(pending)


def record_failure(job: Job, reason: str, details: str) -> Outcome:
    """Store a job as failed, unless the disk refuses or the store has a finished copy."""
    store = Store(job.store)
    try:
        store.write(job.id, encoding.failed_run(_record(job, "failed", {}), details))
    except OSError:
        return Outcome(job.store, job.id, "failed", reason)
    file = store.path(job.id) / TRACEBACK
    if file.exists():
        reason += f"\n  see {file}"
    return Outcome(job.store, job.id, "failed", reason)


class _Execution:
    def __init__(self, task: Task, store: Store, emit: Emit) -> None:
        self._task, self._store, self._emit = task, store, emit
        self._checkpoints, self._vectorise = Checkpoints(store, self._notify), task.vectorise
        #: The jobs that are yet to be trained, in parts that step together.
        self._parts: list[Sequence[Job]] = []
        #: The jobs that need the task's checkpoint no longer.
        self._settled: set[str] = set()

    def run(self, jobs: Sequence[Job]) -> None:
        """Train the jobs. One that raises fails alone."""
        task, device = self._task, self._task.jobs[0].config["hardware"]["device"]
        size = runs_that_fit(device, task.run_bytes) if device != "cpu" and jobs[1:] else len(jobs)
        self._parts += [jobs[i : i + size] for i in range(0, len(jobs), max(size, 1))]
        for part, fault in bisect(self._parts, self._attempt):
            if len(part) == 1:
                self._emit(record_failure(part[0], *fault))
                self._settle(part)
            if not devices.recover(device):
                shared = dataclasses.replace(task, checkpoint=task.name)
                rest = (dataclasses.replace(shared, jobs=tuple(part)) for part in self._parts)
                self._emit(DeviceLost(tuple(rest)))
                return
        self._release(jobs)

    def _attempt(self, jobs: Sequence[Job]) -> None:
        """Train and store some jobs."""
        started = time.monotonic()
        try:
            with jobs[0].checking_code():
                training = self._train(jobs)
        except NotBatchable as obstacle:
            if not self._vectorise:
                raise
            self._notify(f"{jobs[0].name} goes on one at a time: {obstacle}")
            self._parts[:] = [[job] for part in (jobs, *self._parts) for job in part]
            self._vectorise = False
            return
        how: dict[str, Any] = {"mode": training.mode, "backend": training.stepper.backend}
        how |= {"batch": len(jobs), "seconds": time.monotonic() - started}
        how |= {"continued_at": training.continued_at} if training.continued_at else {}
        if training.obstacle:
            self._notify(f"{jobs[0].name} goes on one at a time: {training.obstacle}")
        all_stored = True
        for index, job in enumerate(jobs):
            try:
                self._emit(self._save(job, training, index, how))
            except UnwritableError as error:  # The checkpoint must stay.
                all_stored = False
                self._emit(Outcome(job.store, job.id, "failed", str(error)))
            except Exception as error:
                self._emit(record_failure(job, *Fault.of(error)))
        if all_stored:
            self._settle(jobs)

    def _settle(self, jobs: Sequence[Job]) -> None:
        self._checkpoints.remove(_checkpoint_of(jobs))
        self._settled.update(job.id for job in jobs)

    def _train(self, jobs: Sequence[Job]) -> Training:
        self._emit(Progress(self._task.name, 0.0, "starting"))
        training = Training(batch_of([job.config for job in jobs], self._vectorise))
        self._resume(jobs, training)
        interval, first = jobs[0].config["hardware"]["checkpoint_seconds"], training.step
        began = saved = time.monotonic()
        reporter = Reporter(self._task.name, jobs, training, self._emit)

        def after_chunk() -> None:
            nonlocal saved
            reporter.after_chunk()
            due = time.monotonic() - saved >= interval
            if training.finished:
                # If we die while storing a compiled batch, its rest must not be redone eagerly.
                due = training.mode == "compiled"
            if due:
                with self._if_possible("A checkpoint"):
                    jobs[0].note_data()
                    ids = [job.id for job in jobs]
                    self._checkpoints.save(_checkpoint_of(jobs), ids, training.snapshot())
                saved = time.monotonic()

        def keep() -> bool:
            if (asked := jobs[0].config["keep_state"]) != "auto":
                return bool(asked)
            seconds = (time.monotonic() - began) * training.step / max(1, training.step - first)
            return bool(training.continued_at) or seconds >= COSTLY_SECONDS * len(jobs)

        training.run(after_chunk, reporter.say, reporter.phase, keep=keep)
        return training

    def _resume(self, jobs: Sequence[Job], training: Training) -> None:
        """Go on from the jobs' checkpoint, or else from shorter runs."""
        ids, load, name = [job.id for job in jobs], self._checkpoints.load, jobs[0].name
        if snapshot := load(_checkpoint_of(jobs), ids) or load(self._task.name, ids):
            training.restore(snapshot)
            where = f"continues from step {training.step}" if training.step else "starts again"
            self._notify(f"{name} {where}")
        shorter = [] if training.step else [shorter_state(job, self._notify) for job in jobs]
        if any(shorter):
            if obstacle := training.extend(shorter, jobs[0].measure.unscored):
                self._notify(
                    f"{name} cannot go on from a shorter run, and starts again: {obstacle}."
                )
            else:
                self._notify(f"{name} continues a shorter run from step {training.step}")

    @contextlib.contextmanager
    def _if_possible(self, what: str) -> Iterator[None]:
        """Go on if the disk refuses a file that only saves time."""
        try:
            yield
        except OSError as error:
            self._notify(f"{what} is not kept. {error}")

    def _release(self, jobs: Sequence[Job]) -> None:
        """Remove the task's checkpoint, unless a run that is still to be finished needs it."""
        newest = self._checkpoints.index()
        held = [run_id for run_id, name in newest.items() if name == self._task.name]
        others = set(held) - {job.id for job in jobs}
        settled = all(job.id in self._settled for job in jobs)
        if settled and all(map(self._store.has_finished, others)):
            self._checkpoints.remove(self._task.name)

    def _save(self, job: Job, training: Training, index: int, how: dict[str, Any]) -> Outcome:
        result = training.result(index)
        summary = {name: values[-1].item() for name, values in result.history.items()}
        summary |= result.summary
        if result.diverged_at is None:
            status = "completed"
            summary["score"] = job.measure.score(result.history, summary)
            if job.measure.score_at == "best" and math.isfinite(summary["score"]):
                step = int(result.history["step"][job.measure.best_row(result.history)])
                summary.setdefault("best_step", step)
                best = training.weights_at(index, step)
                result.final.update({f"best.{name}": array for name, array in best.items()})
            if remark := job.measure.remark(result.history, summary):
                self._notify(f"{job.config['problem']['name']}: {remark}")
        else:
            status, summary["diverged_at"] = "diverged", result.diverged_at
        if (budget := training.batch.budget) and summary["gradient_calls"] > budget:
            self._notify(
                f"{job.name} has spent more than gradient_calls={budget}, since its first step "
                f"alone costs {summary['gradient_calls']} calls. Raise the budget."
            )
        for name, alarm in training.batch.rules[index].alarms.items():
            if summary.get(name):
                self._notify(f"{job.name}: {alarm}; see {name}.")
        record = _record(job, status, summary, **how)
        files = encoding.finished_run(record, result.history, result.final, result.picture)
        self._store.write(job.id, files, replace=job.config["recompute"])
        if status == "completed" and index in training.kept:
            with self._if_possible("A run's state"):
                states_of(job, self._notify).save(job.id, [job.id], training.kept[index])
        return Outcome(job.store, job.id, status)

    def _notify(self, text: str) -> None:
        self._emit(Notice(text))


def _checkpoint_of(jobs: Sequence[Job]) -> str:
    """Part of a batch saves under a name of its own, so that the rest keeps its progress."""
    return digest(sorted(job.id for job in jobs))


def _record(job: Job, status: str, summary: dict[str, float], **how: Any) -> dict[str, Any]:
    hardware = {key: job.config["hardware"][key] for key in ("device", "precision")}
    if job.config["timed"]:
        hardware["machine"] = machine(hardware["device"])
    return job.record(status) | {
        "summary": summary,
        "provenance": provenance() | hardware | how,
    }
