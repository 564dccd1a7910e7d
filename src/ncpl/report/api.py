"""Figures and tables to order. Both select their runs in the same way; docs/plots.md says how."""

import os
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ncpl.errors import InputError
from ncpl.report import files
from ncpl.report.figures import saving, style
from ncpl.report.figures.metric_figure import FigureOptions, check_curves, draw_metrics
from ncpl.report.figures.size import Size
from ncpl.report.figures.trial_figure import draw_trials
from ncpl.report.runs.budget import COUNTERS, Budget
from ncpl.report.runs.catalogue import Catalogue, code_warning
from ncpl.report.runs.comparison import SEEDS
from ncpl.report.runs.metrics import ALL
from ncpl.report.runs.selection import Selection, select, unknown
from ncpl.report.tables.metric_table import SPREADS, TableOptions, metric_table
from ncpl.report.tables.table import SUFFIXES, Table
from ncpl.store import Run, Store, load_runs
from ncpl.store.folder import DEFAULT
from ncpl.store.listing import matching

File = str | os.PathLike[str]
#: One name, several with commas between them, or a list of them.
Names = str | Sequence[str] | None


def plot(
    *filters: str,
    store: File | list[Run] = DEFAULT,
    metric: Names = None,
    x: str = "step",
    y: str | None = None,
    by: str | None = None,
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
    out: File | None = None,
) -> Figure:
    """Draw the runs that match every filter, and return the figure. See docs/plots.md.

    ``store`` is a folder or a list of runs. Each ``metric`` gets a panel. ``x`` is a column of the
    history or a config key, and a second key as ``y`` makes a heat map. Each value of ``by``, by
    default each method, gets a line or a heat map. ``trials`` draws the trials of refining searches
    in place of runs. With ``out``, it also writes PDF, PNG and CSV.
    """
    _check_shares(smooth=smooth, tail=tail)
    size = Size.parse(width, height)
    targets = [] if out is None else figure_files(out)
    _claim(targets, "table", (".tex", ".md"), ".png")
    if len(_listed(by)) > 1:
        raise InputError(f"--by {by} is not allowed in a figure: give one key.")
    options = FigureOptions(_listed(metric), tail, _listed(log), linear, log_x, smooth, settings)
    with matplotlib.rc_context(style.RC):
        if trials:
            usual = FigureOptions(options.metrics[:1], None, [], False, False, 0.0, False)
            if isinstance(store, list) or by or budget or seeds != "auto" or options != usual:
                raise InputError(
                    "--trials takes only filters, a store's folder, one --metric, --x, --y, "
                    "--width, --height and --out."
                )
            keys = [key for key in (x, y) if key and key not in ("step", "trial")]
            opened = Store.open(store)
            figure, data, notes = draw_trials(opened, filters, options.metrics, keys, size)
        else:
            chosen, along = _select(filters, store, x, y, by, budget, seeds)
            (figure, data), notes = draw_metrics(chosen, along, options, size), chosen.notes
        if targets:
            saving.save(figure, data, targets)
        else:
            figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    _say([str(figure.get_label()), *notes])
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
    if both := set(_listed(higher)) & set(_listed(lower)):
        raise InputError(f"{both.pop()} cannot be in both --higher and --lower.")
    targets = [] if out is None else table_files(out)
    _claim(targets, "figure", (".pdf", ".png"), ".md")
    chosen, along = _select(filters, store, x, y, by, budget, seeds, x_last=True)
    shown = list(dict.fromkeys([*_listed(columns), *_listed(metric)]))
    lists = _listed(log), _listed(percent), _listed(higher), _listed(lower)
    options = TableOptions(shown, digits, spread, tail, *lists, width, bare)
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
    x_last: bool = False,
) -> tuple[Selection, str | None]:
    """Return the runs to show, and ``x`` if it is a column of their histories."""
    _check_choice("seeds", seeds, SEEDS)
    limit = Budget.parse(budget)
    stored = store if isinstance(store, list) else load_runs(store)
    catalogue = Catalogue(stored)
    wanted = {run.path for run in matching(stored, list(filters))}
    runs = [run for run in catalogue.runs if run.path in wanted]
    if all(run.status == "failed" for run in runs):
        raise InputError(
            f"No run that completed or diverged matches {' '.join(filters) or 'in this store'}. "
            "ncpl runs lists what there is."
        )
    is_key = any(x in run.settings or f"{x}.name" in run.settings for run in runs) or "." in x
    along = x if x in COUNTERS or any(x in run.summary for run in runs) or not is_key else None
    if y is not None and along:
        raise InputError(
            f"--y {y} asks for a heat map, which needs a config key as --x too. "
            f"To draw a metric along the run, write --metric {y}."
        )
    axes = [key for key in (None if along else x, y) if key]
    lines = _listed(by) or ["problem" if "optimizer" in axes else "optimizer"]
    keys = [key.removesuffix(".name") for key in (*lines, *(axes[::-1] if x_last else axes))]
    if counter := next((key for key in keys if key in COUNTERS), None):
        raise InputError(f"{counter} is no config key. --by and --y need one, such as seed.")
    if len(set(keys)) < len(keys):
        raise InputError(f"--by, --x and --y must differ, but are {', '.join(keys)}.")
    _check_counter(runs, limit)
    chosen = select(runs, keys, catalogue, limit, seeds)
    reached = [entry.is_ranked for entry in chosen.entries.values() if entry.lost < 1]
    if reached and not any(reached):
        most = Budget(limit.counter, max(limit.reach([run]) for run in runs))
        raise InputError(
            f"No run has a result at {limit}. The longest ends at {most}, and a criterion that "
            "the problem's summary gives is known only at a run's end."
        )
    if along:
        check_curves(chosen.runs, [along], "--x")
    chosen.notes.extend(filter(None, [catalogue.outdated, code_warning(runs)]))
    return chosen, along


def _check_counter(runs: list[Run], budget: Budget) -> None:
    trained = [run for run in runs if run.status != "failed"]
    shared = set.intersection(*(set(run.summary) for run in trained))
    first = trained[0].history
    counters = {n for n in shared & set(first) if n in COUNTERS or (first[n].diff() > 0)[1:].all()}
    if budget.counter not in counters:
        raise unknown("counter", budget.counter, counters)


def _listed(names: Names | bool) -> list[str]:
    if isinstance(names, bool):
        return [ALL] if names else []
    words = [names] if isinstance(names, str) else names or []
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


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
