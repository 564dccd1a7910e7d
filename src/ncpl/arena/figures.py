"""The arena's figures: the standings, and how soon the targets are reached on each problem."""

import math
import shlex
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ncpl.arena.entry import marks
from ncpl.arena.field import Field
from ncpl.arena.referee import method_of
from ncpl.arena.rules import QUESTIONS
from ncpl.arena.standings import Gap
from ncpl.arena.tables import caption
from ncpl.report.figures.legends import legend
from ncpl.report.figures.plot import Plot

_LEADERS, _COLUMNS = 5, 4
_OTHERS: Any = {"color": "0.8", "linewidth": 0.6, "zorder": 1.5}
_ENTRANT = {"linewidth": 2.2, "zorder": 3}


def plots(field: Field) -> list[Plot]:
    """Return two figures for each track on which methods have a standing."""
    found, made = [], (field.found.searches, _commands(field))
    for track, table in field.rules.tracks.items():
        ranked = {question: field.scores(track, question) for question in QUESTIONS}
        question = max(ranked, key=lambda own: len(ranked[own]))  # The large one, if all have it.
        if field.rules.reference not in ranked[question]:
            continue
        standings = Plot(
            f"arena_standings_{track}",
            f"Standings on the {table['label']} track",
            caption(field),
            *made,
            0.9 + 0.125 * len(ranked[question]),
            partial(_draw_standings, field, track, list(ranked[question])),
        )
        targets = Plot(
            f"arena_targets_{track}",
            f"Targets reached on the {table['label']} track: {QUESTIONS[question]}",
            f"The ncpl arena, rules version {field.rules.version}. The share of the targets at "
            "which a run stays, over searches and held-out seeds. A score is the area under it.",
            *made,
            0.9 + 1.5 * math.ceil(len(table["problems"]) / _COLUMNS),
            partial(_draw_targets, field, track, question),
        )
        found += [standings, targets]
    return found


def _commands(field: Field) -> str:
    folders = {method_of(own): own.config["config_dir"] for own in field.found.searches}
    lines = []
    for method, folder in folders.items():
        own = [f"optimizer={method}"] if method in field.entrants else []
        where = ["--config-dir", folder] if own and folder else []
        own += [] if any(key[1:] == ("large", method) for key in field.own) else ["trials=16"]
        lines.append(shlex.join(["-m", *where, "experiment=arena", *own]))
    return "\n".join(dict.fromkeys(lines))


def _draw_standings(field: Field, track: str, methods: list[str], figure: Figure) -> pd.DataFrame:
    rows, reference = [], field.rules.reference
    panels = figure.subplots(1, len(QUESTIONS), sharex=True)
    for axes, (question, words) in zip(panels, QUESTIONS.items(), strict=True):
        scores = field.scores(track, question)
        for place, method in enumerate(methods):
            if method in scores and reference in scores:
                gap = Gap.of(scores[method], scores[reference])
                color = "#D55E00" if method in field.entrants else "#0072B2"
                axes.plot([gap.low, gap.high], [place, place], color=color, linewidth=1)
                axes.plot(gap.mean, place, "o", color=color, markersize=3)
                rows.append((question, method, gap.mean, gap.low, gap.high))
        axes.axvline(0, color="0.3", linewidth=0.6, zorder=1)
        axes.set(title=words.capitalize(), xlabel=f"gap to {field.label(reference)}")
        axes.set_yticks(range(len(methods)), [""] * len(methods))
        axes.set_ylim(len(methods) - 0.5, -0.5)
        axes.grid(color="0.92")
    panels[0].set_yticks(range(len(methods)), [field.label(method) for method in methods])
    for text, method in zip(panels[0].get_yticklabels(), methods, strict=True):
        text.set_fontweight("bold" if method in field.entrants else "normal")
    return pd.DataFrame(rows, columns=["question", "method", "gap", "low", "high"])


def _draw_targets(field: Field, track: str, question: str, figure: Figure) -> pd.DataFrame:
    methods, problems, rows = list(field.scores(track, question)), field.rules.problems(track), []
    picked = [m for place, m in enumerate(methods) if place < _LEADERS or m in field.entrants]
    lines = {m: field.looks.line(field.name(m)) if m in picked else _OTHERS for m in methods}
    lines |= {m: lines[m] | _ENTRANT for m in methods if m in field.entrants}
    shape = math.ceil(len(problems) / _COLUMNS), min(_COLUMNS, len(problems))
    panels = figure.subplots(*shape, squeeze=False, sharey=True).ravel()
    for axes, problem in zip(panels, problems, strict=False):
        course = field.rules.course(problem, question)
        for method in methods:
            shares = field.entries[problem, question, method].curve
            axes.plot(marks(course), shares, **lines[method])
            rows += [(problem, method, *at) for at in zip(marks(course), shares, strict=True)]
        axes.set(xscale="log" if "log" in (course.ladder or ()) else "linear", ylim=(0, 1.02))
        axes.set(title=field.looks.problem_name(problem), xlabel="gradient calls")
        axes.minorticks_off()
    figure.supylabel("share of targets")
    handles = [Line2D([], [], label=field.label(method), **lines[method]) for method in picked]
    handles += [Line2D([], [], label="the others", **_OTHERS)] * (len(methods) > len(picked))
    legend(figure, handles, 4)
    return pd.DataFrame(rows, columns=["problem", "method", "gradient_calls", "share"])
