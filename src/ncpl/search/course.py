"""One search's trials so far. What is to run next follows from their marks alone.

So a search that was killed goes on from its table, and several workers can share one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ncpl.search.judge import Marks, Setting
from ncpl.search.search import Search


def place(row: Mapping[str, Any]) -> tuple[float, float, float]:
    """Order trials, the best first: by area if there is a ladder, and then as settings are."""
    return -row.get("area", 0.0), row["lost"], row["score"]


class Course:
    """A kind of search says in ``waiting`` how it goes on."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.settings: list[Setting] = []
        #: By trial, the marks of the last round in which it ran, and that "round".
        self.marks: dict[int, Marks] = {}
        #: What the user should know of how it went.
        self.remark = ""

    def waiting(self) -> list[tuple[int, int]]:
        """Return the trials that can run now, each with its round. None are left at the end."""
        raise NotImplementedError

    def share(self, number: int) -> float:
        """Return how much of a run's length the trials of a round take."""
        return 1

    @property
    def work(self) -> float:
        """The cost of the whole search, in trials of full length."""
        return self.search.trials

    @property
    def done(self) -> float:
        """The part of that which is done."""
        return len(self.marks)

    def ranked(self, count: int) -> list[int]:
        """Return the first ``count`` trials, the best first."""
        return sorted(range(count), key=lambda trial: place(self.marks[trial]))

    def take(self, marks: Mapping[int, Marks]) -> None:
        """Take the marks that are news."""
        for trial, own in marks.items():
            if trial not in self.marks or own["round"] > self.marks[trial]["round"]:
                self.marks[trial] = own

    def winner(self) -> dict[str, Any] | None:
        """Return the best trial's row, if the search has ended and one of its runs completed."""
        if self.waiting():
            return None
        best = self.ranked(len(self.settings))[0]
        row = {"trial": best} | self.settings[best] | self.marks[best]
        return row if row["lost"] < 1 else None

    def opening(self) -> dict[str, list[float]]:
        """Return a ladder's marks for the first round, whose settings no result has steered."""
        rows = [own for _, own in sorted(self.marks.items()) if own["round"] == 0 and "area" in own]
        return {name: [round(own[name], 4) for own in rows] for name in ("area", "reached")}

    def columns(self) -> dict[str, Any]:
        """Return the table of the trials that have run."""
        self.waiting()  # Draws the settings of those that another process ran.
        rows = [
            {"trial": trial, "round": marks["round"]} | self.settings[trial] | marks
            for trial, marks in sorted(self.marks.items())
        ]
        return {key: [row[key] for row in rows] for key in rows[0]}

    def _settings_at(self, points: np.ndarray) -> list[Setting]:
        space = self.search.subject.space
        return [
            {own.key: own.at(share) for own, share in zip(space, point, strict=True)}
            for point in points.tolist()
        ]
