"""What a sweep shows while it runs: notices, each once, and a line with what is happening."""

import contextlib
import contextvars
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from tqdm import tqdm

from ncpl.sweep.events import Progress

if TYPE_CHECKING:
    from ncpl.sweep.tasks import Task

_TICK_SECONDS = 0.25
_LOG_SECONDS = 30
#: An estimate needs this much training behind it.
_SAMPLE_SECONDS = 3


class Meter:
    """How far some tasks have come, each weighed by its expected time."""

    def __init__(self, tasks: Sequence["Task"]) -> None:
        total = sum(task.seconds for task in tasks)
        self._weights = {task.name: task.seconds / total for task in tasks}
        self._shares: dict[str, float] = {}
        self._phases: dict[str, str] = {}
        self._done = 0.0
        #: The part of that which was trained while we watched, and the time that this took.
        self._trained, self._seconds, self._noted = 0.0, 0.0, 0.0

    def note(self, progress: Progress, now: float) -> None:
        """Take a task's report. Its last has the phase "ended"."""
        task, before = progress.task, self._shares.get(progress.task, 0.0)
        self._shares[task] = max(before, progress.share)
        gained = (self._shares[task] - before) * self._weights.get(task, 0.0)
        self._done += gained
        if "training" in self._phases.values():
            self._seconds += now - self._noted
        if self._phases.get(task) == "training":  # Otherwise it came from a checkpoint.
            self._trained += gained
        self._noted, self._phases[task] = now, progress.phase
        if progress.phase == "ended":
            del self._phases[task]

    def phases(self) -> str:
        """Say what the tasks at hand are doing."""
        return " and ".join(sorted(set(self._phases.values()))) or "waiting to start"

    def left(self) -> float:
        """Return the seconds that are left, or 0 if there are no grounds for an estimate yet."""
        is_known = self._seconds >= _SAMPLE_SECONDS and self._trained > 0
        return max(0.0, 1 - self._done) * self._seconds / self._trained if is_known else 0.0

    def line(self, elapsed: float) -> str:
        """Return the bar, with the time left once there are grounds for an estimate."""
        share = min(self._done, 1.0)
        times = f"{tqdm.format_interval(elapsed)} spent"
        if left := self.left():
            times += f", about {tqdm.format_interval(left)} left"
        bar = "#" * int(12 * share)
        return f"{int(100 * share):3}% [{bar:<12}] {times}"


class Display:
    """Writes to standard error. A log file gets the progress line every half minute."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._meter: Meter | None = None
        self._status = ""
        self._began = self._logged = time.monotonic()
        self._width = 0  # Of the line that is on the terminal.
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._ticker = threading.Thread(
            target=contextvars.copy_context().run, args=[self._tick], daemon=True
        )
        self._ticker.start()

    def say(self, text: str) -> None:
        """Print a line, unless it was printed before."""
        with self._lock:
            if text and text not in self._said:
                self._said.add(text)
                self._draw("")
                print(text, file=sys.stderr)

    def busy(self, status: str) -> None:
        """Show a few words, and no bar. Without words, show nothing."""
        with self._lock:
            self._meter, self._status = None, status
            if not status:
                self._draw("")

    def begin(self, tasks: Sequence["Task"]) -> None:
        """Start a bar for these tasks."""
        with self._lock:
            self._meter = Meter(tasks)

    def advance(self, progress: Progress) -> None:
        """Note how far a task has come."""
        with self._lock:
            if self._meter is not None:
                self._meter.note(progress, time.monotonic())

    def show(self, status: str) -> None:
        """Put a few words beside the bar."""
        self._status = status

    def close(self) -> None:
        """Remove the line."""
        self._closed.set()
        self._ticker.join()
        self._draw("")

    def _tick(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                now = time.monotonic()
                is_long = self._logged == self._began and self._meter and self._meter.left() > 60
                if sys.stderr.isatty() or _is_notebook():
                    self._draw(self._line(now))
                elif self._status and (is_long or now - self._logged > _LOG_SECONDS):
                    self._logged = now
                    print(self._line(now), file=sys.stderr)

    def _line(self, now: float) -> str:
        elapsed = now - self._began
        if self._meter is not None:
            return f"{self._meter.line(elapsed)}, {self._status}, {self._meter.phases()}"
        return f"{tqdm.format_interval(elapsed)} spent, {self._status}" if self._status else ""

    def _draw(self, line: str) -> None:
        line = line[: shutil.get_terminal_size().columns - 1]
        if line or self._width:
            print(f"\r{line:<{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(line)


def _is_notebook() -> bool:
    """A kernel's output is no terminal, but it too rewrites a line after a carriage return."""
    return type(sys.stderr).__module__.startswith("ipykernel.")


@contextlib.contextmanager
def doing(status: str) -> Iterator[None]:
    """Show a few words and the time while something is done before a sweep has begun."""
    with contextlib.closing(Display()) as display:
        display.busy(status)
        yield
