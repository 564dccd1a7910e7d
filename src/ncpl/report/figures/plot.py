"""A figure of the report before it is drawn: its name, its caption and its runs."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ncpl.report.figures import style
from ncpl.report.runs.catalogue import code_warning
from ncpl.store import Run
from ncpl.store.searches import Record

_NOTE_LINE_INCHES = 0.135


@dataclass(frozen=True)
class Plot:
    """A figure that is yet to be drawn. ``draw`` fills a figure and returns what it drew."""

    name: str
    title: str
    note: str
    runs: Sequence[Run | Record]
    #: The arguments of ``train.py`` that make its runs.
    arguments: str
    height: float
    draw: Callable[[Figure], pd.DataFrame]
    complete: bool = True
    #: The runs that competed with those shown.
    rivals: Sequence[Run | Record] = ()

    @property
    def warning(self) -> str:
        return code_warning([*self.runs, *self.rivals])

    @property
    def caption(self) -> str:
        missing = "" if self.complete else "Some runs are missing."
        return " ".join(filter(None, [self.note, missing, self.warning]))

    def render(self) -> tuple[Figure, pd.DataFrame]:
        """Return the figure, with its title and caption, and its data."""
        lines = textwrap.wrap(self.caption, 128)
        footer = _NOTE_LINE_INCHES * len(lines) + 0.08
        figure = Figure(figsize=(style.WIDTH, self.height + footer), layout="constrained")
        parts: Any = figure.subfigures(2, 1, height_ratios=[self.height, footer], hspace=0)
        body, below = parts
        body.suptitle(self.title, fontweight="bold")
        below.text(
            0.01, 0.95, "\n".join(lines), fontsize=7, color="0.25", va="top", in_layout=False
        )
        data = self.draw(body)
        style.mark_formulas(figure)
        return figure, data
