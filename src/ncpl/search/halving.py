"""Successive halving: many trials run briefly, and the best third go on for three times as long."""

import math

import numpy as np

from ncpl.config import sobol
from ncpl.search.course import Course, place
from ncpl.search.search import Search

_FACTOR = 3
#: With more rounds, the first would be too short to tell much.
_MOST_ROUNDS = 4


class Halving(Course):
    """With the first seed, its settings are those of ``search=sobol``. None comes twice."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        rng = np.random.default_rng([search.seed, search.repeat])
        drawn = self._settings_at(sobol.points(search.trials, len(search.subject.space), rng))
        self.settings = list({tuple(own.values()): own for own in drawn}.values())
        count = len(self.settings)
        rounds = max(2, sum(count >= _FACTOR ** (r + 1) for r in range(_MOST_ROUNDS)))
        self._sizes = [math.ceil(count / _FACTOR**number) for number in range(rounds)]

    def waiting(self) -> list[tuple[int, int]]:
        count, marks, last = len(self.settings), self.marks, len(self._sizes) - 1
        if len(marks) < count:
            return [(trial, 0) for trial in range(count) if trial not in marks]
        ranked = self.ranked(count)
        for number, size in enumerate(self._sizes):
            if behind := [t for t in ranked[:size] if self._can_enter(t, number)]:
                self._note_a_tie(ranked[size // 2 : size + 1], number - 1)
                return [(trial, number) for trial in behind]
        # A setting that leads early may blow up late. If all did, the next best gets its turn.
        spares = [(trial, last) for trial in ranked if self._can_enter(trial, last)]
        return spares[:1] if marks[ranked[0]]["lost"] == 1 else []

    def share(self, number: int) -> float:
        return float(_FACTOR ** (number + 1 - len(self._sizes)))

    @property
    def work(self) -> float:
        ending = -np.diff([*self._sizes, 0])
        return float(sum(count * self.share(number) for number, count in enumerate(ending)))

    @property
    def done(self) -> float:
        return sum(self.share(own["round"]) for own in self.marks.values())

    def ranked(self, count: int) -> list[int]:
        """Those that went further come first, since scores of different lengths do not compare."""
        return sorted(range(count), key=lambda t: (-self.marks[t]["round"], place(self.marks[t])))

    def _note_a_tie(self, trials: list[int], number: int) -> None:
        """Given the later half of those that go on and the first that does not, see if they tie."""
        first, last = self.marks[trials[0]], self.marks[trials[-1]]
        if (
            first["round"] == last["round"] == number
            and place(first) == place(last)
            and last["lost"] < 1
        ):
            job = self.search.subject.job
            self.remark = (
                f"Warning: many trials of {job.name} tie at {job.measure.written(last['score'])} "
                f"after {last['steps']:,} steps, so halving chose among them by chance. Use longer "
                "runs, or a smoother criterion."
            )

    def _can_enter(self, trial: int, number: int) -> bool:
        return bool(self.marks[trial]["round"] < number and self.marks[trial]["lost"] < 1)
