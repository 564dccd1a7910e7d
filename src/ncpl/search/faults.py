"""Finds which of some runs raise, when they step together."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from ncpl.config.targets import describe

T = TypeVar("T")


class Fault(NamedTuple):
    """An error as text, which keeps no tensor alive."""

    reason: str
    details: str

    @classmethod
    def of(cls, error: Exception) -> "Fault":
        return cls(describe(error), "".join(traceback.format_exception(error)))


def bisect(
    parts: list[Sequence[T]],
    attempt: Callable[[Sequence[T]], None],
    fatal: tuple[type[Exception], ...] = (),
) -> Iterator[tuple[Sequence[T], Fault]]:
    """Attempt the parts in turn, and yield each that raises. Its halves then take its place."""
    while parts:
        part = parts.pop(0)
        try:
            attempt(part)
            continue
        except fatal:
            raise
        except Exception as error:
            fault = Fault.of(error)
        if half := len(part) // 2:
            parts[:0] = [part[:half], part[half:]]
        yield part, fault
