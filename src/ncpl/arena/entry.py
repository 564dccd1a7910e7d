"""One method's result on one problem for one question: all that the tables and figures need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ncpl.arena.rules import Course
from ncpl.search import ladder
from ncpl.store.searches import Record

#: The problem, the question and the method.
Key = tuple[str, str, str]
_MARKS = 21


@dataclass(frozen=True)
class Entry:
    """The winners of a method's searches. ``method`` is the name of its YAML file."""

    problem: str
    question: str
    method: str
    #: Numbers for each search, from held-out seeds. "score" ranks, and higher is better.
    values: dict[str, list[float]]
    #: The share of the targets reached at each of the ``marks``.
    curve: list[float] = field(default_factory=list)
    #: The winner that did best on its tuning seeds. Empty if no run completed.
    setting: dict[str, float | str] = field(default_factory=dict)

    @property
    def key(self) -> Key:
        return self.problem, self.question, self.method


def marks(course: Course) -> np.ndarray:
    """Return gradient calls that lie evenly along a course's axis."""
    spaced = np.geomspace if "log" in (course.ladder or ()) else np.linspace
    return spaced(1, course.calls, _MARKS)


def entry_of(course: Course, method: str, searches: Sequence[Record]) -> Entry:
    """Sum up some searches. One without a winner reaches no target."""
    winners = [search.winner for search in searches if search.winner]
    best = max(winners, key=lambda row: row.get("area", -row["score"]), default={})
    setting = {key.partition(".")[2]: value for key, value in best.items() if "." in key}
    if course.ladder is None:  # A median, so that one lost run does not decide.
        scores = np.median(_held_out(searches, "score", len(course.held_out)), axis=1)
        criterion = [searches[0].measure.value(score) for score in scores.tolist()]
        values = {"score": (-scores).tolist(), "criterion": criterion}
        return Entry(course.problem, course.budget, method, values, [], setting)
    shape, axis = (len(course.held_out), ladder.TARGETS), course.ladder[2]
    calls, evaluations = (_held_out(searches, cost, shape) for cost in ladder.COSTS)
    by_seed = {
        "score": ladder.area(calls, course.calls, axis),
        "reached": (calls <= course.calls).mean(2),
        # An evaluation of the objective can give two calls.
        "by evaluations": ladder.area(evaluations, course.calls / 2, axis),
    }
    values = {name: own.mean(1).round(4).tolist() for name, own in by_seed.items()}
    curve = (calls.reshape(-1, 1) <= marks(course)).mean(0).round(3).tolist()
    return Entry(course.problem, course.budget, method, values, curve, setting)


def single_entries(method: str, searches: Mapping[str, Sequence[Record]]) -> Iterator[Entry]:
    """Judge on each problem of a track the one setting that did best on all the others.

    The first round of a search tries the same settings on every problem. The problem that is left
    out has no say in the choice, so its tuning seeds serve as held-out ones.
    """
    count = min(map(len, searches.values()))
    area, reached = (  # By problem, search and trial.
        np.array([[search.opening[name] for search in own[:count]] for own in searches.values()])
        for name in ("area", "reached")
    )
    for place, problem in enumerate(searches):
        chosen = np.arange(count), np.delete(area, place, axis=0).mean(0).argmax(1)
        values = {"score": area[place][chosen].tolist(), "reached": reached[place][chosen].tolist()}
        yield Entry(problem, "single", method, values)


def _held_out(searches: Sequence[Record], name: str, shape: int | tuple[int, int]) -> np.ndarray:
    found = np.array([own.held_out.get(name, np.full(shape, np.nan)) for own in searches], float)
    return np.where(np.isnan(found), np.inf, found)
