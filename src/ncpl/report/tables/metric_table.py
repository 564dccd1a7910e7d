"""A selection of runs as a table for a paper: means over seeds, with the best in bold."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ncpl.errors import InputError
from ncpl.report import names
from ncpl.report.runs.budget import is_counter
from ncpl.report.runs.catalogue import setting, variant_of
from ncpl.report.runs.comparison import Entry
from ncpl.report.runs.metrics import (
    ALL,
    Result,
    at_best_step,
    direction,
    is_curve,
    is_logarithmic,
    is_tied,
    mean_and_spread,
    readings,
    usual_tail,
)
from ncpl.report.runs.selection import Cell, Selection, require_one_criterion, unknown
from ncpl.report.tables import digits, latex
from ncpl.report.tables.table import Table
from ncpl.store import ranking
from ncpl.store.identity import digest

SPREADS = {"std": " ± standard deviation", "sem": " ± standard error", "none": ""}
#: The columns that describe an entry, with their headings.
_FACTS = {"setting": "Setting", "tried": "Tried", "seeds": "Seeds", "budget": "Budget"}
_ARROWS = {1: " ↑", -1: " ↓", 0: ""}


@dataclass(frozen=True)
class TableOptions:
    """What a table shows, and how. The fields are arguments of ``ncpl.table``."""

    columns: Sequence[str] = ()
    digits: int | None = None
    spread: str = "std"
    tail: float | None = None
    log: Collection[str] = ()
    percent: Collection[str] = ()
    higher: Collection[str] = ()
    lower: Collection[str] = ()
    width: str | None = None
    bare: bool = False
    #: Counters to show after the other columns.
    work: Sequence[str] = ()


@dataclass(frozen=True)
class Value:
    """An entry's result in one metric."""

    mean: float
    spread: float
    #: How many seeds it is taken over.
    count: int
    number: str
    #: What to know of it, such as that some seeds were lost.
    remark: str
    #: "best", "tied" with the best, or empty.
    mark: str

    def __str__(self) -> str:
        return f"{self.number} {self.remark}".strip()


@dataclass(frozen=True)
class _Column:
    #: The value of the key that runs across the table, if one does.
    group: Cell
    heading: str
    cells: dict[Cell, Value | str]
    result: Result | None = None
    sign: int = 0


def values(
    entries: Sequence[Entry], result: Result, sign: int, options: TableOptions
) -> list[Value]:
    """Return a column of results. ``sign`` is 1 if the highest is best, and -1 if the lowest is."""
    seeds = [result.by_seed(entry) for entry in entries]
    factor = 100 if _is_among(options.percent, result.metric) else 1
    numbers = []
    for own in seeds:
        mean, spread = mean_and_spread(factor * value for value in own.values())
        if options.spread == "sem" and own:
            spread /= math.sqrt(len(own))
        numbers.append((mean, math.nan if options.spread == "none" else spread))
    texts = digits.written(numbers, options.digits)
    late = [result.is_late(entry) for entry in entries]
    rivals: dict[str, list[int]] = {}
    for row, entry in enumerate(entries):
        if sign and seeds[row] and entry.is_ranked and not late[row]:
            task = [variant_of(entry.runs[0]), entry.budget.amount]
            rivals.setdefault(digest(task), []).append(row)
    marks = [""] * len(entries)
    for rows in rivals.values():
        if len(rows) < 2 or any(entries[row].seeds != entries[rows[0]].seeds for row in rows):
            continue
        share = {row: len(seeds[row]) / len(entries[row].runs) for row in rows}
        best = max(rows, key=lambda row: (share[row], sign * numbers[row][0]))
        log = not result.log and _is_error(entries[best], result.metric)
        for row in (row for row in rows if share[row] == share[best]):
            alike = texts[row] == texts[best]
            if alike or is_tied(seeds[row], seeds[best], sign, log):
                marks[row] = "best" if row == best else "tied"
    return [
        Value(*numbers[row], len(own), texts[row], _remark(entry, len(own), late[row]), marks[row])
        for row, (entry, own) in enumerate(zip(entries, seeds, strict=True))
    ]


def metric_table(
    chosen: Selection, options: TableOptions, title: str, across: bool = False
) -> Table:
    """Return a row for each entry. With ``across``, the last key's values become columns."""
    down = len(chosen.keys) - across
    groups = [(value,) for value in chosen.values(down)] if across else [()]
    columns: list[_Column] = []
    for group in groups:
        own = {cell[:down]: e for cell, e in chosen.entries.items() if cell[down:] == group}
        columns += _columns(own, group, chosen, options)
    rows = list(dict.fromkeys(cell[:down] for cell in chosen.entries))
    first = next(column for column in columns if column.result)
    if chosen.keys == ["optimizer"]:
        rows.sort(key=lambda row: _standing(chosen.entries[row], first.cells[row], first.sign))
    labels = [
        _Column((), _key_heading(chosen, at), {row: chosen.value_name(at, row[at]) for row in rows})
        for at in range(down)
    ]
    caption = " ".join([f"{title}." if title else "", *_caption(chosen, columns, options)]).strip()
    columns = labels + columns
    cells = [[column.cells.get(row, "–") for column in columns] for row in rows]
    above = [chosen.name(down, *column.group) if column.group else "" for column in columns]
    headings = [
        f"{a}: {c.heading}" if a else c.heading for a, c in zip(above, columns, strict=True)
    ]
    bold = {
        (row, place)
        for row, own in enumerate(cells)
        for place, cell in enumerate(own)
        if isinstance(cell, Value) and cell.mark
    }
    undirected = dict.fromkeys(c.result.metric for c in columns if c.result and not c.sign)
    unmarked = [m for m in undirected if m != "best_step" and not is_counter(chosen.runs, m)]
    hint = f"To mark the best {names.some(unmarked)}, use --higher or --lower."
    text = pd.DataFrame(cells, columns=[column.heading for column in columns]).map(str)
    numbers = [place for place, column in enumerate(columns) if column.result]
    code = latex.table(text, caption, bold, numbers, above, options.width, options.bare)
    notes = [hint] * bool(unmarked) + latex.notes(code)
    text = text.set_axis(headings, axis="columns")
    return Table(_data(chosen, columns), text, code, caption, frozenset(bold), notes)


