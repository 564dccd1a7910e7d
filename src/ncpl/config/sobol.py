"""Quasi-random settings: the same every time, and more trials begin with the points of fewer."""

import math
from collections.abc import Sequence
from typing import Any

from ncpl.config.axes import Axis
from ncpl.errors import InputError

#: The scrambling depends on the number of dimensions, so every search takes this many.
_DIMENSIONS = 16


def draw(axes: Sequence[Axis], trials: int) -> list[tuple[str, ...]]:
    """Return, for each trial, one override for each axis: an interval, or a list of values.

    An axis's values depend on its place alone. So methods whose spaces begin alike try the same
    values there, and differ less by luck.
    """
    from scipy.stats import qmc  # A second to import, which other sweeps need not wait for.

    for axis in axes:
        _check(axis)
    sampler = qmc.Sobol(max(len(axes), _DIMENSIONS), seed=0)
    points = sampler.random_base2(math.ceil(math.log2(trials)))[:trials].tolist()
    return [tuple(map(_at, axes, point)) for point in points]


def _check(axis: Axis) -> None:
    if not axis.is_interval:
        return
    interval: Any = axis.override.value()
    text = axis.override.input_line
    if not -math.inf < interval.start < interval.end < math.inf:
        raise InputError(f"{text} is not allowed: give two finite ends, the lower one first.")
    if unknown := interval.tags - {"log"}:
        raise InputError(f"{text} has the unknown tag {min(unknown)}. The only tag is log.")
    if interval.tags and interval.start <= 0:
        raise InputError(f"{text} is not allowed: a log interval starts above 0.")


def _at(axis: Axis, share: float) -> str:
    """Return the value that lies a share of the way along an axis."""
    if not axis.is_interval:
        return axis.values[int(share * axis.count)]
    interval: Any = axis.override.value()
    whole = isinstance(interval.start, int) and isinstance(interval.end, int)
    low, high = interval.start, interval.end + 1 if whole else interval.end
    value = low * (high / low) ** share if interval.tags else low + (high - low) * share
    if whole:
        return f"{axis.override.get_key_element()}={math.floor(value)}"
    # About four digits tell the points apart, and can be typed again.
    scale = min(value, high - low) if interval.tags else high - low
    value = round(value, 3 - math.floor(math.log10(scale)))
    return f"{axis.override.get_key_element()}={min(max(value, low), high)}"
