"""Writes tables as LaTeX, so that a user's words stay words."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pylatexenc.latexencode import UnicodeToLatexEncoder

_ENCODER = UnicodeToLatexEncoder(
    replacement_latex_protection="braces-all",
    unknown_char_policy="keep",
    unknown_char_warning=False,
)
#: About how many characters fit on a line.
_LINE = 70
# Unicode has no subscript y, so the labels use its subscript gamma.
_BELOW, _ABOVE = "₀₁₂₃₄₅₆₇₈₉ₓᵧᵢₜ", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LEVEL = str.maketrans(_BELOW + _ABOVE, "0123456789xyit0123456789-")


def text(cell: Any) -> str:
    """Escape some text, and set its subscripts and superscripts as such."""
    parts = []
    for part in filter(None, re.split(f"([{_BELOW}]+|[{_ABOVE}]+)", " ".join(str(cell).split()))):
        if part[0] in _BELOW:
            parts.append(rf"\ensuremath{{_{{{part.translate(_LEVEL)}}}}}")
        elif part[0] in _ABOVE:
            parts.append(rf"\ensuremath{{^{{{part.translate(_LEVEL)}}}}}")
        else:
            parts.append(_ENCODER.unicode_to_latex(part).replace("|", r"{\textbar}"))
    escaped = "".join(parts)
    return f"{{{escaped}}}" if escaped.startswith(("[", "*")) else escaped


def row(cells: Sequence[str]) -> str:
    """Join cells that are LaTeX already."""
    return " & ".join(cells) + r" \\"


def tabular(table: pd.DataFrame) -> str:
    """Return a ``tabular`` that needs no package. A wide one wraps its text to fit the line."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    longest = [max(len(str(cells[i])) for cells in rows) for i in range(table.shape[1])]
    columns = "l" * len(longest)
    if sum(longest) > _LINE:
        shares = [min(length, _LINE // 2) + 4 for length in longest]
        columns = "".join(
            rf"p{{\dimexpr {share / sum(shares):.3f}\linewidth-2\tabcolsep}}" for share in shares
        )
    head, *body = (row([text(cell) for cell in cells]) for cells in rows)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def booktabs(caption: str, columns: str, head: Sequence[str], blocks: list[list[str]]) -> str:
    """Return a floating table, with a rule before each block of rows."""
    lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{text(caption)}}}"]
    lines += [r"\smallskip", r"\footnotesize", r"\setlength{\tabcolsep}{4pt}"]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", row([text(cell) for cell in head])]
    for block in blocks:
        lines += [r"\midrule", *block]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])
