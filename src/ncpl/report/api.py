"""Figures and tables to order. Both select their runs in the same way; docs/plots.md says how."""

import itertools
import os
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.colors import is_color_like
from matplotlib.figure import Figure

from ncpl.errors import InputError
from ncpl.report import files
from ncpl.report.figures import saving, style
from ncpl.report.figures.metric_figure import FigureOptions, check_curves, draw_metrics
from ncpl.report.figures.scales import Limits, limit
from ncpl.report.figures.size import Size
from ncpl.report.figures.trial_figure import draw_trials
from ncpl.report.looks import Wishes
from ncpl.report.runs import clock
from ncpl.report.runs.budget import COUNTERS, Budget, is_counter
from ncpl.report.runs.catalogue import Catalogue, code_warning, setting
from ncpl.report.runs.comparison import SEEDS
from ncpl.report.runs.metrics import ALL
from ncpl.report.runs.selection import ABSENT, Selection, check_wishes, handle, select, unknown
from ncpl.report.tables.metric_table import SPREADS, TableOptions, metric_table
from ncpl.report.tables.table import SUFFIXES, Table
from ncpl.store import Run, Store, load_runs
from ncpl.store.folder import DEFAULT
from ncpl.store.listing import matching

#: As a table's ``x``, these counters get a column, if the runs set the key that asks for them.
_ASKED_BY = {"epochs": "epochs", clock.SECONDS: "timed"}

File = str | os.PathLike[str]
#: One name, several with commas between them, or a list of them.
Names = str | Sequence[str] | None
#: A value for each of some names, or one or more of "NAME=VALUE".
Pairs = Mapping[Any, Any] | Names


def plot(
    *filters: str,
    store: File | list[Run] = DEFAULT,
    metric: Names = None,
    x: str = "step",
    y: str | None = None,
    by: Names = None,
    budget: str | float | None = None,
    seeds: str = "auto",
    tail: float | None = None,
    log: Names | bool = None,
    linear: bool = False,
    log_x: bool = False,
    smooth: float = 0.0,
    width: str | float | None = None,
    height: float | None = None,
    settings: bool = False,
    trials: bool = False,
    xlim: Limits = None,
    ylim: Limits = None,
    labels: Pairs = None,
    colors: Pairs = None,
    higher: Names = None,
    lower: Names = None,
    out: File | None = None,
) -> Figure:
    """Draw the runs that match every filter, and return the figure. See docs/plots.md.

    ``store`` is a folder or a list of runs. Each ``metric`` gets a panel. ``x`` is a column of the
    history or a config key, and a second key as ``y`` makes a heat map. Each value of ``by``, by
    default each method, gets a line or a heat map. ``trials`` draws the trials of refining searches
    in place of runs. ``labels`` and ``colors`` take names, as in ``{"agda": "teal"}``. With
    ``out``, it also writes PDF, PNG and CSV, and SVG if its suffix names that.
    """
    _check_shares(smooth=smooth, tail=tail)
    size = Size.parse(width, height)
    targets = [] if out is None else figure_files(out)
    _claim(targets, "table", (".tex", ".md"), ".png")
    wishes = _wishes(labels, colors)
    if any(ends is not None and len(ends) != 2 for ends in (xlim, ylim)):
        raise InputError("xlim and ylim take two ends each, as in (0, 100) or (None, 100).")
    shapes = _listed(log), linear, log_x, smooth, settings
    options = FigureOptions(_listed(metric), tail, *shapes, *_directions(higher, lower))
    with style.applied():
        if trials:
            usual = FigureOptions(options.metrics[:1], None, [], False, False, 0.0, False, [], [])
            if isinstance(store, list) or by or budget or seeds != "auto" or options != usual:
                raise InputError(
                    "--trials takes only filters, a store's folder, one --metric, --x, --y, "
                    "--label, --color, the limits, the sizes and --out."
                )
            keys = [key for key in (x, y) if key and key not in ("step", "trial")]
            opened = Store.open(store)
            figure, data, notes = draw_trials(opened, filters, options.metrics, keys, size, wishes)
        else:
            chosen, along = _select(
                filters, store, x, y, by, budget, seeds, options.metrics, wishes
            )
            (figure, data), notes = draw_metrics(chosen, along, options, size), chosen.notes
        limit(figure, "x", xlim)
        limit(figure, "y", ylim)
        style.mark_formulas(figure)
        if targets:
            saving.save(figure, data, targets)
        else:
            figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
        _say([str(figure.get_label()), *notes, *style.notes(style.unprintable(figure))])
    return figure


