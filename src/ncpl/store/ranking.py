"""The one rule by which settings are ranked.

The best setting has the smallest share of seeds that were lost, and then the lowest mean score.
Of settings that tie, the best is the one that got there sooner.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ncpl.store import scoring, versions
from ncpl.store.run import Run

#: The seeds of ``seeds=fresh``, which nothing is tuned on.
HELD_OUT = range(1000, 1020)
#: How a run is lost: it blew up, it raised an error, or its criterion was not a finite number.
LOSSES = ("diverged", "failed", "unscored")
#: This share of the values tried, at either end and at least one, is the edge of a search.
_EDGE = 0.05

K = TypeVar("K", bound=Hashable)


def log_curve(history: Any, metric: str) -> np.ndarray:
    """Return log₁₀ of a column, to draw. Values of 0 or less lie with its least positive one."""
    values = scoring.column(history, metric)
    positive = values[values > 0]
    least = positive.min() if len(positive) else np.finfo(float).tiny
    logs: np.ndarray = np.log10(np.maximum(values, least))
    return logs


def score_of(run: Run) -> float:
    """Return a stored run's score: infinite if it was lost."""
    value = run.summary.get("score")
    return math.inf if value is None else value


def outcome(run: Run) -> str:
    """Return a run's status, or "unscored" if it completed but its criterion is not finite."""
    return "unscored" if run.status == "completed" and is_lost(run) else run.status


def is_lost(run: Run) -> bool:
    """Say whether a run has no score, for any of the reasons in ``LOSSES``."""
    return not math.isfinite(score_of(run))


def shown(run: Run, value: float) -> float:
    """Return a score in its criterion's own direction, in which higher may be better."""
    return run.measure.sign * value


def standing(runs: list[Run]) -> tuple[float, float]:
    """Return the share of a setting's seeds that were lost, and the mean score of the others."""
    return runs[0].measure.standing([*map(score_of, runs)])


def group(runs: Iterable[Run], key: Callable[[Run], K]) -> dict[K, list[Run]]:
    """Collect runs by a key, in order of appearance."""
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def best(runs: Iterable[Run]) -> list[Run]:
    """Return the runs of the best setting, on current data, or nothing if there are no runs."""
    settings = group(versions.current(runs), lambda run: run.setting)
    return settings[best_of(settings)] if settings else []


def best_of(settings: Mapping[K, list[Run]]) -> K:
    """Return the key of the best of some settings, given the runs of each."""
    places = {key: standing(runs) for key, runs in settings.items()}
    top = min(places.values())
    tied = [key for key, place in places.items() if place == top]
    if len(tied) == 1:
        return tied[0]
    return min(tied, key=lambda key: (_whole_curves(settings[key]), settings[key][0].setting))


def edges(runs: Iterable[Run]) -> list[str]:
    """Name each hyperparameter in which the best of one method's settings lies at an edge.

    Both of two values are edges, so that says nothing. Nor can a search go below 0.
    """
    runs = list(runs)
    winner = best(runs)
    if all(map(is_lost, winner)):
        return []
    found = []
    for key, value in winner[0].settings.items():
        values = [run.settings.get(key) for run in runs]
        tried = sorted({v for v in values if isinstance(v, int | float)})
        if not key.startswith("optimizer.") or len(tried) < 3 or not value:
            continue
        margin = math.ceil(_EDGE * len(tried))
        for side, beyond, ends in (
            ("lower", "smaller", tried[:margin]),
            ("upper", "larger", tried[-margin:]),
        ):
            if value in ends:
                found.append(
                    f"the best setting of {winner[0].optimizer} on {winner[0].problem} has "
                    f"{key}={value:g}, at the {side} edge of the values tried ({tried[0]:g} to "
                    f"{tried[-1]:g}). Try {beyond} ones."
                )
    return found


def _whole_curves(runs: list[Run]) -> float:
    """Return a setting's score over all of its steps."""
    kept = [run for run in runs if run.status == "completed" and run.measure.has_curve(run.history)]
    scores = [run.measure.over(run.history, slice(None)) for run in kept]
    finite = list(filter(math.isfinite, scores))
    return statistics.fmean(finite) if finite else math.inf
