"""Carries stored runs to W&B from a process of its own, so that training never waits for it."""

import queue
import threading
from collections.abc import Callable
from typing import Any

from ncpl.config.job import Job
from ncpl.sweep.worker import Worker
from ncpl.tracking.destination import Delivery, Destination, undelivered

_PATIENCE_SECONDS = 90


class Courier:
    """Logs jobs in the order given. After a failure it names the cause once and logs no more."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._queue: queue.SimpleQueue[Delivery | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._worker: Worker | None = None
        self._abandoned = False
        self.backlog = 0

    def expect(self, job: Job) -> None:
        """Start the process now if the job will need it, so that its imports overlap training."""
        if self._worker is None and job.config["wandb"]["mode"] != "disabled":
            self._worker = Worker()
            self._thread.start()

    def add(self, job: Job) -> None:
        """Log a job's stored run, unless that is done already or W&B is disabled."""
        delivery = Delivery(job.store, job.id, Destination(**job.config["wandb"]))
        if delivery.destination.mode != "disabled" and undelivered(delivery):
            self.expect(job)
            self.backlog += 1
            self._queue.put(delivery)

    def finish(self, waiting: Callable[[int], None]) -> None:
        """Wait for the backlog, telling ``waiting`` its length now and then."""
        self._queue.put(None)
        while self._thread.is_alive():
            waiting(self.backlog)
            self._thread.join(0.5)
        self.abandon()

    def abandon(self) -> None:
        """Stop at once. The next sweep logs what is left."""
        if self._worker is not None and not self._abandoned:
            self._abandoned = True
            self._worker.stop()

    def _carry(self) -> None:
        assert self._worker is not None
        self._worker.submit(_deliver, None)
        fault = self._answer(self._worker)
        while not fault:
            delivery = self._queue.get()
            self._worker.submit(_deliver, delivery)
            fault = self._answer(self._worker)
            if delivery is None:
                break
            self.backlog -= 1
        if fault and not self._abandoned:
            cause = fault.strip().splitlines()[-1].removeprefix("ncpl.errors.InputError: ")
            self._notify(
                f"W&B logging stopped: {cause} "
                "The runs are safe in the store; repeat the command, or use ncpl upload."
            )

    @staticmethod
    def _answer(worker: Worker) -> Any:
        try:
            if worker.connection.poll(_PATIENCE_SECONDS):
                return worker.connection.recv()
        except (EOFError, OSError, TypeError):
            return "its process died."
        return f"no answer in {_PATIENCE_SECONDS} s."


def _deliver(delivery: Delivery | None, emit: object) -> None:
    """Runs in the courier's process. None loads, or flushes, the client."""
    from ncpl.tracking import client, logging

    if delivery is None:
        client.close()
    else:
        logging.deliver(delivery)
