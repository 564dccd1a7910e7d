"""The size of a figure for a paper, and the grid of its panels."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ncpl.errors import InputError
from ncpl.report.figures import style
from ncpl.report.figures.legends import fitted_legend

#: A legend takes at most this share of a figure's height. The panels grow to see to that.
_LEGEND_SHARE = 0.25
#: More lines than this get the width of the page.
_MOST_IN_A_COLUMN = 12
#: The least width of a panel, in inches.
_NARROWEST = 2.1


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with style.applied():
            self.savefig(content := io.BytesIO(), format="png", dpi=300)
        return content.getvalue(), {"width": round(150 * self.get_figwidth())}


@dataclass(frozen=True)
class Size:
    """A figure's width and each panel's height, in inches. None leaves the choice to ncpl."""

    width: float | None
    height: float | None

    @classmethod
    def parse(cls, width: str | float | None, height: float | None) -> "Size":
        if height is not None and not 1 <= height <= 20:
            raise InputError(f"--height {height} is not allowed: use from 1 to 20 inches.")
        if width is None or width in style.PAPER:
            return cls(style.PAPER.get(str(width)), height)
        if not str(width).replace(".", "", 1).isdecimal() or not 2 <= float(width) <= 40:
            raise InputError(
                f"--width {width} is not allowed: use column, page, or 2 to 40 inches."
            )
        return cls(float(width), height)

    def grid(self, panels: int, lines: int, sets: int = 1) -> tuple[Figure, list[list[Axes]]]:
        """Return a figure, and some sets of panels in it, each of which starts a row."""
        is_small = panels == 1 and lines <= _MOST_IN_A_COLUMN
        width = self.width or style.PAPER["column" if is_small else "page"]
        rows = math.ceil(panels / max(1, width // _NARROWEST))
        columns = math.ceil(panels / rows)
        height = self.height or min(max(0.66 * width / columns, 1.8), 3.0)
        figure = Picture(
            figsize=(width, height * rows * sets), layout=ConstrainedLayoutEngine(h_pad=0.06)
        )
        grid = figure.subplots(rows * sets, columns, squeeze=False).reshape(sets, -1)
        for axes in grid[:, panels:].flat:
            axes.remove()
        return figure, [list(own) for own in grid[:, :panels]]

    def add_legend(self, figure: Figure, handles: Sequence[Artist], title: str | None) -> None:
        """Make the figure taller by its legend, which so takes no room from the panels."""
        legend, panels = fitted_legend(figure, handles, title), figure.get_figheight()
        least = 0 if self.height else legend / _LEGEND_SHARE
        figure.set_figheight(max(panels + legend, least))
