"""The arena's section of the report."""

import itertools

import pandas as pd

from ncpl.arena import figures, shipped, tables
from ncpl.arena.claims import claims
from ncpl.arena.field import Field
from ncpl.arena.referee import judge
from ncpl.arena.rules import CHECK, Rules
from ncpl.arena.standings import MARGIN
from ncpl.report.names import counted
from ncpl.report.page.report import Report
from ncpl.report.page.section import Section
from ncpl.report.tables.table import Table


def add_sections(report: Report) -> None:
    """Place a store's methods beside the shipped results, if it has taken part in the arena."""
    rules = Rules.read()
    found, notices = judge(report.searches, rules), _earlier_rules(report, rules)
    if found.refused:
        problem, method, reason = found.refused[0]
        others = f", and {len(found.refused) - 1} more" if found.refused[1:] else ""
        notices.append(
            f"Not placed in the arena: {method} on {problem}{others}. {reason} To mend that, run "
            f"{report.program} -m experiment=arena optimizer={method}, with your --config-dir and "
            "store. Change nothing else, other than trials=16 for that question alone."
        )
    data = pd.DataFrame(found.refused, columns=["problem", "method", "reason"]).drop_duplicates()
    text = data.groupby(["method", "reason"], sort=False)["problem"].agg(", ".join)
    made = {"arena_refused": Table(data, text.reset_index()[["method", "problem", "reason"]])}
    plots, context = [], {}
    if found.entries:
        field = Field(rules, found)
        plots, notices = figures.plots(field), notices + _gaps(field)
        made |= tables.tables(field)
        context = {"caption": tables.caption(field), "origin": field.origin, "margin": MARGIN}
        context |= {"claims": {field.label(m): claims(field, m) for m in field.entrants}}
        context |= {"tracks": rules.tracks}
    report.sections.insert(0, Section("Arena", plots, made, "arena/page.html", context, notices))


def _earlier_rules(report: Report, rules: Rules) -> list[str]:
    """Under the first two versions, a tag marked the arena's runs and searches."""
    configs = [run.config for run in report.runs] + [search.config for search in report.searches]
    tags = {tag for config in configs for tag in config["wandb"]["tags"]}
    versions = {search.arena for search in report.searches} - {None, rules.version}
    notice = (
        "This store has results made under other rules of the arena, which version "
        f"{rules.version} does not rank. Run experiment=arena again to enter."
    )
    return [notice] if versions or tags & {"arena", "arena-2"} else []


def _gaps(field: Field) -> list[str]:
    """Say what the arena's tables lack."""
    rules, notices = field.rules, []
    for track, method in itertools.product([*rules.tracks, CHECK], field.entrants):
        questions = [CHECK] if track == CHECK else ["large", "small"]
        have = {p for p, q, m in field.own if m == method and q in questions}
        lacking = [problem for problem in rules.problems(track) if problem not in have]
        if lacking and lacking != rules.problems(track):
            notices.append(
                f"{method} has no standing on a track, for lack of {', '.join(lacking)}."
            )
    if gaps := shipped.lacking(field.entries.values(), field.rules):
        notices.append(
            f"The arena lacks {counted(len(gaps), 'result')} of built-in methods, since no "
            "shipped one fits its YAML files as they are now. make arena computes them."
        )
    return notices
