"""Which of a history's rows W&B's charts get, and whether rows that were sent are still true."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Row = dict[str, float]

_TOLERANCE = 1e-6  # Compiled and uncompiled steps round differently.


def chart_rows(history: Any, last_step: int, points: int) -> list[Row]:
    """Return about ``points`` rows of a run that ends at ``last_step``.

    The start of a history gives the start of the rows that the whole would give.
    """
    steps = np.asarray(history["step"])
    chosen = np.unique(np.searchsorted(steps, _marks(last_step, points)))
    chosen = chosen[chosen < len(steps)]
    columns = {name: np.asarray(history[name])[chosen].tolist() for name in history}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def holds(history: Any, row: Mapping[str, Any]) -> bool:
    """Say whether a history has this row. Keys that are no column of it are ignored."""
    (found,) = np.nonzero(np.asarray(history["step"]) == row["step"])
    if len(found) == 0:
        return False
    ours = {name: np.asarray(history[name])[found[0]] for name in history}
    return same(ours, row)


def same(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> bool:
    """Compare the keys that two rows share. W&B writes what is not finite as text, or as null."""
    for name in ours.keys() & theirs.keys():
        a, b = (float("nan" if row[name] is None else row[name]) for row in (ours, theirs))
        if (math.isfinite(a) or math.isfinite(b)) and not math.isclose(a, b, rel_tol=_TOLERANCE):
            return False
    return True


@functools.lru_cache(maxsize=64)
def _marks(last_step: int, points: int) -> np.ndarray:
    """Pick the first steps, the last, and one at random from each stretch between.

    Evenly spaced steps could hide an oscillation.
    """
    if last_step < points:
        return np.arange(last_step + 1)
    first = max(1, points // 10)
    edges = np.linspace(first, last_step, max(1, points - first)).astype(int)
    inner = np.random.default_rng(0).integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1))
    return np.unique([*range(first), *inner, last_step])
