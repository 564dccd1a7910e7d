"""Annotations that say which values a setting may take, and the check that enforces them."""

import dataclasses
import difflib
import functools
import math
import numbers
import typing
from collections.abc import Callable, Iterable
from typing import Annotated, Any


class SettingError(ValueError):
    """A setting holds a value that it may not take."""

    def __init__(self, key: str, value: object, remedy: str) -> None:
        super().__init__(key, value, remedy)
        self.key, self.value, self.remedy = key, value, remedy

    def __str__(self) -> str:
        return f"{self.key}={self.value} is not allowed: {self.remedy}."


class RuleError(ValueError):
    """A rule's code breaks the contract of its base class."""


@dataclasses.dataclass(frozen=True)
class Limit:
    """A test of one value, and the words for the values that pass it."""

    allows: Callable[[Any], bool]
    wanted: str
    options: tuple[str, ...] = ()


def number(allows: Callable[[Any], bool], wanted: str) -> Limit:
    """Limit a setting to the finite numbers that ``allows`` accepts."""

    def test(value: object) -> bool:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return is_number and math.isfinite(typing.cast(float, value)) and allows(value)

    return Limit(test, wanted)


def up_to(most: int, least: int = 1) -> Limit:
    """Limit a setting to the whole numbers from ``least`` to ``most``."""
    wanted = f"a whole number from {least} to {most:,}"
    return number(lambda v: isinstance(v, numbers.Integral) and least <= int(v) <= most, wanted)


def one_of(*options: str) -> Limit:
    """Limit a setting to a few words."""
    return Limit(options.__contains__, "one of " + ", ".join(options), options)


def nearest(word: object, options: Iterable[str]) -> str:
    """Return " (did you mean ...?)" for the option closest to ``word``, or nothing."""
    close = difflib.get_close_matches(str(word), list(options), n=1, cutoff=0.5)
    return f" (did you mean {close[0]}?)" if close else ""


Positive = Annotated[float, number(lambda v: v > 0, "a finite number above 0")]
NonNegative = Annotated[float, number(lambda v: v >= 0, "a finite number, 0 or above")]
Weight = Annotated[float, number(lambda v: 0 < v <= 1, "a number in (0, 1]")]
Decay = Annotated[float, number(lambda v: 0 <= v < 1, "a number in [0, 1)")]
Momentum = Annotated[float, number(lambda v: -1 < v < 1, "a number in (-1, 1)")]
Flag = Annotated[bool, Limit(lambda value: isinstance(value, bool), "true or false")]
Count = Annotated[
    int, number(lambda v: isinstance(v, numbers.Integral) and v >= 1, "a whole number, 1 or above")
]
#: How often one step repeats some work. A trace of the step holds every repeat.
Repeats = Annotated[int, up_to(10_000)]


@functools.cache
def _limits(cls: type) -> list[tuple[str, Limit, bool]]:
    """List (field, limit, whether None is allowed too) for a dataclass."""
    found = []
    for name, hint in typing.get_type_hints(cls, include_extras=True).items():
        parts = (hint, *typing.get_args(hint))
        for part in parts:
            limits = [m for m in getattr(part, "__metadata__", ()) if isinstance(m, Limit)]
            found += [(name, limit, type(None) in parts) for limit in limits]
    return found


def check_limits(settings: Any) -> None:
    """Raise ``SettingError`` for the first field of a dataclass that breaks its limit."""
    cls: type = type(settings)
    for name, limit, optional in _limits(cls):
        value = getattr(settings, name)
        if not (optional and value is None) and not limit.allows(value):
            raise SettingError(name, value, f"use {limit.wanted}{nearest(value, limit.options)}")


@functools.cache
def float_fields(cls: type) -> list[str]:
    """Name the fields of a dataclass that are annotated as floats, optional or not."""
    hints = typing.get_type_hints(cls)
    names = [field.name for field in dataclasses.fields(cls)]
    return [name for name in names if float in (hints[name], *typing.get_args(hints[name]))]
