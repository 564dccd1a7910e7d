"""Splits runs into the lines or cells of a figure, and refuses to mix what cannot be compared."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from ncpl.errors import InputError
from ncpl.report.catalogue import for_tuning, in_order, setting
from ncpl.store import Run, ranking
from ncpl.store.identity import without

Cells = dict[tuple[Any, ...], list[Run]]


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that none of the runs has."""
    known = sorted(set(known))
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return InputError(f"These runs have no {what} {name}{hint}. They have {', '.join(known)}.")


def split(runs: list[Run], keys: Sequence[str], notes: list[str]) -> Cells:
    """Return one setting's runs for each combination of the keys' values, in order.

    Where several settings of a method share those values, that is the best of them. What is left
    out is told in ``notes``.
    """
    runs = _having(runs, keys, notes)
    if "seed" not in keys and 0 < len(for_tuning(runs)) < len(runs):
        runs = for_tuning(runs)
        notes.append("Held-out seeds are left out. Filter by seed to draw them.")
    _refuse_mixed(map(_experiment, runs), keys)
    cells: Cells = {}
    chosen = False
    but_seed = [key for key in keys if key != "seed"]
    for rivals in ranking.group(runs, lambda run: _values(run, but_seed)).values():
        _refuse_mixed((without(run.settings, "optimizer", "seed") for run in rivals), keys)
        best = ranking.best(for_tuning(rivals) or rivals)[0].setting
        own = [run for run in rivals if run.setting == best]
        chosen = chosen or len(own) < len(rivals)
        cells |= ranking.group(own, lambda run: _values(run, keys))
    if chosen:
        notes.append("Where other hyperparameters vary too, the best setting is drawn.")
    return dict(sorted(cells.items(), key=lambda cell: list(map(in_order, cell[0]))))


def _values(run: Run, keys: Sequence[str]) -> tuple[Any, ...]:
    values = (setting(run, key) for key in keys)
    return tuple(str(value) if isinstance(value, list | dict) else value for value in values)


def _having(runs: list[Run], keys: Sequence[str], notes: list[str]) -> list[Run]:
    for key in keys:
        having = [run for run in runs if key in run.settings or f"{key}.name" in run.settings]
        if not having:
            known = {name.removesuffix(".name") for run in runs for name in run.settings}
            raise unknown("key", key, (name for name in known if "_target_" not in name))
        if len(having) < len(runs):
            notes.append(f"{len(runs) - len(having)} runs have no {key}, and are left out.")
        runs = having
    return runs


def _experiment(run: Run) -> dict[str, Any]:
    """Return what must be the same throughout a figure, unless the figure shows it."""
    groups = {key: setting(run, key) for key in ("problem", "optimizer", "protocol")}
    precision = {"hardware.precision": setting(run, "hardware.precision")}
    return groups | precision | without(run.departures, "optimizer")


def _refuse_mixed(descriptions: Iterable[dict[str, Any]], shown: Sequence[str]) -> None:
    rows = list(descriptions)
    for key in dict.fromkeys(key for row in rows for key in row):
        values = sorted({str(row.get(key, "its default")) for row in rows})
        if len(values) > 1 and key not in shown and f"{key}.name" not in shown:
            example = next(row[key] for row in rows if key in row)
            raise InputError(
                f"These runs differ in {key} ({', '.join(values)}), which the figure would not "
                f"show. Add a filter such as {key}={example}, or use --by {key}."
            )
