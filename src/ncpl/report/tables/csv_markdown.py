"""Writes tables as CSV and Markdown, so that a user's words stay words."""

import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from ncpl.report import labels

#: Besides some single characters: the middle of a link, an entity, and _ at the edge of a word.
_MARKUP = re.compile(r"[\\|<>*`$~]|\](?=\()|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")
_IN_FORMULA = str.maketrans({"<": r"\lt ", ">": r"\gt ", "|": r"\vert ", "]": "] "})


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.rename(columns=inert)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(inert)
    return str(safe.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def markdown_text(text: Any) -> str:
    """Escape what Markdown would take for markup. A formula stays one, but can hold no HTML."""
    return labels.written(
        " ".join(str(text).split()),
        lambda words: _MARKUP.sub(r"\\\g<0>", words),
        lambda formula: f"${formula.translate(_IN_FORMULA).strip()}$",
    )


def to_markdown(
    table: pd.DataFrame, bold: Collection[tuple[int, int]] = (), aligned: bool = False
) -> str:
    """Return a pipe table. ``aligned`` pads its cells, so that it can be read as it is."""
    rows = [list(map(markdown_text, row)) for row in (table.columns, *table.to_numpy().tolist())]
    for row, column in bold:
        rows[row + 1][column] = f"**{rows[row + 1][column]}**"
    widths = [max(map(len, column)) * aligned for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * max(3, width) for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)
