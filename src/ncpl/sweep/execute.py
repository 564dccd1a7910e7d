"""Runs one task in this process: engine in, store out, with checkpoints between."""

import dataclasses
import time
import traceback
from collections.abc import Sequence
from typing import Any

import torch

from ncpl.config import devices
from ncpl.config.job import Job, batch_of
from ncpl.config.targets import describe
from ncpl.engine import Training
from ncpl.engine.errors import NotBatchable
from ncpl.store import Store, encoding
from ncpl.store.checkpoints import Checkpoints
from ncpl.store.identity import digest
from ncpl.store.provenance import provenance
from ncpl.store.run import TRACEBACK
from ncpl.sweep.events import DeviceLost, Emit, Notice, Outcome, Progress
from ncpl.sweep.live import Reporter
from ncpl.sweep.machine import machine
from ncpl.sweep.plan import Task


def execute(task: Task, emit: Emit) -> None:
    """Compute and store a task's runs, and emit an outcome for each."""
    store, threads = Store(task.jobs[0].store), torch.get_num_threads()
    torch.set_num_threads(task.jobs[0].config["hardware"]["threads"])
    try:
        # Another sweep may be computing this very batch. Wait for it, and then take its runs.
        with store.lock(task.name):
            pending = []
            for job in task.jobs:
                if not job.config["recompute"] and store.has_finished(job.id):
                    emit(Outcome(job.store, job.id, "cached"))
                else:
                    pending.append(job)
            _Execution(task, store, emit).run(pending)
    finally:
        torch.set_num_threads(threads)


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


class _UnwritableError(Exception):
    """The disk refused a finished run, so its checkpoint must stay."""


class _Execution:
    def __init__(self, task: Task, store: Store, emit: Emit) -> None:
        self._task, self._store, self._emit = task, store, emit
        self._checkpoints = Checkpoints(store, self._notify)
        #: The jobs that need the task's checkpoint no longer.
        self._settled: set[str] = set()

    def run(self, jobs: Sequence[Job]) -> None:
        """Train the jobs. If that raises, halve them until the fault is one job's own."""
        parts = [jobs] if jobs else []
        vectorise = self._task.vectorise
        device = self._task.jobs[0].config["hardware"]["device"]
        while parts:
            part = parts.pop(0)
            try:
                fault = self._attempt(part, vectorise)
            except NotBatchable as obstacle:
                self._notify(f"{part[0].name} goes on one at a time: {obstacle}")
                parts, vectorise = [[job] for own in (part, *parts) for job in own], False
                continue
            if fault is None:
                continue
            if len(part) == 1:
                self._emit(record_failure(part[0], *fault))
                self._checkpoints.remove(_checkpoint_of(part))
                self._settled.add(part[0].id)
            else:
                parts[:0] = [part[: len(part) // 2], part[len(part) // 2 :]]
            if not devices.recover(device):
                shared = dataclasses.replace(self._task, checkpoint=self._task.name)
                rest = (dataclasses.replace(shared, jobs=tuple(part)) for part in parts)
                self._emit(DeviceLost(tuple(rest)))
                return
        self._release(jobs)

    def _attempt(self, jobs: Sequence[Job], vectorise: bool) -> tuple[str, str] | None:
        """Train and store some jobs, or return the fault as text, which keeps no tensor alive."""
        started = time.monotonic()
        try:
            with jobs[0].checking_code():
                training = self._train(jobs, vectorise)
        except Exception as error:
            if vectorise and isinstance(error, NotBatchable):
                raise
            return describe(error), traceback.format_exc()
        how: dict[str, Any] = {"mode": training.mode, "backend": training.stepper.backend}
        how |= {"batch": len(jobs), "seconds": time.monotonic() - started}
        if training.obstacle:
            self._notify(f"{jobs[0].name} goes on one at a time: {training.obstacle}")
        all_stored = True
        for index, job in enumerate(jobs):
            try:
                self._emit(self._save(job, training, index, how))
            except _UnwritableError as error:
                all_stored = False
                self._emit(Outcome(job.store, job.id, "failed", str(error)))
            except Exception as error:
                self._emit(record_failure(job, describe(error), traceback.format_exc()))
        if all_stored:
            self._checkpoints.remove(_checkpoint_of(jobs))
            self._settled.update(job.id for job in jobs)
        return None

    def _train(self, jobs: Sequence[Job], vectorise: bool) -> Training:
        self._emit(Progress(self._task.name, 0.0, "starting"))
        training = Training(batch_of([job.config for job in jobs], vectorise))
        ids, name = [job.id for job in jobs], _checkpoint_of(jobs)
        snapshot = self._checkpoints.load(name, ids) or self._checkpoints.load(self._task.name, ids)
        if snapshot:
            training.restore(snapshot)
            where = f"continues from step {training.step}" if training.step else "starts again"
            self._notify(f"{jobs[0].name} {where}")
        interval = jobs[0].config["hardware"]["checkpoint_seconds"]
        saved = time.monotonic()
        reporter = Reporter(self._task.name, jobs, training, self._emit)

        def after_chunk() -> None:
            nonlocal saved
            reporter.after_chunk()
            due = time.monotonic() - saved >= interval
            if training.finished:
                # If we die while storing a compiled batch, its rest must not be redone eagerly.
                due = training.mode == "compiled"
            if due:
                try:
                    jobs[0].note_data()
                    self._checkpoints.save(name, ids, training.snapshot())
                except OSError as error:
                    self._notify(f"A checkpoint could not be written: {error.strerror}.")
                saved = time.monotonic()

        training.run(
            after_chunk, lambda text: self._notify(f"{jobs[0].name} {text}"), reporter.phase
        )
        return training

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
            if job.measure.score_at == "best":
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
        try:
            files = encoding.finished_run(record, result.history, result.final, result.picture)
            self._store.write(job.id, files, replace=job.config["recompute"])
        except OSError as error:
            raise _UnwritableError(
                f"{job.store} could not be written to: {error.strerror}. "
                "Mend that and repeat the command."
            ) from error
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
