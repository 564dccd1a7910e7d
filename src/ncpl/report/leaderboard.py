"""Each method's best setting on each variant of a problem, at an equal number of gradient calls."""

import functools
import math
import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ncpl.report.catalogue import Catalogue, for_tuning, held_out, in_order, setting
from ncpl.report.names import values_text
from ncpl.store import Run, ranking
from ncpl.store.identity import digest, without

#: A method run for less than this share of the longest does not set the budget of the others.
_STRAY = 0.05


@dataclass(frozen=True)
class Entry:
    """A method's best setting. ``runs`` are its held-out seeds, where it has any."""

    runs: list[Run]
    #: Whether the setting was chosen on other seeds than these.
    held_out: bool
    settings_tried: int
    calls: int
    lost: float
    score: float
    #: The standard deviation of the scores of the seeds that completed.
    spread: float


@dataclass(frozen=True)
class Board:
    """The entries of one variant of a problem, best first."""

    entries: list[Entry]
    size: int
    #: The settings that tell this variant from the others, in words.
    variant: str

    @property
    def first(self) -> Run:
        return self.entries[0].runs[0]


def boards(catalogue: Catalogue) -> list[Board]:
    """Return a board for each variant, by problem and in the order of their settings."""
    found = []
    for _, runs in sorted(ranking.group(catalogue.runs, lambda run: run.problem).items()):
        variants = list(ranking.group(runs, lambda run: digest(variant_of(run))).values())
        labels = _labels([own[0] for own in variants])
        keys = list(dict.fromkeys(key for label in labels for key in label))
        places = [[_place(own[0], key) for key in keys] for own in variants]
        for index in sorted(range(len(variants)), key=places.__getitem__):
            found.append(_board(variants[index], values_text(labels[index])))
    return found


def _place(run: Run, key: str) -> tuple[bool, tuple[int, Any]]:
    """Sort numbers by size. Of other values the default comes first."""
    value = setting(run, key)
    return type(value) not in (int, float) and key in run.departures, in_order(value)


def variant_of(run: Run) -> dict[str, Any]:
    """Return the settings that methods must share to be ranked together."""
    return without(run.settings, "optimizer", "seed", "steps", "rows", "stationarity")


def _labels(variants: list[Run]) -> list[dict[str, Any]]:
    """Label each variant by its departures, and by any setting in which alone another differs."""
    labels = [{"protocol": r.protocol} | without(r.departures, "optimizer") for r in variants]
    settings = [variant_of(run) for run in variants]
    for key in dict.fromkeys(key for own in settings for key in own):
        if key == "protocol.name" or len({str(own.get(key)) for own in settings}) == 1:
            continue
        rests = [digest(without(own, key)) for own in settings]
        counts = Counter(rests)
        for label, own, rest in zip(labels, settings, rests, strict=True):
            if counts[rest] > 1:
                label[key] = own.get(key)
    for label, own in zip(labels, settings, strict=True):
        if own["hardware.precision"] != "float64":
            label["hardware.precision"] = own["hardware.precision"]
    return labels


def _calls(runs: list[Run]) -> int:
    return int(max(run.summary.get("gradient_calls") or 0 for run in runs))


def _board(runs: list[Run], variant: str) -> Board:
    methods = ranking.group(runs, lambda run: run.optimizer).values()
    reach = [_calls([r for r in own if r.status == "completed"] or own) for own in methods]
    budget = min(calls for calls in reach if calls >= _STRAY * max(reach))
    entries = [_entry(own, min(budget, calls)) for own, calls in zip(methods, reach, strict=True)]
    entries.sort(key=lambda entry: (entry.calls < budget, entry.lost, entry.score))
    return Board(entries, len(runs), variant)


def _entry(runs: list[Run], budget: int) -> Entry:
    measure = functools.partial(_score_at, budget)
    long_enough = [r for r in runs if r.status != "completed" or _calls([r]) >= budget]
    candidates = for_tuning(long_enough) or long_enough
    best = ranking.best(candidates, measure)
    shown = held_out(run for run in runs if run.setting == best[0].setting) or best
    tried = len({run.setting for run in candidates})
    lost, score = ranking.standing(shown, measure)
    spread = spread_of(map(measure, shown))
    return Entry(shown, shown[0] not in best, tried, budget, lost, score, spread)


def spread_of(scores: Iterable[float]) -> float:
    """Return the standard deviation of the finite scores, if there are two or more."""
    finite = list(filter(math.isfinite, scores))
    return statistics.stdev(finite) if len(finite) > 1 else math.nan


def _score_at(budget: int, run: Run) -> float:
    """Score a run as if it had stopped at the budget. A closing number cannot be taken earlier."""
    score = ranking.score_of(run)
    if math.isinf(score) or _calls([run]) <= 1.02 * budget or not has_curve(run):
        return score
    return ranking.score_within(run, budget)


def has_curve(run: Run) -> bool:
    """Say whether the run's criterion was recorded along the way."""
    return run.measure.has_curve(run.history)
