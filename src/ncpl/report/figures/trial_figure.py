"""Draws the trials of searches: their progress, or their results against their values."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ncpl.errors import InputError
from ncpl.report import names
from ncpl.report.figures import heat_map
from ncpl.report.figures.scales import scale_axis
from ncpl.report.figures.size import Size
from ncpl.report.looks import Looks, Wishes
from ncpl.report.runs.catalogue import REPEATS, code_warning
from ncpl.report.runs.selection import check_wishes, refuse_mixed, unknown
from ncpl.store import Store, searches, usage
from ncpl.store.identity import digest, flatten, settings_of, without
from ncpl.store.listing import matching_fields
from ncpl.store.searches import Record

_WINNER: dict[str, Any] = {
    "marker": "*",
    "ms": 8,
    "mec": "black",
    "mew": 0.5,
    "ls": "",
    "zorder": 4,
}


@dataclass(frozen=True)
class _Measure:
    """The result that is drawn, in the column "value"."""

    name: str
    higher_is_better: bool


def draw_trials(
    store: Store,
    filters: Sequence[str],
    metrics: list[str],
    keys: list[str],
    size: Size,
    wishes: Wishes,
) -> tuple[Figure, pd.DataFrame, list[str]]:
    """Return a figure of the trials that match, against up to two keys, its data, and notes."""
    notes: list[str] = []
    records, trials = _chosen(store, filters, notes)
    looks = Looks(records, wishes)
    check_wishes(looks, {r.optimizer for r in records}, [records[0].criterion, *keys])
    is_halving = any(record.kind == "halving" for record in records)
    keys = keys or ["steps"] * is_halving  # Scores at different lengths have no best so far.
    for key in keys:
        drawn = [name for name in trials if "." in str(name)] + ["steps"] * is_halving
        if key not in drawn:
            raise unknown("searched key", key, map(str, drawn))
        trials = trials[trials[key].notna()]
    trials, measure = _measured(trials, records[0], next(iter(metrics), None), looks)
    methods = {str(method): own for method, own in trials.groupby("optimizer")}
    if len(keys) == 2:
        figure, (grid,) = Size(size.width, size.height or 2.6).grid(len(methods), 0)
        _maps(grid, methods, keys, measure, looks)
    else:
        figure, ((axes,),) = size.grid(1, len(methods))
        for method, own in methods.items():
            look = looks.line(method) | {"label": looks.method_name(method)}
            if keys:
                _points(axes, own, keys[0], look["color"], look["label"])
            else:
                _progress(axes, own, measure, look)
        axes.set(xlabel=looks.key_name(keys[0]) if keys else "trials")
        axes.set(ylabel=textwrap.fill(measure.name if keys else f"best {measure.name}", 26))
        scale_axis(axes, "x", trials[keys[0]] if keys else trials["trial"] + 1)
        handles = [Line2D([], [], label=looks.method_name(m), **looks.line(m)) for m in methods]
        size.add_legend(figure, handles, None)
    seeds = names.spans({seed for record in records for seed in record.seeds})
    lost = int(trials["value"].isna().sum())
    figure.set_label(
        f"{len(trials):,} trials on the tuning seeds ({seeds}). {lost:,} of them lost a seed, and "
        + ("are marked ×. ★ is a search's winner." if keys else "do not count. A line is a search.")
        + " Each is shown at the length at which it was stopped." * is_halving
    )
    return figure, trials, list(filter(None, [*notes, code_warning(records)]))


def _chosen(
    store: Store, filters: Sequence[str], notes: list[str]
) -> tuple[list[Record], pd.DataFrame]:
    """Return the searches and the trials that match, if they are one search for each method."""
    records = searches.records(store)
    drawn = {text.partition("=")[0].lstrip("+") for record in records for text in record.space}
    of_trials = [text for text in filters if text.partition("=")[0] in {*drawn, "round", "status"}]
    ages, others = usage.ages(records, store.root), [t for t in filters if t not in of_trials]
    matched = matching_fields(records, lambda r: _fields(r) | {"code": ages[r.id]}, others)
    last = {(digest(_task(r)), r.optimizer): r.code for r in usage.in_order(matched, store.root)}
    records = [r for r in matched if r.code == last[digest(_task(r)), r.optimizer]]
    if versions := sorted({digest(r.code) for r in matched if r not in records}):
        notes.append(
            "Left out: the searches of another version of the code than was used last. To draw "
            f"those, add the filter code_version={' or code_version='.join(versions)}."
        )
    frames = [searches.trials_of(store, record, ages[record.id]) for record in records]
    trials = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    if of_trials:
        trials = pd.DataFrame(matching_fields(trials.to_dict("records"), dict, of_trials))
    if trials.empty:
        raise InputError(
            f"No trial matches {' '.join(filters) or 'in this store'}. Only search=refine and "
            "search=halving store trials. Leave out --trials to draw the runs of any other search."
        )
    refuse_mixed(map(_task, records), [])
    for method in {record.optimizer for record in records}:
        subjects = {r.subject: r for r in records if r.optimizer == method}
        if len(subjects) > 1:
            choices = (
                f"\n  subject={key} for {' '.join([*r.overrides, *r.space])} on seeds "
                f"{names.spans(r.seeds)}"
                for key, r in subjects.items()
            )
            raise InputError(
                f"The searches of {method} differ in their ranges, settings, seeds or targets. "
                f"Add one of these filters:{''.join(choices)}"
            )
    return records, trials


def _fields(record: Record) -> dict[str, Any]:
    config = {key.removesuffix(".name"): value for key, value in flatten(record.config).items()}
    own = {"search": record.id, "subject": record.subject, "search_seed": record.seed}
    own["code_version"] = digest(record.code)
    return config | vars(record.measure) | own | {"trials": record.trials, "repeat": record.repeat}


def _task(record: Record) -> dict[str, Any]:
    """Return what the searches in one figure must share."""
    length = "gradient_calls" if record.config["gradient_calls"] else "steps"
    settings = without(settings_of(record.config), "optimizer", *REPEATS)
    return (
        {"problem": record.problem, length: record.config[length]} | settings | vars(record.measure)
    )


def _measured(
    trials: pd.DataFrame, record: Record, metric: str | None, looks: Looks
) -> tuple[pd.DataFrame, _Measure]:
    """Add the column "value", which is NaN for a trial that lost a seed."""
    known = {"score", "area"}.intersection(trials.dropna(axis=1).columns)
    metric = metric or ("area" if "area" in known else "score")
    if metric not in known:
        raise unknown("result", metric, known)
    values, name = trials[metric].where(trials["lost"] == 0), metric
    if metric == "score":
        name = looks.metric_name(record.problem, record.criterion)
        if record.higher_is_better:
            values = values.map(record.measure.value)
        elif record.log_score:
            name = looks.log_axis(record.problem, record.criterion)
    return trials.assign(value=values), _Measure(name, metric == "area" or record.higher_is_better)


def _progress(axes: Axes, trials: pd.DataFrame, measure: _Measure, look: dict[str, Any]) -> None:
    best = np.fmax if measure.higher_is_better else np.fmin
    for _, own in trials.groupby("search"):
        axes.step(own["trial"] + 1, best.accumulate(own["value"].to_numpy()), where="post", **look)


def _points(axes: Axes, trials: pd.DataFrame, key: str, color: str, label: str) -> None:
    lost, won = trials[trials["value"].isna()], trials[trials["winner"]]
    axes.plot(trials[key], trials["value"], "o", ms=2, mew=0, alpha=0.5, color=color, label=label)
    top: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False, "in_layout": False}
    axes.plot(lost[key], np.ones(len(lost)), "x", ms=3, mew=0.5, color=color, **top)
    axes.plot(won[key], won["value"], color=color, **_WINNER)


def _maps(
    grid: list[Axes],
    methods: dict[str, pd.DataFrame],
    keys: list[str],
    measure: _Measure,
    looks: Looks,
) -> None:
    scale = heat_map.colours(pd.concat(methods.values())["value"], measure.higher_is_better, True)
    (x, y), (xlabel, ylabel) = keys, (looks.key_name(key) for key in keys)
    for axes, (method, own) in zip(grid, methods.items(), strict=True):
        own = own.sort_values("value", ascending=measure.higher_is_better)  # The best lie on top.
        heat_map.draw_dots(axes, own[x], own[y], own["value"], scale)
        axes.plot(own[x][own["winner"]], own[y][own["winner"]], color="white", **_WINNER)
        axes.set(title=looks.method_name(method), xlabel=xlabel, ylabel=ylabel)
    grid[0].figure.colorbar(scale, ax=grid, label=measure.name)
