"""Figures of the leaderboards: curves for any problem, and test results for the applications."""

import math
import re
import shlex
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ncpl.report import names, style
from ncpl.report.drawing import Panel, Plot, join, key, legend
from ncpl.report.leaderboard import Board, Entry, has_curve
from ncpl.store import Run
from ncpl.store.identity import digest

_MOST_PANELS = 9
_UNREPEATED = ("seed=", "store=", "config_dir=", "hardware.workers=", "wandb.", "recompute=")
#: For each application: its experiment, its test results, and their axis labels.
_APPLICATIONS = {
    "dro_digits": (
        "dro",
        {"test_accuracy": "test accuracy", "test_attacked_accuracy": "test accuracy under attack"},
    ),
    "auc_cancer": ("auc", {"test_auc": "test AUC"}),
}


def board_plots(boards: list[Board]) -> Iterator[Plot]:
    """Yield each problem's curves, and each application's test results."""
    for problem in dict.fromkeys(board.first.problem for board in boards):
        own = [board for board in boards if board.first.problem == problem]
        yield _curves_plot(problem, own)
        if problem in _APPLICATIONS and any(entry.lost < 1 for b in own for entry in b.entries):
            yield _results_plot(problem, own)


def _runs(boards: list[Board]) -> list[Run]:
    return [run for board in boards for entry in board.entries for run in entry.runs]


def _curves_plot(problem: str, boards: list[Board]) -> Plot:
    shown, runs = boards[:_MOST_PANELS], _runs(boards[:_MOST_PANELS])
    safe = re.sub(r"[^\w-]", "_", problem, flags=re.ASCII)[:40]
    methods = len({run.optimizer for run in runs})
    note = (
        "Each method's best setting, as in the leaderboard; the mean of log₁₀ over seeds, smoothed "
        "over 1% of the run, with a band of one standard deviation for up to four methods. "
        "Diverged seeds are left out of the means and marked ×."
    )
    note += f" {len(boards) - len(shown)} smaller variants are not drawn." * (
        len(boards) > len(shown)
    )
    return Plot(
        f"curves_{safe}" + ("" if safe == problem else f"_{digest(problem)[:6]}"),
        f"{names.problem_name(problem)}: best settings by gradient calls",
        note,
        runs,
        "\n".join(dict.fromkeys(_arguments(entry) for board in shown for entry in board.entries)),
        0.9 + 2.0 * math.ceil(len(shown) / 3) + 0.17 * math.ceil(methods / 4),
        partial(_draw_curves, shown),
    )


def _arguments(entry: Entry) -> str:
    run, seeds = entry.runs[0], ",".join(str(seed) for seed in sorted(r.seed for r in entry.runs))
    folder = ["--config-dir", run.config["config_dir"]] if run.config["config_dir"] else []
    overrides = [o for o in run.overrides if not o.startswith(_UNREPEATED)]
    return shlex.join(["-m", *folder, *overrides, f"seed={seeds}"])


def _draw_curves(boards: list[Board], figure: Figure) -> pd.DataFrame:
    columns, tables = 2 if len(boards) == 4 else min(3, len(boards)), []
    grid = figure.subplots(math.ceil(len(boards) / columns), columns, squeeze=False).ravel()
    for axes, board in zip(grid, boards, strict=False):
        runs = _runs([board])
        drawable = all(has_curve(run) for run in runs if run.status != "failed")
        metric = board.first.criterion if drawable else "grad_norm"
        panel = Panel(axes, metric, 0.01, x="gradient_calls")
        for entry in board.entries:
            about = {"variant": board.variant, "setting": names.hyperparameters(entry.runs[0])}
            tables.append(panel.add(entry.runs, band=len(board.entries) <= 4).assign(**about))
        counts = sorted({len(entry.runs) for entry in board.entries})
        seeds = (
            " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
            + " seed"
            + "s" * (counts[-1] > 1)
        )
        lost = sum(run.status != "completed" for run in runs)
        protocol, _, changes = board.variant.partition(", ")
        title = (
            f"{protocol}, {seeds}"
            + f", {lost} lost" * bool(lost)
            + f"\n{changes[:44]}" * bool(changes)
        )
        axes.set(
            xlabel="gradient calls", ylabel=names.log_axis(metric).removesuffix(" to the optimum")
        )
        axes.set_title(title, fontsize=7)
    for axes in grid[len(boards) :]:
        axes.set_axis_off()
    methods = dict.fromkeys(run.optimizer for run in _runs(boards))
    legend(figure, [key(method, names.method_name(method)) for method in methods], 4)
    return join(tables)


def _results_plot(problem: str, boards: list[Board]) -> Plot:
    experiment, labels = _APPLICATIONS[problem]
    ordinary = [board for board in boards if board.first.config["problem"].get("robust") is False]
    main = next((board for board in boards if board not in ordinary), boards[0])
    runs = _runs([main, *ordinary[:1]])
    seeds = "held-out seeds" if all(entry.held_out for entry in main.entries) else "seeds"
    return Plot(
        experiment,
        f"{names.problem_name(problem)}: test results of each method's best setting",
        f"{main.variant}. Settings are chosen by validation loss at {main.entries[0].calls} "
        f"gradient calls, and methods are listed in that order. Dots are {seeds}; bars are means.",
        runs,
        f"-m experiment={experiment}",
        1.3 + 0.19 * len(main.entries),
        partial(_draw_results, main, _runs(ordinary[:1]), labels),
    )


def _draw_results(
    board: Board, ordinary: list[Run], labels: dict[str, str], figure: Figure
) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    grid = figure.subplots(1, len(labels), sharey=True, squeeze=False)[0]
    reference: Any = {"color": "black", "linestyle": "--", "linewidth": 0.8}
    baseline = "ordinary training" if ordinary else "logistic regression"
    for axes, (metric, label) in zip(grid, labels.items(), strict=True):
        for place, entry in enumerate(board.entries):
            values, colour = (
                _values(entry.runs, metric),
                style.line(entry.runs[0].optimizer)["color"],
            )
            axes.plot(values, [place] * len(values), "o", color=colour, ms=3, alpha=0.6, mew=0)
            axes.plot(_mean(values), place, "|", color=colour, ms=9, mew=1.6)
            about = {
                "method": entry.runs[0].optimizer,
                "setting": names.hyperparameters(entry.runs[0]),
            }
            rows += [
                about
                | {
                    "metric": metric,
                    "seed": r.seed,
                    "status": r.status,
                    "value": r.summary.get(metric),
                }
                for r in entry.runs
            ]
        if values := _values(ordinary, metric) or _values(_runs([board]), f"logistic_{metric}"):
            axes.axvline(_mean(values), **reference)
            rows.append({"method": baseline, "metric": metric, "value": _mean(values)})
        axes.set(xlabel=label, xmargin=0.1)
        axes.autoscale()
    ticks = [
        f"{names.method_name(e.runs[0].optimizer)} ({names.seeds_text(e.runs)})"
        for e in board.entries
    ]
    grid[0].set_yticks(range(len(ticks)), ticks)
    grid[0].invert_yaxis()
    if any(row["method"] == baseline for row in rows):
        legend(figure, [Line2D([], [], label=baseline, **reference)], 1)
    return pd.DataFrame(rows)


def _values(runs: list[Run], name: str) -> list[float]:
    return [value for run in runs if (value := run.summary.get(name)) is not None]


def _mean(values: list[float]) -> float:
    return float(np.mean(values)) if values else math.nan
