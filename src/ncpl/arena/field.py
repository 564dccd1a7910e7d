"""The entries that are compared: a store's own, and the shipped ones that it does not replace."""

import numpy as np

from ncpl.arena import shipped
from ncpl.arena.referee import Findings, method_of
from ncpl.arena.rules import Rules
from ncpl.arena.standings import Gap, kendall
from ncpl.report.looks import Looks


class Field:
    """All entries, their scores, and the words for their methods."""

    def __init__(self, rules: Rules, found: Findings) -> None:
        self.rules, self.found, self.looks = rules, found, Looks(found.searches)
        self._shipped = shipped.read(rules)
        self.own = {entry.key: entry for entry in found.entries}
        self.entries = {entry.key: entry for entry in self._shipped.entries} | self.own
        #: A search of each method that is no built-in one.
        self.entrants = {m: s for s in found.searches if (m := method_of(s)) not in rules.methods}
        self._present = list(dict.fromkeys(method for _, _, method in self.entries))

    def scores(
        self, track: str, question: str, name: str = "score", searches: slice = slice(None)
    ) -> dict[str, np.ndarray]:
        """Return the scores by problem of each method that has the whole track, the best first."""
        found = {}
        for method in self._present:
            entries = [self.entries.get((p, question, method)) for p in self.rules.problems(track)]
            values = [entry.values[name][searches] if entry else [] for entry in entries]
            if values and all(values):
                found[method] = np.array([np.mean(own) for own in values])
        return dict(sorted(found.items(), key=lambda item: -item[1].mean()))

    def gaps(self, track: str, question: str, method: str) -> dict[str, Gap]:
        """Return a method's lead over each of the others, if it has a standing."""
        scores = self.scores(track, question)
        ours = scores.pop(method, None)
        return {} if ours is None else {other: Gap.of(ours, own) for other, own in scores.items()}

    def repeatability(self, track: str, question: str) -> float | None:
        """Return Kendall's τ between the rankings by one half of the searches and by the other."""
        first, second = (self.scores(track, question, searches=slice(i, None, 2)) for i in (0, 1))
        pairs = [
            (first[m].mean(), own.mean()) for m, own in second.items() if m not in self.entrants
        ]
        return kendall(*zip(*pairs, strict=True)) if pairs[1:] else None

    def label(self, method: str) -> str:
        return self.looks.method_name(self.name(method))

    def name(self, method: str) -> str:
        """Return the name under which ``looks`` knows a method.

        A user's file may keep the name of the built-in one that it builds on.
        """
        name = self.entrants[method].optimizer if method in self.entrants else method
        return method if name in self.rules.methods else name

    @property
    def origin(self) -> str:
        """A sentence on the shipped entries, if any are in use."""
        return self._shipped.origin if len(self.entries) > len(self.own) else ""
