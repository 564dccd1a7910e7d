"""Reports on a batch while it trains: its progress, and the curves of its first few runs."""

import time
from collections.abc import Sequence

from ncpl.config.job import Job
from ncpl.engine import Training
from ncpl.sweep.events import Curves, Emit, Notice, Progress
from ncpl.tracking.rows import chart_rows

_PROGRESS_SECONDS = 0.2
_FEW_STEPS, _NOTICED_SECONDS = 3, 1
_CURVES_SECONDS = 2.0  # A run that ends sooner than this just arrives whole.


def advice(job: Job, training: Training) -> str | None:
    """Say what to do if a job's metrics will take long, and longer than its steps."""
    steps, metrics = training.forecast()
    if training.step < _FEW_STEPS or metrics <= max(steps, _NOTICED_SECONDS):
        return None
    remedy = "raise eval_every" if job.config["eval_every"] else "add eval_every=100, say"
    return (
        f"problem={job.config['problem']['name']} spends most of its time on its metrics. "
        f"To take them less often, {remedy}."
    )


class Reporter:
    """Give ``say`` and ``phase`` to ``Training.run``, and call ``after_chunk`` from its hook."""

    def __init__(self, task: str, jobs: Sequence[Job], training: Training, emit: Emit) -> None:
        self._task, self._training, self._emit = task, training, emit
        self._job, self._advice = jobs[0], ""
        online = [(i, job) for i, job in enumerate(jobs) if job.config["wandb"]["mode"] == "online"]
        self._watched = online[: jobs[0].config["wandb"]["live"]]
        self._sent = {index: 0 for index, _ in self._watched}
        self._progress_at = self._curves_at = time.monotonic()

    def say(self, text: str) -> None:
        self._emit(Notice(f"{self._job.name} {text}"))

    def phase(self, text: str) -> None:
        share = self._training.step / (self._training.batch.steps + 1)
        self._emit(Progress(self._task, share, text))
        self._progress_at = time.monotonic()

    def after_chunk(self) -> None:
        now = time.monotonic()
        if now - self._progress_at > _PROGRESS_SECONDS:
            self.phase("training")
            if not self._advice and (text := advice(self._job, self._training)):
                self._advice = text
                self._emit(Notice(text))
        if now - self._curves_at > _CURVES_SECONDS and not self._training.finished:
            self._curves_at = now
            for index, job in self._watched:
                self._send_curves(index, job)

    def _send_curves(self, index: int, job: Job) -> None:
        config = job.config
        rows = chart_rows(self._training.history(index), config["steps"], config["wandb"]["points"])
        if len(rows) > self._sent[index]:
            self._emit(Curves(job.store, job.id, rows[self._sent[index] :]))
            self._sent[index] = len(rows)
