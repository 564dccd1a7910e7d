"""The scales, ticks and limits of axes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullFormatter

from ncpl.errors import InputError

#: The lower and the upper end of an axis. None leaves an end as it is.
Limits = Sequence[float | None] | None


def scale_axis(axes: Axes, name: str, values: Iterable[Any]) -> None:
    """Make an axis logarithmic if its values are positive numbers, and span a decade."""
    own = pd.Series(values)
    if pd.api.types.is_numeric_dtype(own) and 0 < 10 * own.min() <= own.max():
        log_axis(axes, name)


def log_axis(axes: Axes, name: str) -> None:
    """Make the "x" or the "y" axis logarithmic, with ticks in plain text."""
    (axes.set_xscale if name == "x" else axes.set_yscale)("log", nonpositive="mask")
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def slant_long_ticks(axes: Axes) -> None:
    labels = axes.get_xticklabels()
    if len(labels) * max(len(label.get_text()) for label in labels) > 36:
        for label in labels:
            label.set(rotation=40, ha="right", rotation_mode="anchor")


def limit(figure: Figure, name: str, ends: Limits) -> None:
    """Give the "x" or the "y" axis of every panel these limits."""
    for axes in (own for own in figure.axes if ends and own.get_label() != "<colorbar>"):
        axis, given = getattr(axes, f"{name}axis"), np.array(ends, dtype=float)
        if isinstance(axis.get_major_locator(), FixedLocator):
            raise InputError(
                f"--{name}lim needs a scale, but this axis lists values. Use a filter."
            )
        least = 0 if axis.get_scale() == "log" else -np.inf
        low, high = np.where(np.isnan(given), axis.get_view_interval(), given)
        if not least < low < high < np.inf:
            raise InputError(
                f"--{name}lim {low:g} {high:g} is not allowed: use two rising numbers in the units "
                "of the axis, which are above 0 if its scale is logarithmic."
            )
        axes.set(**{f"{name}lim": (low, high)})
        for marks in (line for line in axes.lines if name == "x" and not line.get_clip_on()):
            places = np.asarray(marks.get_xdata())
            marks.set_markevery(list((low <= places) & (places <= high)))
