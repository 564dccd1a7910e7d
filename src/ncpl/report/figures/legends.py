"""Legends, which stand below a figure's panels."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ncpl.report.figures import style
from ncpl.report.labels import for_matplotlib

#: A legend's spacings, in units of its font's size.
_TIGHT: dict[str, Any] = {
    "columnspacing": 1.0,
    "handlelength": 1.8,
    "handletextpad": 0.5,
    "labelspacing": 0.25,
    "borderpad": 0.1,
    "borderaxespad": 0.2,
}


def key(method: str, label: str, **look: Any) -> Line2D:
    """Return a method's entry for a legend."""
    return Line2D([], [], label=label, **(style.line(method) | look))


def legend(figure: Figure, handles: Sequence[Artist], columns: int) -> None:
    """Put a legend under the panels."""
    labels = [for_matplotlib(handle.get_label()) for handle in handles]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.4)


def fitted_legend(figure: Figure, handles: Sequence[Artist], title: str | None = None) -> float:
    """Put a legend under the panels, in as few rows as fit. Return its height in inches."""
    labels = [for_matplotlib(handle.get_label()) for handle in handles]
    renderer = RendererAgg(1, 1, figure.dpi)
    size = 7.5 if len(handles) <= 8 else 6.5 if len(handles) <= 20 else 6.0

    def placed(rows: int) -> Legend:
        return figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(handles) / rows),
            title=title,
            fontsize=size,
            title_fontsize=6.5,
            **_TIGHT,
        )

    trial = placed(len(handles))
    widths = sorted(text.get_window_extent(renderer).width for text in trial.get_texts())
    trial.remove()
    per_row = figure.bbox.width / (widths[0] + _TIGHT["handlelength"] * size * figure.dpi / 72)
    for rows in range(min(math.ceil(len(handles) / per_row), len(handles)), len(handles) + 1):
        made = placed(rows)
        box = made.get_window_extent(renderer)
        if box.width <= figure.bbox.width or rows == len(handles):
            break
        made.remove()
    made.get_title().set_color("0.35")
    return box.height / figure.dpi
