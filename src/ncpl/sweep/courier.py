"""Carries runs to W&B beside the training, which never waits for it.

A thread writes offline runs itself, and hands online ones to the client in a process of its own.
"""

import shlex
import threading
from collections.abc import Callable

from ncpl.config.job import Job
from ncpl.store import Store
from ncpl.store.identity import digest, settings_of, without
from ncpl.sweep.dispatch import Delivery, Dispatcher
from ncpl.tracking.destination import Destination, Receipt
from ncpl.tracking.offline import log_offline
from ncpl.tracking.rows import Row
from ncpl.tracking.view import Heading

#: The latest news of each run, by store and id. None only starts the client.
_Queue = dict[tuple[str, str], Delivery | None]
#: Hydra's own launchers make a courier for each job, and one hint is enough.
_hinted: set[str] = set()


class Courier:
    """Logs live runs first, and the others in the order given.

    If the server or the disk fails, it names the cause once and logs no more.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._dispatcher = Dispatcher(notify)
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._changed = threading.Condition()
        self._closing = self._abandoned = False
        self._urgent: _Queue = {}
        self._waiting: _Queue = {}
        #: The rows so far of each run that is training, by step.
        self._rows: dict[tuple[str, str], dict[float, Row]] = {}

    def expect(self, job: Job) -> None:
        """Start now if the job will need it, so that the client's imports overlap training."""
        if job.config["wandb"]["mode"] == "online":
            self._queue(self._urgent, ("", ""), None)

    def show(self, job: Job, rows: list[Row]) -> None:
        """Show further rows of a run that is training."""
        key, to = (job.store, job.id), Destination(**job.config["wandb"])
        known = self._rows.setdefault(key, {})
        known.update({row["step"]: row for row in rows})
        # This stands in for the stored run's setting, which depends on the data that it will read.
        setting = digest([without(settings_of(job.config), "seed"), job.manifest.edition.salt])
        heading = Heading.of(job, setting, to.tags)
        live = Delivery(job.store, job.id, to, heading, list(known.values()))
        self._queue(self._urgent, key, live)

    def add(self, job: Job) -> None:
        """Log a job's stored run, unless that is done already or W&B is disabled."""
        key, to = (job.store, job.id), Destination(**job.config["wandb"])
        if to.mode != "disabled":
            was_live = self._rows.pop(key, None) is not None
            stored = Delivery(job.store, job.id, to, recheck=was_live or job.config["recompute"])
            self._queue(self._urgent if was_live else self._waiting, key, stored)

    def finish(self, waiting: Callable[[int], None]) -> None:
        """Wait for the backlog, telling ``waiting`` its length now and then."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        while self._thread.is_alive():
            waiting(len(self._urgent) + len(self._waiting) + 1)
            self._thread.join(0.5)
        self.abandon()

    def abandon(self) -> None:
        """Stop at once. The next sweep logs what is left."""
        with self._changed:
            self._abandoned = True
            self._changed.notify()
        self._dispatcher.stop()

    def _queue(self, queue: _Queue, key: tuple[str, str], news: Delivery | None) -> None:
        with self._changed:
            queue[key] = news
            self._changed.notify()
        if self._thread.ident is None:
            self._thread.start()

    def _carry(self) -> None:
        try:
            while queue := self._next_queue():
                with self._changed:
                    delivery = queue.pop(next(iter(queue)))
                self._deliver(delivery)
            if not self._abandoned:
                self._dispatcher.close()
        except Exception as error:
            if not self._abandoned:
                self._notify(
                    f"W&B logging stopped: {str(error).rstrip('.')}. "
                    "The runs are safe in the store; repeat the command, or use ncpl upload."
                )

    def _next_queue(self) -> _Queue:
        """Wait for work, and return the queue that has it. An empty one means the end."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._urgent or self._waiting or self._closing or self._abandoned
            )
            return {} if self._abandoned else self._urgent or self._waiting

    def _deliver(self, delivery: Delivery | None) -> None:
        if delivery is None or delivery.heading is not None:
            self._dispatcher.send(delivery)
            return
        store, to = Store(delivery.store), delivery.to
        run = store.find(delivery.id)
        if run is None:
            return
        if to.mode == "online":
            if delivery.recheck or not Receipt(store, run.id, to).covers(run):
                self._dispatcher.send(delivery)
        elif log_offline(store, run, to):
            self._hint(store, to)

    def _hint(self, store: Store, to: Destination) -> None:
        project, root = f"{to.entity or 'ENTITY'}/{to.project}", str(store.root)
        command = shlex.join(["ncpl", "upload", project, "--store", root])
        if command not in _hinted:
            _hinted.add(command)
            self._notify(f"W&B is offline. To see the runs there: {command}")
