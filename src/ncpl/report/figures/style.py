"""The look of every figure: legible in print, at the width of a page."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from ncpl.report import labels, names
from ncpl.report.looks import built_in

_RC: Any = {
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
}
#: The width of the report's figures, in inches.
WIDTH = 7.0
#: The widths of a column and of the page in a two-column paper, such as one for ICML or AISTATS.
PAPER = {"column": 3.25, "page": 6.75}
#: Of a user's matplotlibrc only these keys count, so that a figure can match its paper's type.
_FONTS = r"^(font\.(family|serif|sans-serif|monospace)|mathtext\.fontset)$"
#: These come with matplotlib, and have the signs that other fonts lack.
_SPARE_FONTS = ["DejaVu Sans", "STIXGeneral"]


@contextlib.contextmanager
def applied() -> Iterator[None]:
    """Draw in this look. ``unprintable`` finds the letters of which matplotlib would warn."""
    fonts: Any = dict(matplotlib.rcParams.find_all(_FONTS))
    fonts["font.family"] = [*dict.fromkeys([*fonts["font.family"], *_SPARE_FONTS])]
    with matplotlib.style.context(["default", fonts, _RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def mark_formulas(figure: Figure) -> None:
    """Escape every dollar sign that marks no formula, before anything is laid out."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_locator(), FixedLocator):  # Its labels are made anew.
            axis.set_ticklabels(
                [labels.for_matplotlib(t.get_text()) for t in axis.get_ticklabels()]
            )
    artist: Artist
    for artist in figure.findobj():
        if isinstance(artist, Text):
            artist.set_text(labels.for_matplotlib(artist.get_text()))
        elif isinstance(artist, Line2D):
            artist.set_label(labels.for_matplotlib(artist.get_label()))


def unprintable(figure: Figure) -> set[str]:
    """Return the words of a figure that have a letter which none of its fonts has."""
    families = [FontProperties(family=[name]) for name in matplotlib.rcParams["font.family"]]
    fonts = [get_font(findfont(family)) for family in families]
    words = {
        word.strip(",.:()") for text in figure.findobj(Text) for word in text.get_text().split()
    }
    return {w for w in words if not all(any(f.get_char_index(ord(c)) for f in fonts) for c in w)}


def notes(words: Iterable[str]) -> list[str]:
    """Warn of words that ``unprintable`` found, if there are any."""
    listed = names.some(sorted(set(words)))
    sentence = (
        f"The figure's fonts lack letters of {listed}, which show as boxes. Name a font that has "
        "them as font.family in a matplotlibrc file, or choose another label."
    )
    return [sentence] if listed else []


def line(method: str) -> dict[str, Any]:
    """Return the colour and dashes of a built-in method. ``Looks`` knows a user's too."""
    return built_in().line(method)
