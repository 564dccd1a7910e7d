"""Figures of the leaderboards: each problem's curves, and the closing results that it names."""

import math
import re
import shlex
import textwrap
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ncpl.report import names
from ncpl.report.figures.curves import join
from ncpl.report.figures.legends import fitted_legend, legend
from ncpl.report.figures.metric_panels import MOST_BANDS, MetricPanels
from ncpl.report.figures.plot import Plot
from ncpl.report.leaderboard.boards import Board, by_problem, largest
from ncpl.report.looks import Looks
from ncpl.report.runs.budget import has_curve
from ncpl.report.runs.comparison import Entry
from ncpl.report.runs.metrics import Result, is_drawn_logarithmic, readings
from ncpl.store import Run, ranking
from ncpl.store.identity import digest

_MOST_PANELS = 9
_UNREPEATED = ("seed=", "store=", "config_dir=", "hardware.workers=", "wandb.", "recompute=")
_BASELINE: Any = {"color": "black", "linestyle": "--", "linewidth": 0.8}


def board_plots(boards: list[Board], looks: Looks) -> Iterator[Plot]:
    """Yield each problem's curves, and its results if its ``display`` names some."""
    for problem, own in by_problem(boards).items():
        yield _curves_plot(problem, own, looks)
        completed = any(entry.lost < 1 for board in own for entry in board.entries)
        if completed and looks.of_problem(problem).get("results"):
            yield _results_plot(problem, own, looks)


def file_stem(name: str) -> str:
    """Make a user's name fit for a file, and keep different names different."""
    safe = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:40]
    return safe if safe == name else f"{safe}_{digest(name)[:6]}"


def _runs(boards: list[Board]) -> list[Run]:
    return [run for board in boards for entry in board.entries for run in entry.runs]


def commands(boards: list[Board]) -> str:
    """Return the arguments of ``train.py`` that make the boards' entries, a line for each."""
    return "\n".join(dict.fromkeys(_arguments(e) for board in boards for e in board.entries))


def _arguments(entry: Entry) -> str:
    run, seeds = entry.runs[0], ",".join(str(seed) for seed in sorted(r.seed for r in entry.runs))
    folder = ["--config-dir", run.config["config_dir"]] if run.config["config_dir"] else []
    overrides = [o for o in run.overrides if not o.startswith(_UNREPEATED)]
    return shlex.join(["-m", *folder, *overrides, f"seed={seeds}"])


def _curves_plot(problem: str, boards: list[Board], looks: Looks) -> Plot:
    shown = largest(boards, _MOST_PANELS)
    methods = len({run.optimizer for run in _runs(shown)})
    note = (
        "The leaderboard's runs. A line is the mean over seeds, smoothed over 1% of the run, "
        f"with a band of one standard deviation for up to {MOST_BANDS} methods. "
        "Lost seeds are left out of the means and marked ×."
    )
    if len(boards) > len(shown):
        note += f" {len(boards) - len(shown)} smaller variants are not drawn."
    return Plot(
        f"curves_{file_stem(problem)}",
        f"{looks.problem_name(problem)}: best settings by gradient calls",
        note,
        _runs(shown),
        commands(shown),
        0.9 + 2.1 * math.ceil(len(shown) / 3) + 0.15 * math.ceil(methods / 5),
        partial(_draw_curves, shown, looks),
    )


def _draw_curves(boards: list[Board], looks: Looks, figure: Figure) -> pd.DataFrame:
    columns, tables = 2 if len(boards) == 4 else min(3, len(boards)), []
    grid = figure.subplots(math.ceil(len(boards) / columns), columns, squeeze=False).ravel()
    for axes, board in zip(grid, boards, strict=False):
        drawable = all(has_curve(run) for run in _runs([board]) if run.status != "failed")
        metric = board.first.criterion if drawable else "grad_norm"
        log = is_drawn_logarithmic(_runs([board]), metric)
        drawn = MetricPanels(board.selection).curves(axes, metric, "gradient_calls", 0.01, log)
        tables.append(drawn.assign(variant=board.variant))
        axes.set_title(_title(board), fontsize=7)
    for axes in grid[len(boards) :]:
        axes.set_axis_off()
    methods = dict.fromkeys(run.optimizer for run in _runs(boards))
    handles = [Line2D([], [], label=looks.method_name(m), **looks.line(m)) for m in methods]
    fitted_legend(figure, handles)
    return join(tables)


