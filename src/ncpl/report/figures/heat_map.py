"""Shows a result against two keys by its colour. The best is always yellow."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from ncpl.report import names
from ncpl.report.figures.scales import scale_axis, slant_long_ticks
from ncpl.report.runs.catalogue import in_order
from ncpl.store import ranking
from ncpl.store.scoring import ZERO

#: How a cell looks that has lost a seed.
HATCH: Any = {"facecolor": "0.95", "edgecolor": "0.8", "hatch": "////", "linewidth": 0}
#: A heat map with more values than this along an axis has no room for numbers or for every tick.
_MOST_LABELS = 8


def colours(values: pd.Series, higher_is_better: bool, log_scores: bool) -> ScalarMappable:
    """Span some values, but not the scores of exact zeros, which would flatten all the others."""
    kept = values[values > ZERO] if log_scores else values.dropna()
    norm = Normalize(kept.min(), kept.max()) if len(kept) else Normalize(0, 1)
    return ScalarMappable(norm, "viridis" if higher_is_better else "viridis_r")


def losses(row: Mapping[str, Any]) -> list[str]:
    """Return a cell's words for the seeds that it lost, given their counts."""
    return [f"{row[loss]}/{row['seeds']}\n{loss}" for loss in ranking.LOSSES if row.get(loss)]


def draw_cells(
    axes: Axes,
    cells: Mapping[tuple[Any, Any], tuple[float, str]],
    scale: Any,
    name: Callable[[int, Any], str] = lambda _, value: names.value_text(value),
) -> dict[tuple[Any, Any], tuple[int, int]]:
    """Draw each (x, y)'s value and words, and return its corner. A value of NaN is hatched.

    ``name`` writes a tick, given the number of its axis and its value.
    """
    xs, ys = (sorted({cell[axis] for cell in cells}, key=in_order) for axis in (0, 1))
    corners = {(x, y): (xs.index(x), ys.index(y)) for x, y in cells}
    grid, roomy = np.full((len(ys), len(xs)), np.nan), max(len(xs), len(ys)) <= _MOST_LABELS
    for (x, y), (value, words) in zip(corners.values(), cells.values(), strict=True):
        grid[y, x], lost = value, math.isnan(value)
        if lost:
            axes.add_patch(Rectangle((x + 0.02, y + 0.02), 0.96, 0.96, **HATCH))
        is_dark = not lost and scale.to_rgba(np.array(value))[1] < 0.6  # Green carries the light.
        look: Any = {"size": 5.5 if lost else 6.5, "color": "white" if is_dark else "black"}
        shown = words.replace("-", "−") if roomy else "×" * lost
        axes.text(x + 0.5, y + 0.5, shown, ha="center", va="center", **look)
    axes.pcolormesh(grid, cmap=scale.cmap, norm=scale.norm, edgecolors="white", lw=0.5 * roomy)
    for number, (axis, values) in enumerate([(axes.xaxis, xs), (axes.yaxis, ys)]):
        places = np.arange(0, len(values), math.ceil(len(values) / _MOST_LABELS))
        axis.set_ticks(places + 0.5, [name(number, values[at]) for at in places])
    slant_long_ticks(axes)
    axes.grid(False)
    return corners


def draw_dots(axes: Axes, x: pd.Series, y: pd.Series, values: pd.Series, scale: Any) -> None:
    """Draw a search's points, which lie on no grid. A value of NaN is a cross."""
    lost = values.isna()
    area = 22 if len(values) < 100 else 9
    axes.scatter(x[~lost], y[~lost], area, values[~lost], cmap=scale.cmap, norm=scale.norm, lw=0)
    axes.plot(x[lost], y[lost], "x", color="0.5", ms=3, mew=0.6, zorder=0.9)
    scale_axis(axes, "x", x)
    scale_axis(axes, "y", y)
