"""The arena's tables."""

from typing import Any

import pandas as pd

from ncpl.arena.field import CALLS, Field
from ncpl.arena.rules import BUDGETS
from ncpl.arena.standings import Score
from ncpl.report.tables import latex
from ncpl.report.tables.table import Table
from ncpl.search.ladder import TARGETS

_EVALUATIONS = "objective_evaluations"
_NAMED = 4
#: A cell is a score, or anything that can be printed.
Row = dict[str, Any]


def tables(field: Field) -> dict[str, Table]:
    """Return every table, by the name of its files."""
    return {
        "arena_standings": _standings(field),
        "arena_leaders": _leaders(field),
        "arena_classes": _classes(field),
        "arena_results": _results(field),
        "arena_smoothing": _smoothing(field),
        "arena_checks": _checks(field),
        "arena_rules": _rules(field),
    }


def caption(field: Field) -> str:
    """Say what a standing is, for a reader who sees nothing else of the arena."""
    trials = {
        budget: " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
        for budget in BUDGETS
        for counts in [{c.trials for c in field.rules.courses.values() if c.budget == budget}]
    }
    return (
        f"The ncpl arena, rules version {field.rules.version}. A score is the area under the share "
        f"of {TARGETS} targets reached against log gradient calls, averaged over "
        f"{len(field.rules.problems)} problems; higher is better. The large tuning budget is "
        f"{trials['large']} trials, and the small one {trials['small']}. The 95% intervals cover "
        "independent searches and held-out seeds. A method is clearly ahead of all in lower tiers."
    )


def _standings(field: Field) -> Table:
    scores = {budget: field.scores(budget) for budget in BUDGETS}
    evaluations = field.scores("large", cost=_EVALUATIONS)
    rows = [
        {"method": field.label(method)}
        | {
            column: value
            for budget in BUDGETS
            for column, value in (
                (f"{budget} budget", scores[budget].get(method)),
                (f"tier ({budget})", field.tiers[budget].get(method)),
            )
        }
        | {"large, by evaluations": evaluations[method].mean if method in evaluations else None}
        for method in field.ranked
    ]
    table = _table(rows)
    if not rows:
        return table
    entrants = [row for row, method in enumerate(field.ranked) if method not in field.rules.methods]
    note = f"{caption(field)} The last column counts evaluations of the objective instead."
    code = latex.table(table.text, note, {(row, 0) for row in entrants}, width="page")
    return Table(table.data, table.text, code)


def _leaders(field: Field) -> Table:
    """Name the methods that the best does not clearly lead, overall and in each class."""
    views = {"all": (field.rules.problems, CALLS)}
    views |= {"all, by evaluations": (field.rules.problems, _EVALUATIONS)}
    views |= {name: (own, CALLS) for name, own in field.rules.classes.items()}
    rows = []
    for name, (problems, cost) in views.items():
        rows.append({"problems": name})
        for budget in BUDGETS:
            scores = field.scores(budget, problems, cost)
            ranked = sorted(scores, key=lambda method: -scores[method].mean)
            level = [field.label(m) for m in ranked if not scores[ranked[0]].leads(scores[m])]
            more = f" and {len(level) - _NAMED} more" if level[_NAMED:] else ""
            rows[-1][f"{budget} budget"] = ", ".join(level[:_NAMED]) + more
    return _table(rows)


def _classes(field: Field) -> Table:
    rows = []
    for budget in BUDGETS:
        scores = {name: field.scores(budget, own) for name, own in field.rules.classes.items()}
        evaluations = field.scores(budget, cost=_EVALUATIONS)
        rows += [
            {"budget": budget, "method": field.label(method)}
            | {name: own[method] for name, own in scores.items()}
            | {"all, by evaluations": evaluations[method]}
            for method in field.tiers[budget]
        ]
    return _table(rows)


