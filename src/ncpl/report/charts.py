"""Draws the three kinds of figure that ``ncpl plot`` offers."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from ncpl.display import DASHES
from ncpl.report import names
from ncpl.report.catalogue import in_order
from ncpl.report.drawing import Panel, color_scale, is_negative, join, legend
from ncpl.report.leaderboard import spread_of
from ncpl.report.looks import Looks
from ncpl.report.selection import Cells
from ncpl.store import Run, ranking

#: A heat map with more values than this along an axis has no room for numbers or for every tick.
_MOST_LABELS = 8


@dataclass(frozen=True)
class Chart:
    """Runs, split by the values of ``keys``: first the key of the lines, then those of the axes."""

    cells: Cells
    keys: list[str]
    looks: Looks
    linear: bool

    def curves(self, figure: Figure, metric: str, x: str, smooth: float) -> pd.DataFrame:
        """Draw a metric along the runs: its mean over seeds, with a band of one deviation."""
        plain = any(run.criterion == metric and not run.log_score for run in self._runs)
        log = not (self.linear or plain or is_negative(self._runs, metric))
        panel = Panel(figure.subplots(), metric, smooth, x, log)
        tables, handles = [], []
        for (value,), runs in self.cells.items():
            drawn = panel.add(runs, **self._line(value))
            tables.append(drawn.assign(**{self.keys[0]: value}, setting=_setting(runs)))
            label = self._name(self.keys[0], value)
            if self.keys[0] == "optimizer":
                label += f" ({_setting(runs)})"
            handles.append(self._handle(value, label, runs))
        name = self.looks.metric_name(self._runs[0].problem, metric)
        panel.axes.set(xlabel=x.replace("_", " "), ylabel=f"log₁₀ {name}" if log else name)
        legend(figure, handles, 1)
        return join(tables)

    def against_key(self, figure: Figure, metric: str) -> pd.DataFrame:
        """Draw a result against a key: its mean over seeds, with bars of one deviation."""
        axes, table, handles = figure.subplots(), self._results(metric), []
        xs = self._values(1)
        numeric = _are_numbers(xs)
        for value in self._values(0):
            own = [index for index, cell in enumerate(self.cells) if cell[0] == value]
            rows, at = table.iloc[own], [cell[1] for cell in self.cells if cell[0] == value]
            places = np.array(at if numeric else [xs.index(x) for x in at])
            look = self._line(value)
            if not numeric:
                look["linestyle"] = "none"
            axes.errorbar(places, rows["mean"], rows["std"], fmt="o", ms=3, elinewidth=0.7, **look)
            lost = places[(rows["diverged"] + rows["failed"]).to_numpy() > 0]
            top: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(
                lost, np.ones(len(lost)), "x", ms=4, color=look["color"], in_layout=False, **top
            )
            runs = [run for cell, own in self.cells.items() if cell[0] == value for run in own]
            handles.append(self._handle(value, self._name(self.keys[0], value), runs))
        if numeric:
            _scale(axes, "x", xs)
        else:
            axes.set_xticks(range(len(xs)), [self._value(self.keys[1], x) for x in xs])
            _slant_long_ticks(axes)
        axes.set(xlabel=names.key_name(self.keys[1]), ylabel=self._result_name(metric))
        legend(figure, handles, 1)
        return table

    def heat_maps(self, figure: Figure, metric: str) -> pd.DataFrame:
        """Draw a result against two keys. Cells in which a seed was lost say so."""
        table, values = self._results(metric), self._values(0)
        whole = table["mean"][table["diverged"] + table["failed"] == 0]
        scale = color_scale(whole, metric == "score" and self._runs[0].log_score)
        columns = min(2, len(values))
        grid = figure.subplots(math.ceil(len(values) / columns), columns, squeeze=False).ravel()
        rows = dict(zip(self.cells, table.to_dict("records"), strict=True))
        for axes, value in zip(grid, values, strict=False):
            self._heat_map(axes, {c[1:]: row for c, row in rows.items() if c[0] == value}, scale)
            axes.set_title(self._name(self.keys[0], value))
        for axes in grid[len(values) :]:
            axes.set_axis_off()
        figure.colorbar(grid[0].collections[0], ax=list(grid), label=self._result_name(metric))
        return table

    def _heat_map(self, axes: Axes, rows: dict[Any, Any], scale: Normalize) -> None:
        xs, ys = (sorted({cell[axis] for cell in rows}, key=in_order) for axis in (0, 1))
        if _are_numbers(xs + ys) and len(xs) * len(ys) > 4 * len(rows):
            self._scatter(axes, rows, scale)
            return
        colours = np.full((len(ys), len(xs)), np.nan)
        roomy = max(len(xs), len(ys)) <= _MOST_LABELS
        for (x, y), row in rows.items():
            column, line, color = xs.index(x), ys.index(y), "black"
            lost = [f"{row[s]}/{row['seeds']}\n{s}" for s in ("diverged", "failed") if row[s]]
            if lost:
                text = "\n".join(lost) if roomy else "×"
            else:
                colours[line, column] = row["mean"]
                text = f"{row['mean']:.3g}".replace("-", "−") if roomy else ""
                color = "white" if scale(row["mean"]) > 0.45 else "black"
            size = 5 if lost else 6.5
            axes.text(column + 0.5, line + 0.5, text, ha="center", va="center", size=size, c=color)
        axes.pcolormesh(np.ma.masked_invalid(colours), cmap="viridis_r", norm=scale)
        for axis, key, values in ((axes.xaxis, self.keys[1], xs), (axes.yaxis, self.keys[2], ys)):
            places = np.arange(0, len(values), math.ceil(len(values) / _MOST_LABELS))
            axis.set_ticks(places + 0.5, [self._value(key, values[place]) for place in places])
            axis.set_label_text(names.key_name(key))
        _slant_long_ticks(axes)
        axes.grid(False)

    def _scatter(self, axes: Axes, rows: dict[Any, Any], scale: Normalize) -> None:
        """Draw a search's points, which lie on no grid."""
        x, y = np.array(list(rows), dtype=float).T
        table = pd.DataFrame(rows.values())
        lost = (table["diverged"] + table["failed"]).to_numpy() > 0
        axes.scatter(x[~lost], y[~lost], 22, table["mean"][~lost], cmap="viridis_r", norm=scale)
        if lost.any():
            axes.plot(x[lost], y[lost], "x", color="0.4", ms=4)
            note = "× some seeds diverged or failed"
            axes.annotate(note, (1, -0.27), xycoords="axes fraction", ha="right", size=6.5)
        _scale(axes, "x", sorted(x))
        _scale(axes, "y", sorted(y))
        axes.set(xlabel=names.key_name(self.keys[1]), ylabel=names.key_name(self.keys[2]))

    @property
    def _runs(self) -> list[Run]:
        return [run for runs in self.cells.values() for run in runs]

    def _values(self, place: int) -> list[Any]:
        return sorted({cell[place] for cell in self.cells}, key=in_order)

    def _results(self, metric: str) -> pd.DataFrame:
        rows = []
        for cell, runs in self.cells.items():
            found = [_result(run, metric) for run in runs if run.status == "completed"]
            values = [value for value in found if value is not None]
            rows.append(
                {
                    **dict(zip(self.keys, cell, strict=True)),
                    "setting": _setting(runs),
                    "metric": metric,
                    "mean": np.mean(values) if values else math.nan,
                    "std": spread_of(values),
                    "seeds": len(runs),
                    **{s: sum(run.status == s for run in runs) for s in ("diverged", "failed")},
                }
            )
        return pd.DataFrame(rows)

    def _result_name(self, metric: str) -> str:
        run = self._runs[0]
        if metric == "score":
            return f"score: {self.looks.score_name(run)}"
        return self.looks.metric_name(run.problem, metric)

    def _value(self, key: str, value: Any) -> str:
        if key == "optimizer":
            return self.looks.method_name(value)
        return self.looks.problem_name(value) if key == "problem" else names.value_text(value)

    def _name(self, key: str, value: Any) -> str:
        if key in ("optimizer", "problem"):
            return self._value(key, value)
        return names.values_text({key: value})

    def _line(self, value: Any) -> dict[str, Any]:
        """A method has its own line. Other values run from dark to light, in their order."""
        if self.keys[0] == "optimizer":
            return self.looks.line(value)
        values = self._values(0)
        place, dashes = values.index(value), list(DASHES.values())
        color = matplotlib.colormaps["viridis"](0.85 * place / max(1, len(values) - 1))
        return {"color": color, "linestyle": dashes[place % 2 if len(values) > 5 else 0]}

    def _handle(self, value: Any, label: str, runs: list[Run]) -> Line2D:
        if any(run.status != "completed" for run in runs):
            label += f", {names.seeds_text(runs).replace('seed', 'run')}"
        return Line2D([], [], label=textwrap.fill(label, 48), **self._line(value))


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _scale(axes: Axes, name: str, ordered: list[float]) -> None:
    """Make an axis logarithmic if its values are positive, and span a decade."""
    if ordered[0] > 0 and ordered[-1] >= 10 * ordered[0]:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _slant_long_ticks(axes: Axes) -> None:
    labels = axes.get_xticklabels()
    if len(labels) * max(len(label.get_text()) for label in labels) > 36:
        for label in labels:
            label.set(rotation=40, ha="right", rotation_mode="anchor")


def _setting(runs: list[Run]) -> str:
    return names.hyperparameters(runs[0])


def _result(run: Run, metric: str) -> float | None:
    value = run.summary.get(metric)
    return ranking.shown(run, value) if metric == "score" and value is not None else value
