"""A worker process, from both sides. It dies with its parent, and takes its children along.

``multiprocessing`` would import the user's main script again, and its pools either hang or break
as a whole when one worker is killed.
"""

import atexit
import contextlib
import functools
import gc
import io
import multiprocessing
import os
import pdb
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import Any

_EXIT_SECONDS = 30  # For a user's atexit functions.


def is_posix() -> bool:
    """Say whether this system has what workers need: process groups and inherited pipes."""
    return os.name == "posix" and sys.platform != "win32" and hasattr(os, "killpg")


class Worker:
    """Calls ``function(argument, emit)`` in another process, one call at a time.

    ``connection`` yields what the call emits, and then None, or a string if it raised.
    """

    def __init__(self, threads: int = 1, environment: Mapping[str, str] | None = None) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        counts = dict.fromkeys(
            ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)
        )
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
            env={**os.environ, **counts, **(environment or {})},
            process_group=0,
        )
        theirs.close()
        self.connection.send(sys.path)

    def submit(self, function: Callable[..., None], argument: Any) -> None:
        """Start a call. If the worker is dead, reading ``connection`` will say so."""
        with contextlib.suppress(OSError):
            self.connection.send((function, argument))

    def release(self) -> None:
        """Let an idle worker exit as any program does, which runs ``atexit`` and flushes files."""
        self.connection.close()

    def wait(self) -> None:
        """Wait for a released worker to exit. Follow this with ``stop``."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)

    def stop(self) -> str:
        """Kill the process and its children, and describe how it ended."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()
        self.connection.close()
        code = self._process.returncode
        return f"killed by {signal.Signals(-code).name}" if code < 0 else f"exit code {code}"


def _serve(connection: Connection) -> None:
    gc.set_threshold(100_000)  # As in the command line: imports are much faster.
    atexit.register(gc.freeze)
    threading.Thread(target=_die_with_parent, args=[os.dup(0)], daemon=True).start()
    with open(
        os.devnull, "rb"
    ) as nothing:  # Code that asks for input must fail, and not wait for ever.
        os.dup2(nothing.fileno(), 0)
    if isinstance(sys.stdout, io.TextIOWrapper):  # What was printed must survive a kill.
        sys.stdout.reconfigure(line_buffering=True)
    pdb.set_trace = lambda **_: _say_how_to_debug()  # breakpoint() calls it too.
    with contextlib.suppress(EOFError, ConnectionError):
        sys.path[:] = connection.recv()
        while True:
            function, argument = connection.recv()
            try:
                function(argument, connection.send)
            except Exception:
                connection.send(traceback.format_exc())
            else:
                connection.send(None)


@functools.cache
def _say_how_to_debug() -> None:
    print(
        "A breakpoint was skipped, because a worker process has no terminal. "
        "To stop there, add hardware.workers=0.",
        file=sys.stderr,
    )


def _die_with_parent(pipe: int) -> None:
    while os.read(pipe, 1):  # The parent holds the other end, and never writes.
        pass
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