def _results(field: Field) -> Table:
    places = {course: place for place, course in enumerate(field.rules.courses)}
    keys = sorted(field.entries, key=lambda key: (places[key[:2]], -field.score(key).mean))
    return _table(
        [
            {
                "problem": field.looks.problem_name(entry.problem),
                "budget": entry.budget,
                "method": field.label(entry.method),
                "by calls": field.score(entry.key),
                "by evaluations": field.score(entry.key, _EVALUATIONS),
                "share of targets": float(entry.reached[-1]),
                "searches": len(entry.areas[CALLS]),
                "best setting": " ".join(f"{key}={value}" for key, value in entry.setting.items()),
                "source": "this store" if entry.key in field.own else "shipped",
            }
            for entry in map(field.entries.__getitem__, keys)
        ]
    )


def _smoothing(field: Field) -> Table:
    rows = []
    for smoothed, plain in field.rules.smoothed.items():
        for budget in (b for b in BUDGETS if {smoothed, plain} <= field.tiers[b].keys()):
            overall, (ahead, behind) = field.scores(budget), _duels(field, budget, smoothed, plain)
            rows.append(
                {
                    "method": field.label(plain),
                    "budget": budget,
                    "gain from smoothing": overall[smoothed] - overall[plain],
                    "helps on": ", ".join(map(field.looks.problem_name, ahead)) or "none",
                    "hurts on": ", ".join(map(field.looks.problem_name, behind)) or "none",
                }
            )
    return _table(rows, sign="+")


def _checks(field: Field) -> Table:
    taus: Row = {"check": "Kendall's τ between two independent sets of searches"}
    below: Row = {"check": "cells in which a method is clearly behind one that it contains"}
    for budget in BUDGETS:
        pairs = [p for p in field.rules.contains.items() if set(p) <= field.tiers[budget].keys()]
        behind = sum(len(_duels(field, budget, *pair)[1]) for pair in pairs)
        taus[f"{budget} budget"] = field.agreement(budget)
        below[f"{budget} budget"] = f"{behind} of {len(pairs) * len(field.rules.problems)}"
    return _table([taus, below])


def _rules(field: Field) -> Table:
    rules, rows = field.rules, []
    for course in (rules.courses[problem, "large"] for problem in rules.problems):
        classes = [name for name, own in rules.classes.items() if course.problem in own]
        rows.append(
            {
                "problem": field.looks.problem_name(course.problem),
                "classes": ", ".join(classes),
                "targets": "{:g} to {:g}".format(*course.ladder),
                "gradient calls": course.settings[CALLS],
                "large budget": course.trials,
                "tuning seeds": len(course.seeds),
            }
        )
    return _table(rows)


def _duels(field: Field, budget: str, first: str, second: str) -> tuple[list[str], list[str]]:
    """Return the problems on which one method leads another, and those on which it is led."""
    pairs = {
        p: [field.score((p, budget, m)) for m in (first, second)] for p in field.rules.problems
    }
    ahead = [problem for problem, (ours, theirs) in pairs.items() if ours.leads(theirs)]
    return ahead, [problem for problem, (ours, theirs) in pairs.items() if theirs.leads(ours)]


def _table(rows: list[Row], sign: str = "") -> Table:
    """Give a score three columns in the data, and one in the text."""

    def numbers(name: str, cell: Any) -> Row:
        if not isinstance(cell, Score):
            return {name: cell}
        return dict(
            zip((name, f"{name} low", f"{name} high"), (cell.mean, *cell.interval), strict=True)
        )

    def text(cell: Any) -> str:
        if isinstance(cell, Score):
            return cell.written(sign)
        return f"{cell:.3f}" if isinstance(cell, float) else "" if cell is None else str(cell)

    data = [{k: v for item in row.items() for k, v in numbers(*item).items()} for row in rows]
    texts = [{name: text(cell) for name, cell in row.items()} for row in rows]
    return Table(pd.DataFrame(data), pd.DataFrame(texts))
