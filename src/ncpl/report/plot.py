"""Figures to order: a metric along the runs, a result against one key, or a heat map of two."""

import math
import os
import sys
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ncpl.errors import InputError
from ncpl.report import charts, selection, style
from ncpl.report.catalogue import Catalogue, code_warning
from ncpl.report.figures import output_folder, save
from ncpl.store import Run, load_runs
from ncpl.store.folder import DEFAULT
from ncpl.store.listing import matching

_ALONG_THE_RUN = ("step", "gradient_calls")


def plot(
    *filters: str,
    store: str | os.PathLike[str] | list[Run] = DEFAULT,
    metric: str | None = None,
    x: str = "step",
    y: str | None = None,
    by: str | None = None,
    linear: bool = False,
    smooth: float = 0.0,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw the runs that match every filter, and return the figure. See docs/plots.md.

    ``store`` is a folder or a list of runs. ``x`` is "step", "gradient_calls" or a config key, and
    a second key as ``y`` makes a heat map. Each value of ``by``, by default each method, gets a
    line or a heat map of its own. With ``out``, it also writes PDF, PNG and CSV.
    """
    keys = _keys(x, y, by)
    if not 0 <= smooth <= 1:
        raise InputError(f"--smooth {smooth} is not allowed: use a share of the run, from 0 to 1.")
    catalogue = Catalogue(store if isinstance(store, list) else load_runs(store))
    runs = matching(catalogue.runs, list(filters))
    if all(run.status == "failed" for run in runs):
        raise InputError(
            f"No run that completed or diverged matches {' '.join(filters) or 'in this store'}. "
            "ncpl runs lists what there is."
        )
    notes: list[str] = []
    cells = selection.split(runs, keys, notes)
    drawn = [run for own in cells.values() for run in own]
    if x not in _ALONG_THE_RUN and "steps" not in keys:
        calls = {run.summary["gradient_calls"] or 0 for run in drawn if run.status == "completed"}
        if calls and max(calls) > 1.05 * min(calls):
            notes.append(f"These runs made from {min(calls)} to {max(calls)} gradient calls.")
    chart = charts.Chart(cells, keys, catalogue.looks, linear)
    with matplotlib.rc_context(style.RC):
        panels = len({cell[0] for cell in cells}) if y else 1
        figure = _figure(panels, legend_rows=0 if y else len({cell[0] for cell in cells}))
        if x in _ALONG_THE_RUN:
            table = chart.curves(figure, _curve(drawn, metric), x, smooth)
        elif y is None:
            table = chart.against_key(figure, _result(drawn, metric))
        else:
            table = chart.heat_maps(figure, _result(drawn, metric))
        if out is None:
            figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
        else:
            output_folder(Path(out).parent)
            save(figure, table, stem(out))
    for note in filter(None, [*notes, catalogue.outdated, code_warning(drawn)]):
        print(note, file=sys.stderr)
    return figure


def stem(out: str | os.PathLike[str]) -> Path:
    """Return the name that the three files share."""
    path = Path(out)
    if not path.name or path.is_dir():
        raise InputError(f"--out {out} is a folder. Name the files, as in {path / 'curves'}.")
    return path.with_suffix("") if path.suffix in (".pdf", ".png", ".csv") else path


def _keys(x: str, y: str | None, by: str | None) -> list[str]:
    if by is None:
        by = "problem" if "optimizer" in (x, y) else "optimizer"
    if y is not None and x in _ALONG_THE_RUN:
        raise InputError(
            f"--y {y} asks for a heat map, which needs a config key as --x too. "
            f"To draw a metric along the run, write --metric {y}."
        )
    keys = [key.removesuffix(".name") for key in (by, x, y) if key and key not in _ALONG_THE_RUN]
    if by in _ALONG_THE_RUN or not by:
        raise InputError(f"--by {by} is not allowed: use a config key, such as optimizer.tau1.")
    if len(set(keys)) < len(keys):
        raise InputError(f"--by, --x and --y must differ, but are {', '.join(keys)}.")
    return keys


def _figure(panels: int, legend_rows: int) -> Figure:
    """One panel fills a column of a two-column paper, and more fill the page."""
    width = style.COLUMN if panels == 1 else style.WIDTH
    height = 2.4 + 0.17 * legend_rows if legend_rows else 2.9 * math.ceil(panels / 2)
    return Figure(figsize=(width, height), layout="constrained")


def _curve(runs: list[Run], metric: str | None) -> str:
    recorded = [{*run.history, "grad_norm"} for run in runs if run.status != "failed"]
    known = set.intersection(*recorded) - set(_ALONG_THE_RUN)
    criteria = {run.criterion for run in runs}
    if metric is None:
        return criteria.pop() if len(criteria) == 1 and criteria <= known else "grad_norm"
    if metric not in known:
        raise selection.unknown("curve", metric, known)
    return metric


def _result(runs: list[Run], metric: str | None) -> str:
    known = {"score", *(name for run in runs for name in run.summary)}
    if metric is None and len({run.measure for run in runs}) > 1:
        raise InputError("These runs are scored by different criteria. Name a --metric.")
    if metric is not None and metric not in known:
        raise selection.unknown("result", metric, known)
    return metric or "score"