def _columns(
    entries: dict[Cell, Entry], group: Cell, chosen: Selection, options: TableOptions
) -> Iterator[_Column]:
    runs = [run for entry in entries.values() for run in entry.runs]
    run, looks = runs[0], chosen.looks
    metrics = {"score", "grad_norm", *(name for own in chosen.runs for name in own.summary)}
    metrics |= {own.criterion for own in chosen.runs}
    keys = {key for own in chosen.runs for key in own.settings}
    words = {*_FACTS, *keys}.intersection(options.columns)
    for name in (*options.columns, *options.log, *options.percent, *options.higher, *options.lower):
        if name not in {*metrics, *words, ALL}:
            raise unknown("column", name, {*metrics, *_FACTS})
    shown, tail = list(options.columns), options.tail
    if "score" in shown:
        require_one_criterion(runs)
    if not metrics.intersection(shown):
        require_one_criterion(runs)
        extra = looks.of_problem(run.problem).get("results", at_best_step(runs))
        shown += dict.fromkeys([run.criterion, *(name for name in extra if name in metrics)])
        tail = usual_tail(runs) if tail is None else tail
    for name in (*shown, *(name for name in options.work if name not in shown)):
        if name not in metrics:
            heading = looks.labels.get(name) or _FACTS.get(name) or names.key_name(name)
            yield _Column(group, heading, {cell: _fact(e, name) for cell, e in entries.items()})
            continue
        along = any(is_curve(own, name) for own in runs) and not is_counter(runs, name)
        result = Result(name, tail if along or tail is None else 0.0, _is_among(options.log, name))
        if result.log and _is_among(options.percent, name):
            raise InputError(f"{name} cannot be in both --log and --percent.")
        sign = direction(runs, name, options.higher, options.lower)
        heading = (
            result.name(runs, looks) + " (%)" * _is_among(options.percent, name) + _ARROWS[sign]
        )
        found = values(list(entries.values()), result, sign, options)
        yield _Column(group, heading, dict(zip(entries, found, strict=True)), result, sign)


def _is_among(metrics: Collection[str], metric: str) -> bool:
    return metric in metrics or ALL in metrics


def _fact(entry: Entry, name: str) -> str:
    facts = {
        "setting": entry.setting,
        "tried": str(entry.settings_tried),
        "seeds": str(len(entry.runs)),
        "budget": str(entry.budget).partition(" ")[0],
    }
    value = facts[name] if name in facts else setting(entry.runs[0], name)
    return "–" if value is None else names.value_text(value)


def _key_heading(chosen: Selection, place: int) -> str:
    name = chosen.key_name(place)
    return {"optimizer": "Method", "problem": "Problem"}.get(name, name)


def _is_error(entry: Entry, metric: str) -> bool:
    run = next(run for run in entry.runs if not ranking.is_lost(run))
    if is_curve(run, metric):
        return is_logarithmic(entry.runs, metric)
    return metric == run.criterion and run.measure.is_error


def _remark(entry: Entry, count: int, is_late: bool) -> str:
    if not count:
        losses = {ranking.outcome(run) for run in entry.runs} - {"completed"}
        return ", ".join(sorted(losses)) if entry.lost == 1 else "–"
    remark = f"({count}/{len(entry.runs)})" if count < len(entry.runs) else ""
    return remark + "†" * (is_late or not entry.is_ranked)


def _standing(entry: Entry, value: Any, sign: int) -> tuple[bool, float, float]:
    """Order methods by their first result, or by their score if that has no direction."""
    mean = (-sign * value.mean if sign else entry.score) if value.count else math.inf
    return not entry.is_ranked, -value.count / len(entry.runs), mean


def _caption(chosen: Selection, columns: list[_Column], options: TableOptions) -> Iterator[str]:
    found = [cell for c in columns for cell in c.cells.values() if isinstance(cell, Value)]
    if any(value.count > 1 for value in found):
        yield f"Mean{SPREADS[options.spread]} over seeds."
    yield chosen.description
    yield from readings([c.result for c in columns if c.result], chosen.runs, chosen.looks)
    if any(value.mark for value in found):
        test = " and those tied with it (paired t-test, 5% level)"
        yield f"Bold marks the best{test if any(value.count > 1 for value in found) else ''}."
    if any("/" in value.remark for value in found):
        yield "(k/n): only k of n seeds count; the others diverged, failed or gave no finite value."
    if any("†" in value.remark for value in found):
        yield "† Taken at another budget, and not ranked."


def _data(chosen: Selection, columns: list[_Column]) -> pd.DataFrame:
    """Return a row for each entry and metric."""
    return pd.DataFrame(
        {
            **chosen.columns(row + column.group),
            "metric": column.result.metric,
            "heading": column.heading,
            "mean": value.mean,
            "spread": value.spread,
            "count": value.count,
            "mark": value.mark,
            **chosen.entries[row + column.group].facts,
        }
        for column in columns
        for row, value in column.cells.items()
        if column.result and isinstance(value, Value)
    )
