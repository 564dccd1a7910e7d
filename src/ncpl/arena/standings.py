"""Compares methods by their scores on a track's problems, and rankings with each other."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

#: A smaller gap in area counts as none.
MARGIN = 0.005


@dataclass(frozen=True)
class Gap:
    """One method's lead over another, with a 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, ours: np.ndarray, theirs: np.ndarray) -> "Gap":
        """Return Student's interval for the differences, of which each problem gives one.

        They vary with the problem and with the luck of its searches and seeds, so it covers all
        three. With so few problems, a bootstrap's interval would be too narrow.
        """
        from scipy import stats  # A second to import, which a report without the arena saves.

        gaps = ours - theirs
        half = stats.t.ppf(0.975, len(gaps) - 1) * gaps.std(ddof=1) / np.sqrt(len(gaps))
        return cls(float(gaps.mean()), float(gaps.mean() - half), float(gaps.mean() + half))

    @property
    def verdict(self) -> str:
        if abs(self.mean) < MARGIN or self.low <= 0 <= self.high:
            return "not separated from"
        return "ahead of" if self.mean > 0 else "behind"

    def __str__(self) -> str:
        return f"{self.mean:+.3f} [{self.low:+.3f}, {self.high:+.3f}]".replace("-", "−")


def kendall(first: ArrayLike, second: ArrayLike) -> float:
    """Return Kendall's τ between two lists of scores. A tie counts as neither way."""
    a, b = (np.greater.outer(s, s) * 1.0 - np.less.outer(s, s) for s in (first, second))
    return float((a * b).sum() / (len(a) * (len(a) - 1)))


def between_halves(scores: np.ndarray) -> float:
    """Return the mean τ over all ways to halve the problems. A row has a method's scores."""
    count, totals = scores.shape[1], scores.sum(1)
    halves = (scores[:, own].sum(1) for own in itertools.combinations(range(count), count // 2))
    return float(np.mean([kendall(half, totals - half) for half in halves]))
