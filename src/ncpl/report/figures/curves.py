"""Draws a metric along some runs: its mean over seeds, and the seeds that were lost."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from ncpl.report import names
from ncpl.report.figures import style
from ncpl.report.runs.budget import COUNTERS, is_counter
from ncpl.store import Run, ranking, scoring

_POINTS = 400


class Curves:
    """Axes of curves, by default in log₁₀, scaled to the seeds that were not lost."""

    def __init__(
        self, axes: Axes, metric: str, smoothing: float = 0.0, x: str = "step", log: bool = True
    ) -> None:
        self.axes, self._metric, self._smoothing, self._x = axes, metric, smoothing, x
        self._column = "log10" if log else "value"
        self._x_column = f"metric.{x}" if x in (self._column, "std") else x
        self._means: list[np.ndarray] = []
        is_whole = x in COUNTERS and x != "epochs"
        if is_whole:
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], integer=is_whole))
        axes.margins(x=0.02)

    def add(self, runs: Sequence[Run], band: float = 1.0, **look: Any) -> pd.DataFrame:
        """Draw the mean over the scored seeds with a band of stds, and each lost seed."""
        look = style.line(runs[0].optimizer) | look
        tables = [self._lost(r, look) for r in runs if ranking.is_lost(r) and r.status != "failed"]
        if scored := [run for run in runs if not ranking.is_lost(run)]:
            x, curves = self._aligned(scored)
            keep = np.unique(
                np.linspace(0, len(x) - 1, _POINTS if self._smoothing else len(x)).astype(int)
            )
            with np.errstate(invalid="ignore"):
                mean, std = curves.mean(0)[keep], curves.std(0, ddof=len(curves) > 1)[keep]
            self.axes.plot(x[keep], mean, **look)
            self._means.append(mean)
            if band and len(scored) > 1:
                edges = mean - band * std, mean + band * std
                self.axes.fill_between(x[keep], *edges, color=look["color"], alpha=0.2, linewidth=0)
            curve = "mean" if len(runs) > 1 else f"seed {runs[0].seed}"
            columns = {"curve": curve, self._x_column: x[keep], self._column: mean, "std": std}
            tables.insert(0, pd.DataFrame(columns))
        counts = dict.fromkeys(ranking.LOSSES, 0) | names.losses(runs)
        about = {"method": runs[0].optimizer, "metric": self._metric, "seeds": len(runs), **counts}
        return join(tables).assign(**about)

    def fit_the_means(self) -> None:
        """Cut off a band that would squeeze the means into less than half of the height."""
        means = np.concatenate([[], *self._means])
        if (means := means[np.isfinite(means)]).size and (span := np.ptp(means)):
            low, high = self.axes.get_ylim()
            ends = max(low, means.min() - span / 2), min(high, means.max() + span / 2)
            self.axes.set_ylim(ends, auto=None)  # So a new scale finds limits of its own.

    def _aligned(self, runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
        """Return one x axis, and each run's curve on it.

        Runs whose rows differ meet at equal x, as far as all of them go. An x that rises and
        falls cannot serve for that, so it is averaged too, at equal steps.
        """
        xs = [scoring.column(run.history, self._x) for run in runs]
        steps = [run.history["step"].to_numpy() for run in runs]
        curves = list(map(self._smooth, steps, map(self._curve, runs)))
        if all(np.array_equal(x, xs[0]) for x in xs):
            return xs[0], np.array(curves)
        rises = is_counter(runs, self._x) or all((np.diff(x) > 0).all() for x in xs)
        clocks = xs if rises and len({x[0] for x in xs}) == 1 else steps
        grid = min(clocks, key=lambda clock: clock[-1])

        def resampled(columns: list[np.ndarray]) -> np.ndarray:
            return np.array([np.interp(grid, *pair) for pair in zip(clocks, columns, strict=True)])

        return grid if clocks is xs else resampled(xs).mean(0), resampled(curves)

    def _curve(self, run: Run) -> np.ndarray:
        read = ranking.log_curve if self._column == "log10" else scoring.column
        return read(run.history, self._metric)

    def _lost(self, run: Run, look: dict[str, Any]) -> pd.DataFrame:
        x, values = scoring.column(run.history, self._x), self._curve(run)
        # Added as artists, so that they leave the limits alone.
        trace = Line2D(
            x, values, color=look["color"], linestyle=":", linewidth=0.6, in_layout=False
        )
        self.axes.add_artist(trace)
        if is_counter([run], self._x):
            cross = {"marker": "x", "markersize": 4, "color": look["color"], "clip_on": False}
            self.axes.plot(x[-1:], [1], transform=self.axes.get_xaxis_transform(), **cross)
        curve = f"seed {run.seed} ({ranking.outcome(run)})"
        return pd.DataFrame({"curve": curve, self._x_column: x, self._column: values})

    def _smooth(self, steps: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Average over a centred window, which narrows at the start so as not to blur it."""
        if not self._smoothing:  # A difference of sums would lose the smallest values.
            return values
        half = np.minimum(self._smoothing * steps[-1] / 2, steps)
        low = np.searchsorted(steps, steps - half)
        high = np.searchsorted(steps, steps + half, "right")
        finite = np.isfinite(values)
        sums, gaps = (np.append(0, np.cumsum(v)) for v in (np.where(finite, values, 0), ~finite))
        return np.where(gaps[high] > gaps[low], np.nan, (sums[high] - sums[low]) / (high - low))


def join(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables, of which there may be none."""
    return pd.concat([*tables] or [pd.DataFrame()], ignore_index=True)
