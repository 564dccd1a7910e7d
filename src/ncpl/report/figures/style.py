"""The look of every figure: legible in print, at the width of a page."""

from typing import Any

from ncpl.report.looks import built_in

RC: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "figure.titlesize": 9,
    "figure.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "grid.color": "0.92",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "lines.linewidth": 1.2,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "ncpl",  # The same figure gives the same file.
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
}
#: The width of the report's figures, in inches.
WIDTH = 7.0
#: The widths of a column and of the page in a two-column paper, such as one for ICML or AISTATS.
PAPER = {"column": 3.25, "page": 6.75}


def line(method: str) -> dict[str, Any]:
    """Return the colour and dashes of a built-in method. ``Looks`` knows a user's too."""
    return built_in().line(method)
