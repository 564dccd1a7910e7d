"""Scores a curve by how soon it reaches each of a ladder of targets, as COCO does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncpl.store.scoring import column

TARGETS = 20
#: The columns of a history that say what a run has spent.
COSTS = ("gradient_calls", "objective_evaluations")


@dataclass(frozen=True)
class Ladder:
    """Evenly spaced targets for a metric, on a log scale if ``log``."""

    metric: str
    easiest: float
    hardest: float
    log: bool = True
    #: The scale of the cost in an area: "log" or "linear".
    axis: str = "log"

    def steps_to(self, history: Mapping[str, np.ndarray], diverged: np.ndarray) -> np.ndarray:
        """Return the step from which each run stays at each target, or infinity.

        A run must stay, since a cycle may pass a target on its way. Between two rows of the
        history, the step is interpolated. The last axis of the result runs over the targets.
        """
        first, last = self._scaled(np.array([self.easiest, self.hardest]))
        climbed = (self._scaled(column(history, self.metric)) - first) / (last - first)
        rungs = np.nan_to_num(climbed, nan=-1e6).clip(-1e6, 1e6) * (TARGETS - 1)
        kept = np.minimum.accumulate(rungs[..., ::-1], axis=-1)[..., ::-1]
        steps = _interpolate(np.arange(TARGETS), kept, history["step"])
        return np.where(diverged[..., None], np.inf, np.ceil(steps - 1e-9))

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, 1e-300)) if self.log else values


def spent(history: Mapping[str, np.ndarray], cost: str, steps: np.ndarray) -> np.ndarray:
    """Return what runs had spent at some of their steps."""
    return _interpolate(steps, history["step"], history[cost])


def area(costs: np.ndarray, budget: float, axis: str = "log") -> np.ndarray:
    """Return the area under the share of targets reached, against cost from 1 to the budget.

    It is 1 if all are reached at once, and 0 if none is. The last axis runs over the targets.
    """
    scale: Any = np.log if axis == "log" else lambda cost: cost - 1
    areas: np.ndarray = (1 - scale(costs.clip(1, budget)) / scale(max(budget, 2))).mean(-1)
    return areas


def _interpolate(at: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Like ``np.interp`` along the last axis, for many rising curves. Beyond one's end lies ∞."""
    rows = xs.shape[-1]
    after = (xs[..., None, :] < at[..., None]).sum(-1)
    ends = (after - 1).clip(min=0), after.clip(max=rows - 1)
    x0, x1, y0, y1 = (np.take_along_axis(own, end, -1) for own in (xs, ys) for end in ends)
    with np.errstate(divide="ignore", invalid="ignore"):
        between = y0 + (y1 - y0) * np.where(x1 > x0, (at - x0) / (x1 - x0), 0)
    return np.where(after == rows, np.inf, between)
