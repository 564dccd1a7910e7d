"""Keeps a W&B project equal to a store: live rows first, then each run whole, then a check."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import wandb
from filelock import FileLock, Timeout

from ncpl.errors import InputError
from ncpl.store import Run, Store
from ncpl.tracking import client, remote, view
from ncpl.tracking.destination import Destination, Receipt, time_limit, wandb_root
from ncpl.tracking.rows import Row, holds, same

_MOST_NAMED = 20
_MOST_TIMEOUTS = 3  # In a row. Then the server is at fault, and not the runs.


@dataclass
class _Stream:
    """A W&B run that is open."""

    tracked: wandb.Run
    #: How many rows it has, and the last of them.
    count: int
    last: dict[str, Any] | None

    def leads_to(self, run: Run) -> bool:
        return self.last is None or run.status == "failed" or holds(run.history, self.last)

    def extend(self, rows: list[Row]) -> None:
        for row in rows:
            is_new = self.last is None or row["step"] > self.last["step"]
            if is_new and row["step"] >= self.tracked.starting_step:
                self.tracked.log(row, step=int(row["step"]), commit=True)
                self.count, self.last = self.count + 1, row


class Sender:
    """Use it within ``client.session``, and end with ``settle``.

    A fault of one run is told to ``notify`` and counted in ``undelivered``. A fault of the server
    raises ``InputError``.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        self.undelivered = 0
        self._notify = notify
        self._live: dict[tuple[str, str], _Stream | None] = {}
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
        stream = self._live[key]
        if stream is not None and _continues(rows, stream.last):
            stream.extend(rows)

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
        for store, run, to in self._deferred:
            if not self._claim(store, run.id, time_limit("WANDB_FINISH_TIMEOUT", 60)):
                self._notify("Another sweep is still logging some of these runs to W&B.")
                break
            self.send(store, store.find(run.id) or run, to)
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
        stream: _Stream | None,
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
                receipt.write(run, fitting[-1].id)
                return False
            receipt.remove()
            stream = self._open(store, run.id, view.Heading.of(run, to.tags), to, remotes, fitting)
        wandb_id = stream.tracked.id
        self._complete(stream, run, to)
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
    ) -> _Stream:
        """Resume the newest of ``resumable``, or begin a run whose id is not among ``remotes``."""
        folder, other_id = wandb_root(store), f"{run_id}-{secrets.token_hex(3)}"
        if resumable:
            found = resumable[-1]
            tracked = client.start(folder, to, found.id, heading)
            stream = _Stream(tracked, found.historyLineCount, remote.last_row(found))
        else:
            try:
                tracked = client.start(folder, to, other_id if remotes else run_id, heading)
            except client.ERRORS as error:
                if not client.was_deleted(error):
                    raise
                tracked = client.start(folder, to, other_id, heading)
                self._notify(
                    f"Run {run_id} was deleted in W&B, which never reuses an id. "
                    f"It is there again as {other_id}."
                )
            stream = _Stream(tracked, 0, None)
        self._notify(f"W&B: {tracked.project_url}")
        return stream

    @staticmethod
    def _complete(stream: _Stream, run: Run, to: Destination) -> None:
        tracked, exit_code = stream.tracked, 1
        try:
            stream.extend(view.rows_of(run, to.points))
            for file in view.files_of(run):
                tracked.save(file, base_path=run.path, policy="end", glob=False)
            tracked.summary.update(view.summary_of(run, stream.count))
            exit_code = int(run.status == "failed")
        finally:
            tracked.finish(exit_code=exit_code)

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


def _continues(rows: list[Row], last: dict[str, Any] | None) -> bool:
    """Say whether these rows pass through the last one that was sent."""
    return last is None or any(row["step"] == last["step"] and same(row, last) for row in rows)
