"""Heat maps of AGDA's and Smoothed-AGDA's stepsize grids."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from ncpl.paper import selection
from ncpl.paper.experiments import GRID_SIZES, METHODS, WGANS, sweep_arguments
from ncpl.paper.figures import file_name, is_whole, spanning
from ncpl.report import names
from ncpl.report.figures import heat_map
from ncpl.report.figures.legends import legend
from ncpl.report.figures.plot import Plot
from ncpl.report.runs.catalogue import Catalogue
from ncpl.store import Run, ranking

_STATED: Any = {"fill": False, "edgecolor": "#D55E00", "linewidth": 2}
_BEST: Any = {
    "marker": "*",
    "markersize": 9,
    "color": "white",
    "markeredgecolor": "k",
    "mew": 0.6,
    "ls": "",
}


def heatmap_plots(catalogue: Catalogue, protocol: str) -> Iterator[Plot]:
    """Yield one figure for each WGAN."""
    for problem in WGANS:
        cells = selection.cells(catalogue, problem, protocol, *METHODS[:2])
        runs = spanning(cells)
        yield Plot(
            file_name(f"heatmap_{problem}", protocol),
            f"{names.problem_name(problem)}: the stepsize grids",
            f"protocol={protocol}, {len({run.seed for run in runs})} seeds. A cell shows log₁₀ of "
            "the squared distance over the last tenth of the steps, averaged over the seeds that "
            "did not diverge. The best cell has the fewest diverged seeds, then the lowest value.",
            runs,
            sweep_arguments("heatmaps", protocol, cells),
            3.7,
            partial(_draw, runs),
            is_whole(runs, sum(GRID_SIZES[method] for method in METHODS[:2])),
        )


def _draw(runs: list[Run], figure: Figure) -> pd.DataFrame:
    best = {
        ranking.best(own)[0].setting for own in ranking.group(runs, lambda r: r.optimizer).values()
    }
    table = pd.DataFrame(
        {
            "method": own[0].optimizer,
            **own[0].cell,
            "score": ranking.standing(own)[1],
            "seeds": len(own),
            "diverged": sum(run.status == "diverged" for run in own),
            "failed": sum(run.status == "failed" for run in own),
            "stated": own[0].stated and not own[0].departures,
            "best": setting in best,
        }
        for setting, own in ranking.group(runs, lambda run: run.setting).items()
    ).sort_values(["method", "tau1", "tau2"])
    whole = table["score"][table["diverged"] + table["failed"] == 0]
    scale = heat_map.colours(whole, higher_is_better=False, log_scores=True)
    grid = figure.subplots(1, table["method"].nunique(), squeeze=False)[0]
    for axes, (method, cells) in zip(grid, table.groupby("method"), strict=True):
        _draw_cells(axes, cells, scale)
        axes.set(title=names.method_name(str(method)), xlabel="τ₁", ylabel="τ₂")
    figure.colorbar(
        scale,
        ax=list(grid),
        label=names.log_axis(runs[0].problem, "distance"),
        shrink=0.9,
    )
    handles = [
        Line2D([], [], label="best of the grid", **_BEST),
        Patch(label="some seeds diverged or failed", **heat_map.HATCH),
        Patch(label="the protocol's setting", **_STATED),
    ]
    legend(figure, handles[: 2 + bool(table["stated"].any())], 3)
    return table


def _draw_cells(axes: Axes, table: pd.DataFrame, scale: ScalarMappable) -> None:
    rows = {(row["tau1"], row["tau2"]): row for row in table.to_dict("records")}
    cells = {}
    for place, row in rows.items():
        score, lost = row["score"], heat_map.losses(row)
        words = "\n".join([f"{score:.2f}"] * math.isfinite(score) + lost)
        cells[place] = math.nan if lost else score, words
    for place, (x, y) in heat_map.draw_cells(axes, cells, scale).items():
        if rows[place]["stated"]:
            axes.add_patch(Rectangle((x + 0.03, y + 0.03), 0.94, 0.94, zorder=3, **_STATED))
        if rows[place]["best"]:
            axes.plot(x + 0.79, y + 0.79, **_BEST)
