"""What can be wrong with a user's code, and where in the user's files it is."""

import sys
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FrameType
from typing import Any

from ncpl.provenance.ownership import is_users


class ProblemError(ValueError):
    """A problem's or a rule's code breaks the contract of its base class."""


class Unsaved(Exception):
    """Why a run keeps no checkpoints."""


class NotBatchable(Exception):
    """Why some runs cannot step together. They can still step one at a time."""


def is_ours(thing: object) -> bool:
    """Say whether a problem or a rule is a built-in one."""
    return type(thing).__module__.startswith("ncpl.")


def headline(error: BaseException) -> str:
    """Return the start of an error's message, on one line."""
    first = str(error).strip().split("\n")[0].split(". ")[0]
    return first[:200] or type(error).__name__


def place_of(error: BaseException) -> str:
    """Return " (file, line n)" for the last of the user's lines that an error passed."""
    return _last_users(traceback.walk_tb(error.__traceback__))


def place_now() -> str:
    """Return the same for the call in progress, up to where the engine made it."""
    frames = []
    for frame, line in traceback.walk_stack(sys._getframe(1)):
        if frame.f_code.co_name in ("take_step", "metrics_at", "_refuse_writes_to_weights"):
            break
        frames.append((frame, line))
    return _last_users(reversed(frames))


def place_of_change(call: Callable[[], object], has_changed: Callable[[], object]) -> str:
    """Run ``call``, and return the place of the user's first line after which ``has_changed``."""
    lines: list[tuple[FrameType, int]] = []
    found: list[str] = []

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        if found or not is_users(frame.f_code.co_filename):
            return None
        if lines and has_changed():
            found.append(_last_users(lines))
        elif event == "line":
            lines[:] = [(frame, frame.f_lineno)]
        elif event == "return" and frame.f_back:
            lines[:] = reversed(list(traceback.walk_stack(frame.f_back)))
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(before)
    return found[0] if found else ""


def _last_users(frames: Iterable[tuple[FrameType, int]]) -> str:
    own = [
        (frame.f_code.co_filename, n) for frame, n in frames if is_users(frame.f_code.co_filename)
    ]
    return f" ({Path(own[-1][0]).name}, line {own[-1][1]})" if own else ""
