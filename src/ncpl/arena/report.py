"""The general report, with the arena added if the store has taken part in it."""

import functools
from typing import Any

import pandas as pd

from ncpl.arena import figures, shipped, tables
from ncpl.arena.field import Field
from ncpl.arena.referee import judge
from ncpl.arena.rules import SLOWEST, Rules
from ncpl.report.drawing import Plot
from ncpl.report.names import counted
from ncpl.report.page import Report
from ncpl.report.tables import Table


class ArenaReport(Report):
    """Places a store's methods beside the shipped results."""

    template = "arena/page.html"

    @functools.cached_property
    def field(self) -> Field:
        rules = Rules.read()
        return Field(rules, judge(self.catalogue, rules), self.catalogue.looks)

    @functools.cached_property
    def plots(self) -> list[Plot]:
        return [*(figures.plots(self.field) if self.field.found.entries else ()), *super().plots]

    @functools.cached_property
    def tables(self) -> dict[str, Table]:
        own = tables.tables(self.field) if self.field.found.entries else {}
        return own | {"arena_refused": self._refused()} | super().tables

    @property
    def notices(self) -> list[str]:
        """Say what the arena's tables lack."""
        field, notices = self.field, []
        if refused := field.found.refused:
            problem, method, reason = refused[0]
            others = f", and {len(refused) - 1} more" if refused[1:] else ""
            notices.append(
                f"Not placed in the arena: {method} on {problem}{others}. {reason} To mend that, "
                f"run {self.program} -m experiment=arena optimizer={method}, with your "
                "--config-dir and store, and no other change."
            )
        ranked = {own.method for own in field.standings} | field.rules.methods
        if partial := [method for method in field.methods if method not in ranked]:
            notices.append(
                f"Left out of the standings, for lack of a problem: {', '.join(partial)}."
            )
        if field.found.entries and (gaps := shipped.lacking(field.entries, field.rules)):
            notices.append(
                f"The arena lacks {counted(len(gaps), 'result')} of built-in methods, since no "
                "shipped one fits its YAML files as they are now. make arena computes them."
            )
        return notices

    def context(self) -> dict[str, Any]:
        return super().context() | {
            "arena_notices": self.notices,
            "arena_origin": self.field.origin,
            "slowest": SLOWEST,
        }

    def _refused(self) -> Table:
        data = pd.DataFrame(self.field.found.refused, columns=["problem", "method", "reason"])
        text = data.groupby(["method", "reason"], sort=False)["problem"].agg(", ".join)
        return Table(data, text.reset_index()[["method", "problem", "reason"]])
