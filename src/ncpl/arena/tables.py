"""The arena's tables."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ncpl.arena.field import Field
from ncpl.arena.rules import CHECK, QUESTIONS
from ncpl.arena.standings import Gap, between_halves, kendall
from ncpl.report.tables import latex
from ncpl.report.tables.table import Table
from ncpl.search.ladder import TARGETS

_NAMED = 4
#: A cell is a gap, or anything that can be printed.
Row = dict[str, Any]


def tables(field: Field) -> dict[str, Table]:
    """Return every table, by the name of its files."""
    return {
        f"arena_standings_{track}": _standings(field, track) for track in field.rules.tracks
    } | {
        "arena_gaps": _gaps(field),
        "arena_leaders": _leaders(field),
        "arena_smoothing": _smoothing(field),
        "arena_checks": _checks(field),
        "arena_larger": _larger(field),
        "arena_prediction": _prediction(field),
        "arena_results": _results(field),
        "arena_rules": _rules(field),
    }


def caption(field: Field) -> str:
    """Say what a standing is, for a reader who sees nothing else of the arena."""
    return (
        f"The ncpl arena, rules version {field.rules.version}. A score is the area under the share "
        f"of {TARGETS} targets reached against gradient calls, averaged over a track's problems; "
        "higher is better. The 95% interval of a gap is paired, and covers problems, searches and "
        "seeds."
    )


def _standings(field: Field, track: str) -> Table:
    reference, rows = field.rules.reference, dict[str, Row]()
    for question, words in QUESTIONS.items():
        scores, ends = (field.scores(track, question, name) for name in ("score", "reached"))
        for method, own in scores.items():
            row = rows.setdefault(method, {"method": field.label(method)})
            row |= {words: own.mean(), f"{words}: final share": ends[method].mean()}
            if question == "large" and reference in scores.keys() - {method}:
                row[f"gap to {field.label(reference)}"] = Gap.of(own, scores[reference])
    table, bold = _table(list(rows.values())), [m in field.entrants for m in rows]
    note = (
        f"Track: {field.rules.tracks[track]['label']}. {caption(field)} The final share is that of "
        "the targets reached at the end."
    )
    cells = {(int(row), 0) for row in np.flatnonzero(bold)}
    code = latex.table(table.text, note, cells, width="page") if rows else ""
    return Table(table.data, table.text, code)


def _gaps(field: Field) -> Table:
    return _table(
        [
            {"method": field.label(method)}
            | _heading(field, track, question)
            | {"is": gap.verdict, "rival": field.label(rival), "gap": gap}
            for method, track, question in itertools.product(field.entrants, *_views(field))
            for rival, gap in field.gaps(track, question, method).items()
        ]
    )


def _leaders(field: Field) -> Table:
    rows = []
    for track, question in itertools.product(*_views(field)):
        if scores := field.scores(track, question):
            best = [f"{field.label(m)} {own.mean():.2f}" for m, own in scores.items()][:_NAMED]
            gaps = field.gaps(track, question, next(iter(scores))).values()
            level = sum(gap.verdict != "ahead of" for gap in gaps)
            cells = {"best scores": ", ".join(best), "not separated from the first": level}
            rows.append(_heading(field, track, question) | cells)
    return _table(rows)


def _smoothing(field: Field) -> Table:
    rows = []
    for track, (smoothed, plain) in itertools.product(
        field.rules.tracks, field.rules.smoothed.items()
    ):
        gaps = {words: field.gaps(track, q, smoothed).get(plain) for q, words in QUESTIONS.items()}
        names = {"track": field.rules.tracks[track]["label"], "method": field.label(plain)}
        rows += [names | gaps] if any(gaps.values()) else []
    return _table(rows)


def _checks(field: Field) -> Table:
    rows = []
    for track, question in itertools.product(*_views(field)):
        scores = [
            own for m, own in field.scores(track, question).items() if m not in field.entrants
        ]
        taus = {
            "τ between halves of the searches": field.repeatability(track, question),
            "τ between halves of the problems": scores[1:] and between_halves(np.array(scores)),
        }
        rows += [_heading(field, track, question) | taus] if scores[1:] else []
    return _table(rows)


def _larger(field: Field) -> Table:
    """List the criteria on the larger problems, in the order of the methods' mean places."""
    names = [field.looks.problem_name(problem) for problem in field.rules.problems(CHECK)]
    criteria = field.scores(CHECK, CHECK, "criterion")
    return _table(
        [
            {"method": field.label(method), "mean place": f"{place:.1f}"}
            | dict(zip(names, criteria[method], strict=True))
            for method, place in _places(field).items()
        ]
    )


def _prediction(field: Field) -> Table:
    larger, places, rows = field.scores(CHECK, CHECK), _places(field), []
    for track, question in itertools.product(*_views(field)):
        scores = field.scores(track, question)
        if len(methods := [method for method in larger if method in scores]) > 1:
            names = ["mean place", *map(field.looks.problem_name, field.rules.problems(CHECK))]
            columns = np.array([[-places[m], *larger[m]] for m in methods]).T
            taus = [kendall([scores[m].mean() for m in methods], column) for column in columns]
            rows.append(_heading(field, track, question) | dict(zip(names, taus, strict=True)))
    return _table(rows)


def _places(field: Field) -> dict[str, float]:
    """Return each method's mean place on the larger problems, the best first."""
    scores = pd.DataFrame(field.scores(CHECK, CHECK))
    places = scores.rank(axis=1, ascending=False).mean().sort_values(kind="stable")
    return {str(method): place for method, place in places.items()}


def _results(field: Field) -> Table:
    entries = [entry for entry in field.entries.values() if entry.question != CHECK]
    entries.sort(key=lambda e: (e.problem, e.question, -np.mean(e.values["score"])))
    return _table(
        [
            {
                "problem": field.looks.problem_name(entry.problem),
                "question": QUESTIONS[entry.question],
                "method": field.label(entry.method),
                **{name: np.mean(values) for name, values in entry.values.items()},
                "searches": len(entry.values["score"]),
                "best setting": " ".join(f"{key}={value}" for key, value in entry.setting.items()),
                "source": "this store" if entry.key in field.own else "shipped",
            }
            for entry in entries
        ]
    )


def _rules(field: Field) -> Table:
    return _table(
        [
            {
                "problem": field.looks.problem_name(problem),
                "kind": kind,
                "targets": "{:g} to {:g}".format(*course.ladder or ()),
                "gradient calls": course.calls,
            }
            for track in field.rules.tracks.values()
            for problem, kind in track["problems"].items()
            for course in [field.rules.course(problem, "large")]
        ]
    )


def _views(field: Field) -> tuple[list[str], list[str]]:
    return list(field.rules.tracks), list(QUESTIONS)


def _heading(field: Field, track: str, question: str) -> Row:
    return {"track": field.rules.tracks[track]["label"], "question": QUESTIONS[question]}


def _table(rows: list[Row]) -> Table:
    """Give a gap three columns in the data, and one in the text."""

    def numbers(name: str, cell: Any) -> Row:
        if not isinstance(cell, Gap):
            return {name: cell}
        return {name: cell.mean, f"{name} low": cell.low, f"{name} high": cell.high}

    def text(cell: Any) -> str:
        written = f"{cell:.3f}".replace("-", "−") if isinstance(cell, float) else str(cell)
        return "" if cell is None else written

    data = [{k: v for item in row.items() for k, v in numbers(*item).items()} for row in rows]
    texts = [{name: text(cell) for name, cell in row.items()} for row in rows]
    return Table(pd.DataFrame(data), pd.DataFrame(texts).fillna(""))
