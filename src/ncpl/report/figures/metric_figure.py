"""Lays out a figure for a paper: a panel for each metric, and one legend below them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from ncpl.errors import InputError
from ncpl.report import names
from ncpl.report.figures.curves import join
from ncpl.report.figures.metric_panels import MOST_BANDS, MetricPanels
from ncpl.report.figures.scales import log_axis
from ncpl.report.figures.size import Size
from ncpl.report.runs.budget import is_counter
from ncpl.report.runs.metrics import (
    ALL,
    Result,
    direction,
    is_curve,
    is_drawn_logarithmic,
    no_logarithm,
    readings,
    usual_tail,
)
from ncpl.report.runs.selection import Selection, require_one_criterion, unknown
from ncpl.store import Run, scoring


@dataclass(frozen=True)
class FigureOptions:
    """What to draw, and how. The fields are arguments of ``ncpl.plot``."""

    metrics: list[str]
    tail: float | None
    log: Collection[str]
    linear: bool
    log_x: bool
    smooth: float
    settings: bool
    higher: Collection[str] = ()
    lower: Collection[str] = ()

    def wants_log(self, metric: str) -> bool:
        return metric in self.log or ALL in self.log


def draw_metrics(
    chosen: Selection, along: str | None, options: FigureOptions, size: Size
) -> tuple[Figure, pd.DataFrame]:
    """Return a figure, whose label says what it shows, and its data.

    It has curves if ``along`` is a column of the history, and otherwise results against the keys.
    """
    chart, runs, lines = MetricPanels(chosen), chosen.runs, len(chosen.lines)
    tables, about = [], [chosen.description]
    if along:
        metrics = options.metrics or [_usual_curve(runs)]
        check_curves(runs, [*metrics, *set(options.log) - {ALL}], "--metric")
        figure, (grid,) = size.grid(len(metrics), lines)
        for axes, metric in zip(grid, metrics, strict=True):
            tables.append(
                chart.curves(axes, metric, along, options.smooth, _log(runs, metric, options))
            )
            if options.log_x:
                log_axis(axes, "x")
        if any(entry.lost for entry in chosen.entries.values()):
            about.append("A thin dotted line is a seed that was lost.")
        spread = ", with bands of one standard deviation" if lines <= MOST_BANDS else ""
    else:
        results = _results(runs, options)
        if len(chosen.keys) == chosen.by + 1:
            figure, (grid,) = size.grid(len(results), lines)
            tables = list(map(chart.against_key, grid, results))
            spread = ", with bars of one standard deviation"
        else:
            tall = Size(size.width, size.height or 2.6)
            figure, grids = tall.grid(lines, 0, len(results))
            signs = [direction(runs, r.metric, options.higher, options.lower) for r in results]
            tables, spread = list(map(chart.heat_maps, grids, results, signs)), ""
        about += readings(results, runs, chosen.looks)
        for result in results:
            if late := [entry.name for entry in chosen.entries.values() if result.is_late(entry)]:
                about.append(f"{result.metric} was taken beyond the budget for {names.some(late)}.")
    if any(len(entry.runs) > 1 for entry in chosen.entries.values()):
        about.insert(0, f"Means over seeds{spread}.")
    briefs = {comparison.brief for comparison in chosen.comparisons.values()}
    brief = briefs.pop() if len(briefs) == 1 else None
    if len(chosen.keys) < chosen.by + 2:
        size.add_legend(figure, chart.handles(options.settings), brief)
    elif brief:
        figure.supxlabel(brief, fontsize=6.5, color="0.35")
    figure.set_label(" ".join(about))
    return figure, join(tables)


def check_curves(runs: list[Run], columns: Sequence[str], flag: str) -> None:
    """Raise unless every run that trained has these columns in its history."""
    recorded = [{*run.history, "grad_norm"} for run in runs if run.status != "failed"]
    for name in columns:
        lacking = sum(name not in own for own in recorded)
        if not lacking:
            continue
        if lacking < len(recorded):
            raise InputError(
                f"{lacking} of these {len(recorded)} runs did not record {name}. Leave them out "
                "with a filter, or repeat their sweep."
            )
        if any(name in run.summary for run in runs):
            raise InputError(
                f"{flag} {name} has no curve, since it is taken only at the end of a run. Show it "
                "with ncpl table, or as the --metric against a config key such as --x optimizer."
            )
        raise unknown("curve", name, set.intersection(*recorded))


def _usual_curve(runs: list[Run]) -> str:
    criterion = runs[0].criterion
    trained = [run for run in runs if run.status != "failed"]
    shared = all(run.criterion == criterion and is_curve(run, criterion) for run in trained)
    return criterion if shared else "grad_norm"


def _log(runs: list[Run], metric: str, options: FigureOptions) -> bool:
    if not options.wants_log(metric):
        is_linear = options.linear or is_counter(runs, metric)
        return not is_linear and is_drawn_logarithmic(runs, metric)
    curves = (scoring.column(run.history, metric) for run in runs if run.status != "failed")
    if any((curve < 0).any() for curve in curves):
        raise no_logarithm(metric)
    return True


def _results(runs: list[Run], options: FigureOptions) -> list[Result]:
    known = {"score", "grad_norm", *(name for run in runs for name in run.summary)}
    if lacking := {*options.metrics, *options.log, *options.higher, *options.lower} - known - {ALL}:
        raise unknown("result", min(lacking), known)
    if not options.metrics or "score" in options.metrics:
        require_one_criterion(runs)
    if options.metrics:
        return [Result(name, options.tail, options.wants_log(name)) for name in options.metrics]
    run = runs[0]
    log = options.wants_log(run.criterion) or (run.measure.is_error and not options.linear)
    if log == run.log_score and options.tail is None:
        return [Result("score")]
    return [Result(run.criterion, usual_tail(runs) if options.tail is None else options.tail, log)]