def _title(board: Board) -> str:
    title = board.comparison.brief
    if lost := sum(map(ranking.is_lost, _runs([board]))):
        title += f", {lost}\N{NO-BREAK SPACE}lost"
    return "\n".join([*textwrap.wrap(title, 42), *textwrap.wrap(board.variant, 38, max_lines=3)])


def _results_plot(problem: str, boards: list[Board], looks: Looks) -> Plot:
    display = looks.of_problem(problem)
    settings = display.get("baseline", {}).get("settings", {}).items()
    baselines = [b for b in boards if settings and settings <= b.first.config["problem"].items()]
    (main,) = largest([board for board in boards if board not in baselines], 1) or boards[:1]
    shown = [main, *baselines[:1]]
    criterion = looks.metric_name(problem, main.first.criterion)
    note = (
        f"{main.title}. {main.comparison.description} Methods are ranked by {criterion}. Dots are "
        "seeds, and bars are means."
    )
    note = " ".join([note, *readings(list(map(Result, display["results"])), _runs(shown), looks)])
    if any(entry.is_cut for entry in main.entries):
        note += " † These runs went beyond the budget."
    return Plot(
        display.get("figure", f"results_{file_stem(problem)}"),
        f"{looks.problem_name(problem)}: results of each method's best setting",
        note,
        _runs(shown),
        commands(shown),
        1.3 + 0.19 * len(main.entries),
        partial(_draw_results, main, _runs(baselines[:1]), looks),
    )


def _draw_results(board: Board, others: list[Run], looks: Looks, figure: Figure) -> pd.DataFrame:
    problem = board.first.problem
    results = looks.of_problem(problem)["results"]
    baseline = looks.of_problem(problem).get("baseline", {})
    rows: list[dict[str, Any]] = []
    handles = []
    grid = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for axes, metric in zip(grid, results, strict=True):
        for place, entry in enumerate(board.entries):
            values = _values(entry.runs, metric)
            color = looks.line(entry.runs[0].optimizer)["color"]
            axes.plot(values, [place] * len(values), "o", color=color, ms=3, alpha=0.6, mew=0)
            axes.plot(_mean(values), place, "|", color=color, ms=9, mew=1.6)
            rows += [_row(run, metric) for run in entry.runs]
        values = _values(others, metric)
        if "prefix" in baseline:
            values = _values(_runs([board]), baseline["prefix"] + metric)
        if values:
            handles = [axes.axvline(_mean(values), label=baseline["label"], **_BASELINE)]
            rows.append({"method": baseline["label"], "metric": metric, "value": _mean(values)})
        axes.set(xlabel=looks.metric_name(problem, metric), xmargin=0.1)
        axes.autoscale()
    ticks = [
        f"{looks.method_name(entry.runs[0].optimizer)} ({names.seeds_text(entry.runs)})"
        + "†" * entry.is_cut
        for entry in board.entries
    ]
    grid[0].set_yticks(range(len(ticks)), ticks)
    grid[0].invert_yaxis()
    if handles:
        legend(figure, handles, 1)
    return pd.DataFrame(rows)


def _row(run: Run, metric: str) -> dict[str, Any]:
    return {
        "method": run.optimizer,
        "setting": names.hyperparameters(run),
        "metric": metric,
        "seed": run.seed,
        "status": ranking.outcome(run),
        "value": Result(metric).of(run),
    }


def _values(runs: list[Run], name: str) -> list[float]:
    return list(filter(math.isfinite, map(Result(name).of, runs)))


def _mean(values: list[float]) -> float:
    return float(np.mean(values)) if values else math.nan
