"""What workers tell the sweep. A task is only passed along here, and may be of any kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Progress:
    """A task has done this share of its steps, and is "starting", "compiling" or "training"."""

    task: str
    share: float
    phase: str = "training"


@dataclass(frozen=True)
class Notice:
    """A line for the user."""

    text: str


@dataclass(frozen=True)
class Curves:
    """A run that is still training has these further rows to show in W&B."""

    store: str
    id: str
    rows: list[dict[str, float]]


@dataclass(frozen=True)
class Outcome:
    """A job has ended as "completed", "diverged", "cached" or "failed"."""

    store: str
    id: str
    status: str
    reason: str = ""


@dataclass(frozen=True)
class DeviceLost:
    """A job left the device unusable in this process. The rest of its task needs a new one."""

    rest: tuple[Any, ...]


Event = Progress | Notice | Curves | Outcome | DeviceLost
Emit = Callable[[Event], None]
#: Told of every task's end: with None, or with why it ended before all its jobs had an outcome.
Ended = Callable[[Any, str | None], None]
