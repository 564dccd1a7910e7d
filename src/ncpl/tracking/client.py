"""Starts the W&B client quietly, and fails fast where it would prompt or retry for minutes."""

import contextlib
import functools
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import wandb
from wandb.sdk.lib.service.service_connection import WandbApiFailedError

from ncpl.errors import InputError
from ncpl.tracking.destination import Destination, time_limit
from ncpl.tracking.view import Heading

_Answer = TypeVar("_Answer")

ERRORS = (wandb.Error, WandbApiFailedError, ValueError, TimeoutError)
LATE = "no answer in time"
_PASSING = (LATE, "HTTP 429", "HTTP 500", "HTTP 502", "HTTP 503", "HTTP 504")
_LEAST_SECONDS_TO_END = 5
#: These describe one run, or another program's session. Our runs name themselves.
_NOT_OURS = (
    *("MODE", "DISABLED", "RUN_ID", "SWEEP_ID", "SWEEP_PARAM_PATH", "LAUNCH", "CONFIG_PATHS"),
    *("RESUME", "RESUME_FROM", "FORK_FROM", "SERVICE"),
)


@contextlib.contextmanager
def session() -> Iterator[None]:
    """Hide the variables that would misdirect the client. At the end, stop its helper process."""
    patience = max(_LEAST_SECONDS_TO_END, time_limit("WANDB_HTTP_TIMEOUT", 10))
    names = [f"WANDB_{name}" for name in _NOT_OURS]
    hidden = {name: os.environ.pop(name) for name in names if name in os.environ}
    try:
        yield
    finally:
        connect.cache_clear()
        # After a request has timed out, the helper now and then misses the order to stop, and
        # teardown waits for ever. Left alone, the helper ends with this process.
        ending = threading.Thread(target=wandb.teardown, daemon=True)
        ending.start()
        ending.join(patience)
        os.environ.update(hidden)


@functools.cache
def connect() -> wandb.Api:
    """Return the API, once the server has answered and accepted the key."""
    with explained("log in to"):
        if not wandb.login(prompt=False, verify=False):
            raise InputError("No W&B API key was found. Run wandb login, or set WANDB_API_KEY.")
        return wandb.Api(timeout=int(time_limit("WANDB_HTTP_TIMEOUT", 10)))


def reason(error: Exception) -> str:
    """Return a client's error in a few words."""
    cause = error if isinstance(error, WandbApiFailedError) else error.__cause__
    if status := getattr(getattr(cause, "response", None), "http_status", 0):
        return f"HTTP {status}"
    text = " ".join(str(error).split())
    late = (
        isinstance(error, TimeoutError) or "respond in time" in text or "timed out" in text.lower()
    )
    return LATE if late else text


def was_deleted(error: Exception) -> bool:
    """Say whether W&B refused a run's id because a deleted run had it."""
    return bool(re.search(r"previously created and deleted|\b409\b", f"{error} {reason(error)}"))


@contextlib.contextmanager
def explained(action: str) -> Iterator[None]:
    """Turn the client's errors into one line that names the server and a remedy."""
    try:
        yield
    except ERRORS as error:
        why = reason(error)
        refused = why in ("HTTP 401", "HTTP 403") or "API key" in why
        remedy = "Run wandb login --relogin" if refused else "Check the network and WANDB_BASE_URL"
        server = wandb.setup().settings.base_url
        raise InputError(f"Could not {action} W&B at {server} ({why}). {remedy}.") from error


def entity_of(to: Destination) -> str:
    """Return the destination's entity, or the user's default."""
    api = connect()
    with explained("ask for your entity at"):
        return to.entity or str(api.default_entity)


def listed(to: Destination, prefix: str = "") -> list[Any] | None:
    """Return the runs whose id starts with ``prefix``, or None if there is no such project."""
    api, path = connect(), f"{entity_of(to)}/{to.project}"
    filters = {"name": {"$regex": f"^{prefix}"}} if prefix else {}

    def ask() -> list[Any] | None:
        api.flush()
        try:
            found = api.runs(path, filters, per_page=200, lazy=False)
            return [run for run in found if run.id.startswith(prefix)]
        except ERRORS as error:
            if "Could not find project" in str(error):
                return None
            raise

    with explained("list the runs of"):
        return patiently(ask)


def files(remote: Any, names: list[str]) -> list[Any]:
    """Return those of these files that a run on the server has."""
    found = patiently(lambda: list(remote.files(names)))
    return [file for file in found if file.name in names and file.size]  # It lists absent ones too.


def patiently(ask: Callable[[], _Answer]) -> _Answer:
    """Ask a server that has answered before, and wait out a rate limit or a short outage."""
    deadline = time.monotonic() + time_limit("WANDB_FINISH_TIMEOUT", 60)
    while True:
        try:
            return ask()
        except ERRORS as error:
            if reason(error) not in _PASSING or time.monotonic() > deadline:
                raise
        time.sleep(1)


def start(folder: Path, to: Destination, wandb_id: str, heading: Heading) -> wandb.Run:
    """Begin or resume a W&B run that records only what it is given."""
    settings = wandb.Settings(
        silent=True,
        console="off",
        disable_git=True,
        disable_code=True,
        disable_job_creation=True,
        x_disable_meta=True,
        x_disable_stats=True,
        x_disable_machine_info=True,
        x_save_requirements=False,
        x_skip_transaction_log=True,  # The store is the record.
        x_file_stream_transmit_interval=time_limit("WANDB_X_FILE_STREAM_TRANSMIT_INTERVAL", 5),
        init_timeout=time_limit("WANDB_INIT_TIMEOUT", 30),
        finish_timeout=time_limit("WANDB_FINISH_TIMEOUT", 60),
        finish_timeout_raises=True,
        stop_fn=lambda: None,  # W&B is a view: its stop button would only end the logging.
    )
    return wandb.init(
        dir=folder,
        mode="online",
        entity=entity_of(to),
        project=to.project,
        id=wandb_id,
        resume="allow",
        reinit="create_new",
        allow_val_change=True,
        settings=settings,
        **vars(heading),
    )
