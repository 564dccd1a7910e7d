"""Keeps a W&B project equal to a store: live rows first, then each run whole, then a check."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from filelock import FileLock, Timeout

from ncpl.errors import InputError
from ncpl.store import Run, Store
from ncpl.tracking import client, remote, view
from ncpl.tracking.destination import Destination, Receipt, time_limit, wandb_root
from ncpl.tracking.rows import Row
from ncpl.tracking.stream import Stream

_MOST_NAMED = 20
_MOST_TIMEOUTS = 3  # In a row. Then the server is at fault, and not the runs.


class Sender:
    """Use it within ``client.session``, and end with ``settle``.

    A fault of one run is told to ``notify`` and counted in ``undelivered``. A fault of the server
    raises ``InputError``.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        self.undelivered = 0
        self._notify = notify
        self._live: dict[tuple[str, str], Stream | None] = {}
        self._locks: dict[tuple[str, str], FileLock] = {}
        self._unconfirmed: list[tuple[Store, Run, Destination, str]] = []
        self._deferred: list[tuple[Store, Run, Destination]] = []
        self._timeouts = 0

    def show(
        self, store: Store, run_id: str, heading: view.Heading, rows: list[Row], to: Destination
    ) -> None:
        """Show the rows that a run has so far, if it is live or there is room for it."""
        key = (str(store.root), run_id)
        if key not in self._live:
            if len(self._live) >= to.live or not self._claim(store, run_id):
                return
            self._live[key] = None  # If it cannot be opened now, it gets another try at its end.
            remotes = client.listed(to, run_id) or []
            resumable = [r for r in remote.current(remotes) if remote.is_open(r)]
            with contextlib.suppress(*client.ERRORS):
                opened = self._open(store, run_id, heading, to, remotes, resumable)
                self._live[key] = opened
                opened.tracked.summary["status"] = "running"
        if stream := self._live[key]:
            stream.follow(rows)

    def send(
        self, store: Store, run: Run, to: Destination, listed: list[Any] | None = None
    ) -> bool:
        """Bring W&B's copy of a stored run up to date, and say whether it needed anything.

        ``listed`` holds the project's runs whose ids start with this one's, if these are known.
        """
        key = (str(store.root), run.id)
        if not self._claim(store, run.id):
            self._deferred.append((store, run, to))  # Another sweep is sending it.
            return False
        try:
            sent = self._send(store, run, to, self._live.pop(key, None), listed)
        except client.ERRORS as error:
            why = client.reason(error)
            self._give_up(run, why)
            self._timeouts = self._timeouts + 1 if why == client.LATE else 0
            if self._timeouts >= _MOST_TIMEOUTS:
                raise InputError(
                    f"W&B gave no answer in time, {_MOST_TIMEOUTS} runs in a row."
                ) from error
            return True
        finally:
            self._locks.pop(key).release()
        self._timeouts = 0
        return sent

    def settle(self) -> Iterator[None]:
        """Close what is open, and wait a little for late arrivals. Yields as a sign of life."""
        for stream in filter(None, self._live.values()):  # These never reached the store.
            with contextlib.suppress(*client.ERRORS):
                stream.tracked.finish(exit_code=1)
            yield
        self._live.clear()
        while self._locks:
            self._locks.popitem()[1].release()
        patience = time_limit("WANDB_FINISH_TIMEOUT", 60)
        for store, run, to in self._deferred:
            if self._claim(store, run.id, patience):
                self.send(store, store.find(run.id) or run, to)
            else:
                self._give_up(run, "another sweep is still logging it")
                patience = 0
            yield
        deadline = time.monotonic() + time_limit("WANDB_HTTP_TIMEOUT", 10)
        for store, run, to, wandb_id in self._unconfirmed:
            missing = self._confirm(store, run, to, wandb_id)
            while missing and time.monotonic() < deadline:
                time.sleep(1)
                missing = self._confirm(store, run, to, wandb_id)
            if missing:
                self._give_up(run, f"missing: {', '.join(missing)}")
            yield
        if self.undelivered > _MOST_NAMED:
            self._notify(f"In all, {self.undelivered} runs did not reach W&B whole.")

    def _send(
        self,
        store: Store,
        run: Run,
        to: Destination,
        stream: Stream | None,
        remotes: list[Any] | None,
    ) -> bool:
        receipt, spoilt = Receipt(store, run.id, to), None
        if stream and not stream.leads_to(run):  # It was trained again, and to other numbers.
            stream.tracked.finish(exit_code=1)
            spoilt, stream = stream.tracked.id, None
        if remotes is None:
            remotes = client.listed(to, run.id) or []
        current = remote.current(remotes)
        if stream is None:
            fitting = [r for r in current if r.id != spoilt and remote.can_become(r, run)]
            if fitting and not remote.lacks(fitting[-1], run):
                self._supersede(current, fitting[-1].id)
                remote.regroup(fitting[-1], run)
                receipt.write(run, fitting[-1].id)
                return False
            receipt.remove()
            heading = view.Heading.of(run, run.setting, to.tags)
            stream = self._open(store, run.id, heading, to, remotes, fitting)
        wandb_id = stream.tracked.id
        stream.complete(run, to.points)
        self._supersede(current, wandb_id)
        if self._confirm(store, run, to, wandb_id):
            self._unconfirmed.append((store, run, to, wandb_id))
        return True

    def _open(
        self,
        store: Store,
        run_id: str,
        heading: view.Heading,
        to: Destination,
        remotes: list[Any],
        resumable: list[Any],
    ) -> Stream:
        """Resume the newest of ``resumable``, or begin a run whose id is not among ``remotes``."""
        folder = wandb_root(store)
        if resumable:
            stream = Stream.resume(folder, to, heading, resumable[-1])
        else:
            stream = Stream.begin(folder, to, heading, run_id, bool(remotes), self._notify)
        self._notify(f"W&B: {stream.tracked.project_url}")
        return stream

    @staticmethod
    def _supersede(current: list[Any], wandb_id: str) -> None:
        for other in current:
            if other.id != wandb_id:
                remote.supersede(other)

    @staticmethod
    def _confirm(store: Store, run: Run, to: Destination, wandb_id: str) -> list[str]:
        """Write the receipt if the server has all of the run. Otherwise name what it lacks."""
        found = [r for r in client.listed(to, wandb_id) or [] if r.id == wandb_id]
        try:
            missing = remote.lacks(found[0], run) if found else ["the run"]
            if not missing:
                remote.regroup(found[0], run)
        except client.ERRORS as error:
            missing = [f"its list of files, {client.reason(error)}"]
        if not missing:
            Receipt(store, run.id, to).write(run, wandb_id)
        return missing

    def _claim(self, store: Store, run_id: str, seconds: float = 0) -> bool:
        key = (str(store.root), run_id)
        if key not in self._locks:
            lock = store.lock(f"wandb-{run_id}")
            try:
                lock.acquire(timeout=seconds)
            except Timeout:
                return False
            self._locks[key] = lock
        return True

    def _give_up(self, run: Run, why: str) -> None:
        self.undelivered += 1
        if self.undelivered <= _MOST_NAMED:
            self._notify(
                f"Run {run.id} did not reach W&B whole ({why}). "
                "The next sweep, or ncpl upload, sends it again."
            )