def table(
    *filters: str,
    store: File | list[Run] = DEFAULT,
    metric: Names = None,
    x: str = "step",
    y: str | None = None,
    by: Names = None,
    budget: str | float | None = None,
    seeds: str = "auto",
    tail: float | None = None,
    log: Names | bool = None,
    columns: Names = None,
    digits: int | None = None,
    spread: str = "std",
    percent: Names | bool = None,
    higher: Names = None,
    lower: Names = None,
    width: str | None = None,
    bare: bool = False,
    labels: Pairs = None,
    out: File | None = None,
) -> Table:
    """Return the table of the runs that ``plot`` draws for the same arguments. See docs/plots.md.

    Each value of ``by`` gets a row, and a config key as ``x`` runs across the table. The result
    has the numbers as ``data``, and the table as ``latex`` and ``markdown``. With ``out``, it also
    writes all three, or only the one that its suffix names.
    """
    _check_shares(tail=tail)
    _check_choice("spread", spread, SPREADS)
    if width is not None:
        _check_choice("width", width, style.PAPER)
    if digits is not None and digits not in range(16):
        raise InputError(f"--digits {digits} is not allowed: use a whole number from 0 to 15.")
    targets = [] if out is None else table_files(out)
    _claim(targets, "figure", (".pdf", ".png"), ".md")
    shown = list(dict.fromkeys([*_listed(columns), *_listed(metric)]))
    lists = _listed(log), _listed(percent), *_directions(higher, lower)
    chosen, along = _select(filters, store, x, y, by, budget, seeds, shown, _wishes(labels), True)
    work = (
        [x] if x in _ASKED_BY and any(run.config.get(_ASKED_BY[x]) for run in chosen.runs) else []
    )
    options = TableOptions(shown, digits, spread, tail, *lists, width, bare, work)
    problems = {chosen.looks.problem_name(run.problem) for run in chosen.runs}
    made = metric_table(chosen, options, "" if len(problems) > 1 else problems.pop(), not along)
    made.write(targets)
    _say([*chosen.notes, *made.notes])
    return made


def figure_files(out: File) -> list[Path]:
    """Return the files that ``plot`` writes. SVG is among them only if ``out`` names it."""
    path = _file(out)
    suffixes = (".svg",) * (path.suffix == ".svg") + saving.SUFFIXES
    return files.named(path.with_suffix("") if path.suffix in suffixes else path, suffixes)


def table_files(out: File) -> list[Path]:
    """Return the files that ``table`` writes."""
    return [Path(out)] if _file(out).suffix in SUFFIXES else files.named(Path(out), SUFFIXES)


def _file(out: File) -> Path:
    path = Path(out)
    if not path.name or path.is_dir():
        raise InputError(f"--out {out} is a folder. Name the files, as in {path / 'methods'}.")
    return path


def _claim(targets: list[Path], kind: str, its: Sequence[str], ours: str) -> None:
    """Raise if a file is the user's, or is the CSV file of the other kind of output."""
    files.claim(targets)
    for file in (file for file in targets if file.suffix == ".csv" and file.exists()):
        if {suffix for suffix in (*its, ours) if file.with_suffix(suffix).exists()} == {*its}:
            raise InputError(
                f"{file} holds the numbers of a {kind}, and would be overwritten. Choose another "
                "--out."
            )


