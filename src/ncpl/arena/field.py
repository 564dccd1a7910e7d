"""The entries that are compared: a store's own, and the shipped ones that it does not replace."""

import functools

from ncpl.arena import shipped
from ncpl.arena.entry import Entry
from ncpl.arena.referee import Findings, option_of
from ncpl.arena.rules import Rules
from ncpl.arena.standings import Standing, standings
from ncpl.report.looks import Looks


class Field:
    """All entries, and the words for their methods."""

    def __init__(self, rules: Rules, found: Findings, looks: Looks) -> None:
        self.rules, self.found, self.looks = rules, found, looks
        self.shipped = shipped.read(rules)
        self._own = {(entry.problem, entry.method): entry for entry in found.entries}
        self._all = {(e.problem, e.method): e for e in self.shipped.entries} | self._own
        # A user's file may keep the name of the built-in one that it builds on.
        self._names = {
            option_of(run): run.optimizer
            for run in found.runs
            if run.optimizer not in rules.methods
        }

    @property
    def entries(self) -> list[Entry]:
        return list(self._all.values())

    @functools.cached_property
    def standings(self) -> list[Standing]:
        return standings(self.entries, self.rules)

    @property
    def methods(self) -> list[str]:
        """The methods by their standing, and then those that lack a problem."""
        ranked = [own.method for own in self.standings]
        return list(dict.fromkeys(ranked + [entry.method for entry in self.entries]))

    def get(self, problem: str, method: str) -> Entry | None:
        return self._all.get((problem, method))

    def on(self, problem: str) -> list[Entry]:
        """Return a problem's entries, the fastest first, and of equally fast the lowest."""
        own = [entry for entry in self.entries if entry.problem == problem]
        return sorted(own, key=lambda e: (e.speed.effect, e.final.effect, e.method))

    def label(self, method: str) -> str:
        return self.looks.method_name(self.name(method))

    def name(self, method: str) -> str:
        """Return the name under which ``looks`` knows a method."""
        return self._names.get(method, method)

    def source(self, *entries: Entry) -> str:
        """Say where some entries come from."""
        sources = {
            "this store" if (e.problem, e.method) in self._own else "shipped" for e in entries
        }
        return ", ".join(sorted(sources))

    @property
    def origin(self) -> str:
        """A sentence on the shipped entries, if any are in use."""
        if len(self._all) == len(self._own):
            return ""
        keys = ("day", "commit", "versions")
        days, commits, versions = (
            "; ".join(sorted({row[key] for row in self.shipped.provenance})) for key in keys
        )
        return f"The shipped results are from {days}, commit {commits} ({versions})."
