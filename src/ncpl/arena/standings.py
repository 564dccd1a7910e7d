"""Compares entries: the performance profile, ranks, tuning budgets and pairs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ncpl.arena.entry import Entry
from ncpl.arena.rules import SLOWEST, Course, Rules
from ncpl.report import verdicts
from ncpl.report.verdicts import CONFIDENCE, MARGIN, Estimate


@dataclass(frozen=True)
class Standing:
    """A method that has an entry on every ranked problem."""

    method: str
    #: For each problem, its median calls over those of the fastest. Infinite if it missed.
    ratios: list[float]
    #: The area under its profile, from 0 to 1, with an interval over problems.
    score: Estimate
    #: The mean over problems of its rank by final score. Ties share their ranks.
    final_rank: float

    @property
    def reached(self) -> int:
        return sum(map(math.isfinite, self.ratios))


def standings(entries: list[Entry], rules: Rules) -> list[Standing]:
    """Rank the methods by their profile's area, and then by their final ranks."""
    problems = [course.problem for course in rules.ranked]
    by_key = {(entry.method, entry.problem): entry for entry in entries}
    rows = {
        method: [by_key[method, problem] for problem in problems]
        for method in dict.fromkeys(entry.method for entry in entries)
        if all((method, problem) in by_key for problem in problems)
    }
    calls = pd.DataFrame({m: [e.speed.effect for e in own] for m, own in rows.items()}).T
    finals = pd.DataFrame({m: [e.final.effect for e in own] for m, own in rows.items()}).T
    ratios = (calls / calls.min()).fillna(math.inf)  # ∞ / ∞, where nobody arrived.
    ranks = finals.rank().mean(axis=1)
    found = [
        Standing(m, ratios.loc[m].tolist(), _area(ratios.loc[m].to_numpy()), float(ranks[m]))
        for m in rows
    ]
    return sorted(found, key=lambda own: (-own.score.effect, own.final_rank, own.method))


def _area(ratios: np.ndarray) -> Estimate:
    credits = np.clip(1 - np.log(ratios) / math.log(SLOWEST), 0, 1)
    resampled = np.random.default_rng(0).choice(credits, (10_000, len(credits))).mean(axis=1)
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return Estimate(float(credits.mean()), float(low), float(high), len(credits), confident=True)


def reaches(entry: Entry, course: Course, trials: int) -> bool:
    """Say whether the best of the first trials ends at the target, on the tuning seeds."""
    within = [s for n, s in zip(course.prefixes, entry.tuning, strict=True) if n <= trials]
    return within[-1] <= math.log10(course.target)


def lead(first: Entry, second: Entry) -> Estimate:
    """Estimate how many decades lower ``first`` ends, by seed. Seeds lost by both say nothing."""
    gaps = [theirs - ours for ours, theirs in zip(first.scores, second.scores, strict=True)]
    return verdicts.median_of([(gap, gap) for gap in gaps if not math.isnan(gap)])


def verdict(gain: Estimate) -> str:
    """Judge a change by the whole interval of its lead."""
    if not gain.count:
        return "both diverge"
    if gain.confident and gain.low > MARGIN:
        return "helps"
    if gain.confident and gain.high < -MARGIN:
        return "hurts"
    is_small = gain.confident and gain.low >= -MARGIN and gain.high <= MARGIN
    return "no difference" if is_small else "inconclusive"