def _select(
    filters: Sequence[str],
    store: File | list[Run],
    x: str,
    y: str | None,
    by: Names,
    budget: str | float | None,
    seeds: str,
    metrics: list[str],
    wishes: Wishes,
    x_last: bool = False,
) -> tuple[Selection, str | None]:
    """Return the runs to show, and ``x`` if it is a column of their histories."""
    _check_choice("seeds", seeds, SEEDS)
    columns = {x, Budget.parse(budget).counter, *metrics}
    stored = store if isinstance(store, list) else load_runs(store)
    catalogue = Catalogue(stored, wishes)
    wanted = {run.path for run in matching(stored, list(filters))}
    runs = [run for run in catalogue.runs if run.path in wanted]
    if all(run.status == "failed" for run in runs):
        raise InputError(
            f"No run that completed or diverged matches {' '.join(filters) or 'in this store'}. "
            "ncpl runs lists what there is."
        )
    notes: list[str] = []
    runs = clock.with_seconds(runs, columns, notes)
    is_key = "." in x or any(setting(run, x, ABSENT) is not ABSENT for run in runs)
    along = x if x in COUNTERS or any(x in run.summary for run in runs) or not is_key else None
    if y is not None and along:
        raise InputError(
            f"--y {y} asks for a heat map, which needs a config key as --x too. "
            f"To draw a metric along the run, write --metric {y}."
        )
    axes = [key.removesuffix(".name") for key in (None if along else x, y) if key]
    lines = [key.replace("/", ".").removesuffix(".name") for key in _listed(by)]
    lines = lines or ["problem" if "optimizer" in axes else "optimizer"]
    keys = [*lines, *axes]
    for counter in (key for key in keys if key in COUNTERS and not setting(runs[-1], key)):
        raise InputError(f"{counter} is no config key. --by and --y need one, such as seed.")
    if len(set(keys)) < len(keys):
        raise InputError(f"--by, --x and --y must differ, but are {', '.join(keys)}.")
    amount = Budget.parse(budget, runs)
    _check_counter(runs, amount)
    chosen = select(runs, lines, axes[::-1] if x_last else axes, catalogue, amount, seeds)
    reached = [entry.is_ranked for entry in chosen.entries.values() if entry.lost < 1]
    if reached and not any(reached):
        most = Budget(amount.counter, max(amount.reach([run]) for run in runs))
        raise InputError(
            f"No run has a result at {amount}. The longest ends at {most}, and a criterion that "
            "the problem's summary gives is known only at a run's end."
        )
    if along:
        check_curves(chosen.runs, [along], "--x")
    shown = {handle(line[:count]) for line in chosen.lines for count in (1, None)}
    others = {name for run in runs for name in (run.problem, run.optimizer, *run.summary)}
    others |= {handle([value]) for cell in chosen.entries for value in cell}
    check_wishes(chosen.looks, shown - {""}, {*others, *chosen.keys, *metrics, "grad_norm"} - {""})
    notes += clock.unlike_timings(chosen.runs) if clock.SECONDS in columns else []
    chosen.notes.extend(filter(None, [*notes, catalogue.outdated, code_warning(runs)]))
    return chosen, along


def _check_counter(runs: list[Run], budget: Budget) -> None:
    trained = [run for run in runs if run.status != "failed"]
    shared = set.intersection(*(set(run.summary) for run in trained))
    first = trained[0].history
    counters = {
        n for n in shared & set(first) if is_counter(runs, n) or (first[n].diff() > 0)[1:].all()
    }
    if budget.counter not in counters:
        raise unknown("counter", budget.counter, counters)


def _listed(names: Names | bool) -> list[str]:
    if isinstance(names, bool):
        return [ALL] if names else []
    words = [names] if isinstance(names, str) else names or []
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def _directions(higher: Names, lower: Names) -> tuple[list[str], list[str]]:
    if both := set(_listed(higher)) & set(_listed(lower)):
        raise InputError(f"{both.pop()} cannot be in both --higher and --lower.")
    return _listed(higher), _listed(lower)


def _wishes(labels: Pairs, colors: Pairs = None) -> Wishes:
    wishes = Wishes(
        {k: str(v) for k, v in _paired(labels, "label").items()}, _paired(colors, "color")
    )
    for color in itertools.filterfalse(is_color_like, wishes.colors.values()):
        raise InputError(f"{color} is no colour: use a name such as teal, or '#0072B2'.")
    return wishes


def _paired(pairs: Pairs, flag: str) -> dict[str, Any]:
    if isinstance(pairs, Mapping):
        return {handle(k if isinstance(k, tuple) else [k]): value for k, value in pairs.items()}
    words = [pairs] if isinstance(pairs, str) else pairs or []
    for word in (word for word in words if "=" not in word):
        raise InputError(f"--{flag} {word} is not allowed: write NAME=VALUE, with a method's name.")
    return dict(word.split("=", 1) for word in words)


def _check_choice(flag: str, value: str, allowed: Collection[str]) -> None:
    if value not in allowed:
        raise InputError(f"--{flag} {value} is not allowed: use one of {', '.join(allowed)}.")


def _check_shares(**shares: float | None) -> None:
    for flag, share in shares.items():
        if share is not None and not 0 <= share <= 1:
            raise InputError(
                f"--{flag} {share} is not allowed: use a share of the run, from 0 to 1."
            )


def _say(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        print(sentence, file=sys.stderr)
