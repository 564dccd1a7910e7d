"""A table, as tidy data and as text for reading."""

import functools
import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ncpl.report import files, labels
from ncpl.report.tables import csv_markdown, latex
from ncpl.report.tables.digits import signed
from ncpl.store import Run

SUFFIXES = (".tex", ".md", ".csv")


@dataclass(frozen=True, repr=False)
class Table:
    """``data`` has the numbers and goes to CSV. ``text`` has the words that a reader sees."""

    data: pd.DataFrame
    text: pd.DataFrame
    #: LaTeX of its own, in place of that made from ``text``.
    latex: str = ""
    caption: str = ""
    #: The row and the column of each cell of ``text`` that stands in bold.
    bold: frozenset[tuple[int, int]] = frozenset()
    #: Advice for whoever asked for it.
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        return self.markdown

    def _repr_markdown_(self) -> str:
        return self.markdown

    def _repr_html_(self) -> str:
        """Return it for a notebook. The classes keep MathJax from a label's dollar signs."""
        cells = self.text.map(_html).rename(columns=_html)
        for row, column in self.bold:
            cells.iloc[row, column] = f"<b>{cells.iloc[row, column]}</b>"
        body = f"{cells.to_html(index=False, escape=False)}<p>{_html(self.caption)}</p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    @functools.cached_property
    def tex(self) -> str:
        """What goes into its LaTeX file."""
        return self.latex or latex.table(self.text)

    @property
    def markdown(self) -> str:
        caption = f"\n{csv_markdown.markdown_text(self.caption)}\n" if self.caption else ""
        return csv_markdown.to_markdown(self.text, self.bold, aligned=bool(self.caption)) + caption

    def write(self, targets: Iterable[Path]) -> None:
        """Write it in the format of each file."""
        contents = {".tex": self.tex, ".md": self.markdown, ".csv": csv_markdown.to_csv(self.data)}
        for file in targets:
            files.write(file, contents[file.suffix])


def _html(cell: object) -> str:
    return html.escape(labels.plain(cell))


def score_text(run: Run, score: float) -> str:
    """Write an error's score as log₁₀, and any other in its own units. A lost run has none."""
    if not math.isfinite(score):
        return ""
    if run.measure.is_error:
        return signed(score)
    return f"{run.measure.value(score):.4g}".replace("-", "−")
