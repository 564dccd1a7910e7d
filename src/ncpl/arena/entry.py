"""One method's result on one problem: all that the arena's tables and figures need."""

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncpl.arena.rules import FLOOR, Course
from ncpl.report import names, speed, verdicts
from ncpl.report.verdicts import Estimate
from ncpl.store import Run, ranking


@dataclass(frozen=True)
class Entry:
    """The winner of a method's search. ``method`` is the name of its YAML file."""

    problem: str
    method: str
    setting: str
    criterion: str
    #: For each held-out seed, log₁₀ of the criterion at the end. Infinite if it diverged.
    scores: list[float]
    #: For each held-out seed, the gradient calls to the target. Infinite if it did not end there.
    calls: list[float]
    #: For each of the course's prefixes, its best setting's score on the tuning seeds.
    tuning: list[float]
    #: The medians of the closing results that the problem's ``display`` names.
    results: dict[str, float]

    @functools.cached_property
    def final(self) -> Estimate:
        return _median(self.scores)

    @functools.cached_property
    def speed(self) -> Estimate:
        return _median(self.calls)

    @property
    def arrived(self) -> int:
        return sum(map(math.isfinite, self.calls))

    @property
    def diverged(self) -> int:
        return sum(map(math.isinf, self.scores))


def entry_of(
    course: Course, method: str, trials: list[list[Run]], held_out: list[Run], results: list[str]
) -> Entry:
    """Sum up each trial's runs and the winner's. There is no winner if every run diverged."""
    winners = [winner_of(trials[:count]) for count in course.prefixes]
    standings = [ranking.standing(winner) for winner in winners]
    nothing = [math.inf] * len(course.held_out)
    completed = [run for run in held_out if run.status == "completed"]
    closing = {name: _values(completed, name) for name in results}
    return Entry(
        problem=course.problem,
        method=method,
        setting=names.hyperparameters(held_out[0]) if held_out else "",
        criterion=trials[0][0].criterion,
        scores=[_kept(ranking.score_of(run)) for run in held_out] or nothing,
        calls=[_calls_to(course.target, run) for run in held_out] or nothing,
        tuning=[math.inf if lost else _kept(score) for lost, score in standings],
        results={name: round(statistics.median(own), 4) for name, own in closing.items() if own},
    )


def winner_of(trials: list[list[Run]]) -> list[Run]:
    """Return the runs of the best trial. Two trials may have drawn one setting."""
    return ranking.best({run.id: run for trial in trials for run in trial}.values())


def _calls_to(target: float, run: Run) -> float:
    """Return the calls from which a run stays at a target. A cycle may pass it on its way."""
    if run.status != "completed":
        return math.inf
    short = np.flatnonzero(speed.running_score(run) > math.log10(target))
    later = run.history["gradient_calls"].to_numpy()[short[-1] + 1 if len(short) else 0 :]
    return float(max(later[0], 1)) if len(later) else math.inf


def _values(runs: list[Run], name: str) -> list[float]:
    values = [run.summary.get(name) for run in runs]
    return [value for value in values if value is not None]


def _kept(score: float) -> float:
    return round(max(score, FLOOR), 4)


def _median(values: Sequence[float]) -> Estimate:
    return verdicts.median_of([(value, value) for value in values])
