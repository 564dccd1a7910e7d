"""The arena's tables, each as tidy data, as text for reading and as LaTeX for a paper."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ncpl.arena import standings
from ncpl.arena.entry import Entry
from ncpl.arena.field import Field
from ncpl.arena.rules import FLOOR, SLOWEST, Course
from ncpl.report import latex
from ncpl.report.tables import Table
from ncpl.report.verdicts import Estimate, signed

_BOOKTABS = "% Needs \\usepackage{booktabs}.\n"
#: A row's cells by heading. A pair is an estimate and the way to write its numbers.
Row = dict[str, Any]


def tables(field: Field) -> dict[str, Table]:
    """Return every table, by the stem of its files."""
    return {
        "arena_standings": _standings(field),
        "arena_results": _results(field),
        "arena_winners": _winners(field),
        "arena_tuning": _tuning(field),
        "arena_smoothing": _smoothing(field),
        "arena_rules": _rules(field),
    }


def _standings(field: Field) -> Table:
    keys = [(own.score.effect, own.final_rank) for own in field.standings]
    rows = (
        {
            "rank": keys.index(key) + 1,
            "method": field.label(own.method),
            "profile score": (own.score, "{:.2f}".format),
            "targets reached": own.reached,
            "fastest on": own.ratios.count(1),
            "mean final rank": round(own.final_rank, 1),
            "source": field.source(*(e for e in field.entries if e.method == own.method)),
        }
        for own, key in zip(field.standings, keys, strict=True)
    )
    caption = (
        f"Standings over {len(field.rules.ranked)} problems. The score is the area under the "
        f"performance profile up to a factor of {SLOWEST}, with a 95% interval over problems."
    )
    return _table(rows, caption)


def _results(field: Field) -> Table:
    courses = [course for course in field.rules.courses.values() if field.on(course.problem)]
    rows = {c.problem: [_result(field, entry) for entry in field.on(c.problem)] for c in courses}
    shown = ["method", "calls to target", "arrived", "final value", "diverged"]
    pages = [_booktabs(_text(rows[c.problem])[shown], _results_caption(field, c)) for c in courses]
    whole = _table(row for own in rows.values() for row in own)
    return Table(whole.data, whole.text, _BOOKTABS + "\n".join(pages))


def _result(field: Field, entry: Entry) -> Row:
    return {
        "problem": field.looks.problem_name(entry.problem),
        "method": field.label(entry.method),
        "calls to target": (entry.speed, _calls),
        "arrived": entry.arrived,
        "final value": (_raised(entry.final), _value),
        "diverged": entry.diverged,
        "best setting": entry.setting,
        "other results": _other_results(field, entry),
        "source": field.source(entry),
    }


def _results_caption(field: Field, course: Course) -> str:
    return (
        f"{field.looks.problem_name(course.problem)}: the best of {course.trials} trials of "
        f"{course.calls:,} gradient calls. Medians over {len(course.held_out)} held-out seeds, "
        f"with 95% intervals. The target is {course.target:g} in {_criterion(field, course)}."
    )


def _winners(field: Field) -> Table:
    rows = []
    for course in field.rules.ranked:
        if not (entries := field.on(course.problem)):
            continue
        arrived = [entry for entry in entries if math.isfinite(entry.speed.effect)]
        lowest = min(entries, key=lambda entry: entry.final.effect)
        tied = [entry for entry in entries if entry.final.effect == lowest.final.effect]
        fastest = [entry for entry in arrived if entry.speed.effect == entries[0].speed.effect]
        rows.append(
            {
                "problem": field.looks.problem_name(course.problem),
                "methods at target": f"{len(arrived)} of {len(entries)}",
                "fastest": _named(field, fastest),
                "its calls": (entries[0].speed, _calls),
                "lowest": _named(field, tied),
                "its final value": (_raised(lowest.final), _value),
                "its other results": _other_results(field, lowest),
            }
        )
    return _table(rows)


def _tuning(field: Field) -> Table:
    budgets = sorted({count for course in field.rules.ranked for count in course.prefixes})

    def reached(method: str, trials: int) -> int:
        entries = ((field.get(course.problem, method), course) for course in field.rules.ranked)
        return sum(standings.reaches(entry, course, trials) for entry, course in entries if entry)

    rows = (
        {"method": field.label(own.method), **{str(n): reached(own.method, n) for n in budgets}}
        for own in field.standings
    )
    caption = "Problems on which the best of the first trials ends at the target, by their number."
    return _table(rows, caption)


def _smoothing(field: Field) -> Table:
    rows = []
    for smoothed, plain in field.rules.pairs.items():
        for problem in field.rules.courses:
            first, second = field.get(problem, smoothed), field.get(problem, plain)
            if first and second:
                gain = standings.lead(first, second)
                rows.append(
                    {
                        "method": field.label(plain),
                        "problem": field.looks.problem_name(problem),
                        "plain": (_raised(second.final), _value),
                        "smoothed": (_raised(first.final), _value),
                        "gain in decades": (gain, signed),
                        "verdict": standings.verdict(gain),
                    }
                )
    caption = "Final values without and with smoothing, and the median gain over paired seeds."
    return _table(rows, caption)


def _rules(field: Field) -> Table:
    return _table(
        {
            "problem": field.looks.problem_name(course.problem),
            "criterion": _criterion(field, course),
            "target": f"{course.target:g}",
            "gradient calls": course.calls,
            "trials": course.trials,
            "tuning seeds": len(course.seeds),
            "held-out seeds": len(course.held_out),
        }
        for course in field.rules.courses.values()
        if field.on(course.problem)
    )


def _criterion(field: Field, course: Course) -> str:
    return field.looks.metric_name(course.problem, field.on(course.problem)[0].criterion)


def _named(field: Field, entries: list[Entry]) -> str:
    if len(entries) > 3:
        return f"{len(entries)} methods tie"
    return ", ".join(field.label(entry.method) for entry in entries)


def _other_results(field: Field, entry: Entry) -> str:
    named = ((field.looks.metric_name(entry.problem, k), v) for k, v in entry.results.items())
    return ", ".join(f"{name} {value:.4g}" for name, value in named)


def _raised(score: Estimate) -> Estimate:
    """Turn an estimate of a logarithm into one of the value."""
    return Estimate(10**score.effect, 10**score.low, 10**score.high, confident=score.confident)


def _calls(calls: float) -> str:
    return "∞" if math.isinf(calls) else f"{calls:.0f}"


def _value(value: float) -> str:
    if value <= 10**FLOOR:
        return f"≤{10**FLOOR:g}"
    return "∞" if math.isinf(value) else f"{value:.3g}"


def _table(rows: Iterable[Row], caption: str = "") -> Table:
    """Give an estimate three columns of data, and one of text."""
    rows = list(rows)
    data = pd.DataFrame(
        {name: v for heading, cell in row.items() for name, v in _numbers(heading, cell).items()}
        for row in rows
    )
    text = _text(rows)
    return Table(data, text, _BOOKTABS + _booktabs(text, caption) if caption and rows else "")


def _numbers(heading: str, cell: Any) -> Row:
    if not isinstance(cell, tuple):
        return {heading: cell}
    estimate = cell[0]
    ends = {f"{heading}, low": estimate.low, f"{heading}, high": estimate.high}
    return {heading: estimate.effect, **ends}


def _text(rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            key: cell[0].written(cell[1]) if isinstance(cell, tuple) else cell
            for key, cell in row.items()
        }
        for row in rows
    )


def _booktabs(text: pd.DataFrame, caption: str) -> str:
    text = text.drop(columns="source", errors="ignore")
    columns = "".join("r" if pd.api.types.is_numeric_dtype(text[name]) else "l" for name in text)
    body = [latex.row([latex.text(cell) for cell in row]) for row in text.to_numpy().tolist()]
    return latex.booktabs(caption, columns, [name.capitalize() for name in text], [body])
