"""Draws one panel of ``ncpl plot``: curves, a result against a key, or a heat map."""

import textwrap
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from ncpl.display import DASHES
from ncpl.report import names
from ncpl.report.figures import heat_map
from ncpl.report.figures.curves import Curves, join
from ncpl.report.figures.scales import scale_axis, slant_long_ticks
from ncpl.report.runs.metrics import Result, mean_and_spread
from ncpl.report.runs.selection import ABSENT, Cell, Selection, handle

#: More lines than this are drawn thinner and without their bands, which would hide each other.
MOST_BANDS = 6


@dataclass(frozen=True)
class MetricPanels:
    """Draws a selection, whose keys are first those of the lines, and then those of the axes."""

    chosen: Selection

    def curves(self, axes: Axes, metric: str, x: str, smooth: float, log: bool) -> pd.DataFrame:
        """Draw a metric along the runs: its mean over seeds, with a band of one deviation."""
        panel, tables = Curves(axes, metric, smooth, x, log), []
        for line, entry in self.chosen.entries.items():
            drawn = panel.add(entry.runs, not self._is_crowded, **self._look(line))
            tables.append(drawn.assign(**self.chosen.columns(line), **entry.facts))
        panel.fit_the_means()
        along = self.chosen.looks.labels.get(x, x) if x == "step" else self._name(Result(x))
        axes.set(xlabel=along, ylabel=self._name(Result(metric, log=log)))
        return join(tables)

    def against_key(self, axes: Axes, result: Result) -> pd.DataFrame:
        """Draw a result against a key: its mean over seeds, with bars of one deviation.

        A baseline that lacks the key is a level line.
        """
        table, key = self._results(result), self.chosen.by
        xs = [x for x in self.chosen.values(key) if x is not ABSENT]
        numeric = _are_numbers(xs)
        for line in self.chosen.lines:
            own, look = self._cells(table, line), self._look(line)
            if level := own.pop((ABSENT,), None):
                axes.axhline(level["mean"], **look)
            if not own:
                continue
            rows = pd.DataFrame(own.values())
            places = np.array([x if numeric else xs.index(x) for (x,) in own])
            look |= {"label": None} | ({} if numeric else {"linestyle": "none"})
            bars = axes.errorbar(
                places, rows["mean"], rows["std"], fmt="o", ms=3, elinewidth=0.7, **look
            )
            bars.lines[0].set_label(self.chosen.line_name(line))
            lost = places[(rows["count"] < rows["seeds"]).to_numpy()]
            top: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(
                lost, np.ones(len(lost)), "x", ms=4, color=look["color"], in_layout=False, **top
            )
        if numeric:
            scale_axis(axes, "x", xs)
        else:
            axes.set_xticks(range(len(xs)), [self.chosen.value_name(key, x) for x in xs])
            slant_long_ticks(axes)
        axes.set(xlabel=self.chosen.key_name(key), ylabel=self._name(result))
        return table

    def heat_maps(self, grid: list[Axes], result: Result, sign: int) -> pd.DataFrame:
        """Draw a result against two keys, on axes for each line. Cells that lost a seed say so.

        ``sign`` is 1 if the highest is best, -1 if the lowest is, and 0 if that is not known.
        The end at which the better scores lie then counts as best.
        """
        table, key = self._results(result), self.chosen.by
        whole = table["mean"].where(table["count"] == table["seeds"])
        scores = pd.Series([entry.score for entry in self.chosen.entries.values()])[whole.notna()]
        sign = sign or -((whole - whole.mean()) * scores.rank()).sum()
        is_log = result.metric == "score" and self.chosen.runs[0].log_score
        scale = heat_map.colours(whole, sign > 0, is_log)
        for axes, line in zip(grid, self.chosen.lines, strict=False):
            own = self._cells(table.assign(mean=whole), line)
            x, y = (pd.Series(values, dtype=object) for values in zip(*own, strict=True))
            if _are_numbers([*x, *y]) and x.nunique() * y.nunique() > 4 * len(own):
                means = pd.Series([row["mean"] for row in own.values()])
                heat_map.draw_dots(axes, x.astype(float), y.astype(float), means, scale)
                note = "× some seeds were lost" * means.hasnans
                axes.annotate(note, (1, -0.27), xycoords="axes fraction", ha="right", size=6.5)
            else:
                cells = {cell: (row["mean"], _words(row)) for cell, row in own.items()}
                heat_map.draw_cells(
                    axes, cells, scale, lambda axis, at: self.chosen.value_name(key + axis, at)
                )
            axes.set(xlabel=self.chosen.key_name(key), ylabel=self.chosen.key_name(key + 1))
            axes.set_title(self.chosen.line_name(line))
        grid[0].figure.colorbar(scale, ax=grid, label=self._name(result))
        return table

    def handles(self, settings: bool = False) -> list[Line2D]:
        """Return the legend's entries, with each line's hyperparameters if asked for."""
        handles, lines = [], self.chosen.lines
        if self._is_crowded and self.chosen.keys == ["optimizer"]:  # The order helps to find them.
            lines.sort(key=lambda line: self.chosen.entries[line].score)
        for line in lines:
            own = [e for cell, e in self.chosen.entries.items() if cell[: len(line)] == line]
            runs = [run for entry in own for run in entry.runs]
            losses = names.losses(runs)
            if losses and self._is_crowded:
                losses = {"lost": sum(losses.values())}
            remarks = [f"{count}/{len(runs)} {loss}" for loss, count in losses.items()]
            if not all(entry.is_ranked for entry in own):
                remarks.append("other budget")
            if settings and len(own) == 1:
                remarks.insert(0, own[0].setting)
            look = self._look(line)
            label = look.pop("label") + f" ({', '.join(remarks)})" * any(remarks)
            handles.append(Line2D([], [], label=textwrap.fill(label, 52), **look))
        return handles

    @property
    def _is_crowded(self) -> bool:
        return len(self.chosen.lines) > MOST_BANDS

    def _cells(self, table: pd.DataFrame, line: Cell) -> dict[Any, dict[str, Any]]:
        """Return one line's rows of results, by their values on the axes."""
        rows = zip(self.chosen.entries, table.to_dict("records"), strict=True)
        return {cell[len(line) :]: row for cell, row in rows if cell[: len(line)] == line}

    def _results(self, result: Result) -> pd.DataFrame:
        rows = []
        for cell, entry in self.chosen.entries.items():
            values = result.by_seed(entry).values()
            mean, std = mean_and_spread(values)
            numbers = {"metric": result.metric, "mean": mean, "std": std, "count": len(values)}
            rows.append(self.chosen.columns(cell) | numbers | entry.facts)
        return pd.DataFrame(rows)

    def _name(self, result: Result) -> str:
        return result.name(self.chosen.runs, self.chosen.looks)

    def _look(self, line: Cell) -> dict[str, Any]:
        """Return a line's label, colour and dashes.

        Its first key gives the colour. A method has its own, and other values run from dark to
        light. Lines that share that value differ in their shade and their dashes.
        """
        looks, values, dashes = self.chosen.looks, self.chosen.values(0), list(DASHES.values())
        place = values.index(line[0])
        color = matplotlib.colormaps["viridis"](0.85 * place / max(1, len(values) - 1))
        look = {"color": color, "linestyle": dashes[place % 2 if len(values) > 5 else 0]}
        if self.chosen.keys[0] == "optimizer":
            look = looks.line(line[0])
        look["color"] = looks.colors.get(handle(line[:1]), look["color"])
        if len(kin := [other for other in self.chosen.lines if other[0] == line[0]]) > 1:
            rgb, share = np.array(to_rgb(look["color"])), 0.5 * kin.index(line) / (len(kin) - 1)
            shade = to_hex((1 - share) * rgb + share * (rgb[1] < 0.5))  # Green carries the light.
            look = {"color": shade, "linestyle": dashes[kin.index(line) % len(dashes)]}
        look["color"] = looks.colors.get(handle(line), look["color"])
        width = {"linewidth": 0.9} if self._is_crowded else {}
        return look | width | {"label": self.chosen.line_name(line)}


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _words(row: dict[str, Any]) -> str:
    if row["count"] < row["seeds"]:
        return "\n".join(heat_map.losses(row)) or "no value"
    return f"{row['mean']:.3g}"
