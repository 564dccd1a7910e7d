"""Writes tables as CSV and Markdown, so that a user's words stay words."""

import re
from typing import Any

import pandas as pd


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.rename(columns=inert)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(inert)
    return str(safe.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def to_markdown(table: pd.DataFrame) -> str:
    """Return a pipe table."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    cells = [
        [re.sub(r"([\\|<>*`]|\](?=\())", r"\\\1", " ".join(str(c).split())) for c in row]
        for row in rows
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)
