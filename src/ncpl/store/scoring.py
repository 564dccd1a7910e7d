"""A run's score: one number, lower for a better run, with no floor that could make a tie.

It is the mean of log₁₀ of the criterion over the last tenth of the steps, or else its best row.
Zero and negative values have no logarithm, so they continue the scale below that of the smallest
positive float.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

#: The share of a run, at its end, over which its score is taken.
TAIL = 0.1
#: The logarithm that stands for an exact zero. One that has lasted lies up to 1 below it.
ZERO = -324.0
#: A negative value v stands at ``_MIRROR - log₁₀(-v)``, which is below all zeros.
_MIRROR = -650.0


def column(history: Any, metric: str) -> np.ndarray:
    """Return a column as floats. "grad_norm" is the sum of the two gradient norms."""
    if metric == "grad_norm":
        total: np.ndarray = column(history, "grad_x_norm") + column(history, "grad_y_norm")
        return total
    return np.asarray(history[metric], dtype=float)


def tail(history: Any, share: float = TAIL) -> np.ndarray:
    """Mark the rows of the last share of the steps, and at least the last row."""
    steps = np.asarray(history["step"])
    rows: np.ndarray = (steps > (1 - share) * steps[..., -1:]) | (steps == steps[..., -1:])
    return rows


@dataclass(frozen=True)
class Measure:
    """How a problem ranks its runs. The fields are those of ``Problem``, and the config's key."""

    criterion: str
    higher_is_better: bool = False
    log_score: bool = True
    score_at: str = "tail"

    @property
    def sign(self) -> int:
        """The factor between a score and the criterion's own direction."""
        return -1 if self.higher_is_better else 1

    @property
    def is_error(self) -> bool:
        """Whether the criterion falls towards zero, and so is best shown by its logarithm."""
        return self.log_score and not self.higher_is_better

    @property
    def unscored(self) -> float:
        """The share of a run, from its start, whose rows the score does not read."""
        return 1 - TAIL if self.score_at == "tail" else 0

    def has_curve(self, history: Any) -> bool:
        """Say whether the criterion is recorded along the run, rather than once at its end."""
        return self.criterion == "grad_norm" or self.criterion in history

    def score(self, history: Any, summary: Mapping[str, Any]) -> float:
        """Return the score of a completed run."""
        if self.has_curve(history):
            return self.over(history, self.rows(history))
        value = float(summary[self.criterion])
        return self.sign * (_log(value) if self.log_score else value)

    def scores(self, histories: Mapping[str, np.ndarray], summaries: Any, wanted: Any) -> Any:
        """Return the scores of many runs at once: infinite if they are not wanted, or no number.

        The last axis of a history runs over its rows, of which the last may be repeated.
        """
        steps, scores = histories["step"], np.full(wanted.shape, np.nan)
        real = np.diff(steps, prepend=-1) > 0
        if self.has_curve(histories) and self.score_at == "tail":
            values, rows = column(histories, self.criterion), real & tail(histories)
            with np.errstate(all="ignore"):
                values = np.log10(values) if self.log_score else values
                scores = self.sign * values.sum(-1, where=rows) / rows.sum(-1)
        # What is left has zeros or negative values, or is scored at one step.
        for run in map(tuple, np.argwhere(~np.isfinite(scores) & wanted)):
            history = {name: own[run][real[run]] for name, own in histories.items()}
            scores[run] = self.score(history, {k: own[run] for k, own in summaries.items()})
        return np.where(wanted & ~np.isnan(scores), scores, np.inf)

    def standing(self, scores: Sequence[float]) -> tuple[float, float]:
        """Return the share of some seeds that were lost, and the mean score of the others."""
        kept = list(filter(math.isfinite, scores))
        return 1 - len(kept) / len(scores), self.mean(kept) if kept else math.inf

    def best_row(self, history: Any) -> int:
        """Return the place of the first row at which the criterion is best."""
        losses = self.sign * column(history, self.criterion)
        return int(np.where(np.isnan(losses), np.inf, losses).argmin())

    def rows(self, history: Any) -> np.ndarray:
        """Mark the rows that the score is taken from."""
        if self.score_at == "tail":
            return tail(history)
        best: np.ndarray = np.arange(len(history["step"])) == self.best_row(history)
        return best

    def over(self, history: Any, rows: np.ndarray | slice) -> float:
        """Return the score of some rows of a history."""
        values = column(history, self.criterion)
        if not self.log_score:
            return self.sign * float(values[rows].mean())
        if (values[rows] < 0).any():
            return self.sign * _log(float(values[rows].mean()))
        return self.sign * float(_logs(values, np.asarray(history["step"]))[rows].mean())

    def mean(self, scores: Sequence[float]) -> float:
        """Return the score of several seeds together."""
        logs = [self.sign * score for score in scores]
        if not self.log_score or min(logs) >= ZERO - 1:
            return sum(scores) / len(scores)
        return self.sign * _log(sum(map(self.value, scores)) / len(scores))

    def value(self, score: float) -> float:
        """Return a score in the criterion's own units. A mean of logarithms becomes geometric."""
        own = self.sign * score + 0.0  # Not −0.
        if not self.log_score:
            return own
        return float(10**own if own >= ZERO - 1 else -(10 ** (_MIRROR - own)))

    def written(self, score: float) -> str:
        """Return a score for a terminal, as in "accuracy 0.8529"."""
        return f"{self.criterion} {self.value(score):.4g}"

    def lowest(self, history: Any, summary: Mapping[str, Any]) -> float:
        """Return the least of the values that a score is taken from."""
        if self.has_curve(history):
            return float(column(history, self.criterion)[self.rows(history)].min())
        value = summary[self.criterion]
        return math.inf if value is None else float(value)

    def remark(self, history: Any, summary: Mapping[str, Any]) -> str | None:
        """Say so if a completed run's criterion does not suit a logarithm."""
        if not (self.log_score and self.lowest(history, summary) < 0):
            return None
        return (
            f"the criterion {self.criterion} is negative, and has no logarithm. Such runs are "
            "ranked by its mean, but their scores are hard to read. Set log_score = False in the "
            "problem's class."
        )


def _log(value: float) -> float:
    if value < 0:
        return _MIRROR - math.log10(-value)
    return ZERO if value == 0 else math.log10(value)


def _logs(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return log₁₀ of a curve. Of two curves that underflow, the one that did first lies lower."""
    zero = values == 0
    last_above = np.maximum.accumulate(np.where(zero, 0, steps))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs: np.ndarray = np.log10(values)
    logs[zero] = ZERO - (steps - last_above)[zero] / (steps[-1] + 1)
    return logs
