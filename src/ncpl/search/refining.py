"""Chooses a search's next points in the unit cube, around the best of those tried so far."""

import numpy as np

from ncpl.config import sobol
from ncpl.search.course import Course
from ncpl.search.search import Search

_SMALLEST_FIRST, _SMALLEST_LATER = 16, 8


def round_sizes(trials: int) -> list[int]:
    """Spend a quarter of the trials on the whole space, and the rest in up to twelve rounds."""
    first = min(trials, max(trials // 4, _SMALLEST_FIRST))
    rest = trials - first
    rounds = min(12, -(-rest // _SMALLEST_LATER))
    return [first, *((rest + i) // rounds for i in range(rounds))]


def next_round(ranked: np.ndarray, trials: int, number: int, seed: list[int]) -> np.ndarray:
    """Return the points of a round. ``ranked`` holds those of all earlier rounds, the best first.

    The first round is a Sobol sample. Later points start from one of the best and take three
    kinds of move. One is the difference of two good points, as in differential evolution, which
    follows a ridge such as the edge of stability. One is Gaussian, and shrinks from round to
    round. One draws a coordinate afresh, so that a list's other values are still tried.
    """
    sizes, dimensions = round_sizes(trials), ranked.shape[1]
    size, rng = sizes[number], np.random.default_rng([*seed, trials, number])
    if number == 0:
        return sobol.points(size, dimensions, rng)
    progress, best = number / (len(sizes) - 1), ranked[: max(4, size // 4)]
    starts = best[(len(best) * rng.random(size) ** (2 + 2 * progress)).astype(int)]
    ends = best[rng.integers(len(best), size=(2, size))]
    along = 0.6 * (ends[0] - ends[1]) * (rng.random((size, 1)) < 0.6)
    spread = 0.25 * 0.1 ** (progress + rng.random((size, 1)))
    points = starts + along + spread * rng.standard_normal(starts.shape)
    afresh = rng.random(starts.shape) < 0.25 / dimensions
    # Clipping lets a search try the very end of a range, where a term is often switched off.
    inside: np.ndarray = np.where(afresh, rng.random(starts.shape), points).clip(0, 1)
    return inside


class Refining(Course):
    """Each round's points follow from the marks of all rounds before it."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._points = np.empty((0, len(search.subject.space)))
        self._round, self._first = -1, 0

    def waiting(self) -> list[tuple[int, int]]:
        search = self.search
        while len(self.marks) >= len(self.settings) < search.trials:
            self._round, self._first = self._round + 1, len(self.settings)
            ranked = self._points[self.ranked(self._first)]
            points = next_round(ranked, search.trials, self._round, [search.seed, search.repeat])
            self._points = np.vstack([self._points, points])
            self.settings += self._settings_at(points)
        trials = range(self._first, len(self.settings))
        return [(trial, self._round) for trial in trials if trial not in self.marks]
