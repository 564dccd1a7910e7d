"""Runs W&B's client for the courier: in a process of its own, or without POSIX in this one."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ncpl.errors import InputError
from ncpl.store import Store
from ncpl.sweep.events import Emit, Event, Notice
from ncpl.sweep.worker import Worker, is_posix
from ncpl.tracking.destination import Destination, time_limit
from ncpl.tracking.rows import Row
from ncpl.tracking.view import Heading

if TYPE_CHECKING:
    from ncpl.tracking.online import Sender


@dataclass(frozen=True)
class Delivery:
    """A run on its way to W&B: the stored one, or with a heading its rows so far."""

    store: str
    id: str
    to: Destination
    heading: Heading | None = None
    rows: list[Row] = field(default_factory=list)
    #: Whether to ask the server even if the store has a receipt.
    recheck: bool = False


class Dispatcher:
    """Each call waits for the client, and raises ``InputError`` if it fails or falls silent."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._worker: Worker | None = None
        self._used = self._stopped = False
        self._lock = threading.Lock()

    def send(self, delivery: Delivery | None) -> None:
        """Deliver a run. None only starts the client."""
        self._used = True
        self._call(_send, delivery)

    def close(self) -> None:
        """Wait until all has arrived, or is known to be missing."""
        if self._used:
            self._call(_close, None)

    def stop(self) -> None:
        """End the client's process at once. Any thread may call this."""
        with self._lock:
            if self._worker is not None and not self._stopped:
                self._worker.stop()
            self._stopped = True

    def _call(self, function: Callable[..., None], delivery: Delivery | None) -> None:
        if not is_posix():
            function(delivery, self._take)
            return
        with self._lock:
            if self._stopped:
                return
            worker = self._worker = self._worker or Worker()
        worker.submit(function, delivery)
        # The client has limits of its own. This one is for when it fails to keep them.
        patience = 2 * (
            time_limit("WANDB_INIT_TIMEOUT", 30) + time_limit("WANDB_FINISH_TIMEOUT", 60)
        )
        while True:
            try:
                if not worker.connection.poll(patience):
                    raise InputError(f"no answer in {patience:.0f} s.")
                message = worker.connection.recv()
            except (EOFError, OSError) as error:
                raise InputError("its process died.") from error
            if message is None:
                return
            if isinstance(message, str):
                last_line = message.strip().splitlines()[-1]
                raise InputError(last_line.removeprefix("ncpl.errors.InputError: "))
            self._take(message)

    def _take(self, event: Event) -> None:
        if isinstance(event, Notice) and event.text:
            self._notify(event.text)


# The rest runs where the client does.
_session = contextlib.ExitStack()
_sender: "Sender | None" = None


def _send(delivery: Delivery | None, emit: Emit) -> None:
    global _sender
    from ncpl.tracking import client
    from ncpl.tracking.online import Sender

    if _sender is None:
        _session.enter_context(client.session())
        _sender = Sender(lambda text: emit(Notice(text)))
    try:
        client.connect()
        if delivery is None:
            return
        store = Store(delivery.store)
        if delivery.heading is not None:
            _sender.show(store, delivery.id, delivery.heading, delivery.rows, delivery.to)
        elif run := store.find(delivery.id):
            _sender.send(store, run, delivery.to)
    except Exception:
        if not is_posix():  # A process of its own is simply ended.
            _sender = None
            _session.close()
        raise


def _close(_: None, emit: Emit) -> None:
    global _sender
    sender, _sender = _sender, None
    with _session:
        for _ in sender.settle() if sender else ():
            emit(Notice(""))  # A sign of life.
