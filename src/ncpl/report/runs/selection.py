"""Splits runs into the lines of a figure or the rows of a table, and refuses to mix problems."""

import dataclasses
import difflib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ncpl.errors import InputError
from ncpl.report import names
from ncpl.report.looks import Looks
from ncpl.report.runs.budget import Budget
from ncpl.report.runs.catalogue import Catalogue, in_order, setting, variant_of
from ncpl.report.runs.comparison import Comparison, Entry, compare
from ncpl.store import Run, ranking
from ncpl.store.identity import digest, without

#: A value for each of a selection's keys.
Cell = tuple[Any, ...]
#: Runs that differ in one of these keys share neither a budget nor their seeds.
_APART = ("problem", "steps", "budget", "epochs")
#: The value of a key that a run does not have, as a baseline lacks the key of an ablation.
ABSENT = "–"


@dataclass(frozen=True)
class Selection:
    """The runs of a figure or a table: an entry for each combination of the keys' values."""

    keys: list[str]
    entries: dict[Cell, Entry]
    #: Each problem's comparison, by its name. The name is empty if there is only one.
    comparisons: dict[str, Comparison]
    looks: Looks
    #: What was left out or cut short, and how to mend that.
    notes: list[str]
    #: How many of the keys tell the lines or the rows apart. The others are those of the axes.
    by: int = 1

    @property
    def lines(self) -> list[Cell]:
        return list(dict.fromkeys(cell[: self.by] for cell in self.entries))

    @property
    def runs(self) -> list[Run]:
        return [run for entry in self.entries.values() for run in entry.runs]

    @property
    def description(self) -> str:
        """Say which seeds, budget and settings were used."""
        parts = {name: own.description for name, own in self.comparisons.items()}
        if len(set(parts.values())) == 1:
            return parts.popitem()[1]
        return " ".join(f"{name}: {text}" for name, text in parts.items())

    def values(self, place: int) -> list[Any]:
        """Return the values of one of the keys, in order."""
        return sorted({cell[place] for cell in self.entries}, key=in_order)

    def name(self, place: int, value: Any) -> str:
        """Write a value of one of the keys, as in "AGDA" or "τ₁=0.1"."""
        if value is ABSENT:
            return f"no {self.key_name(place)}"
        return _name(self.keys[place : place + 1], (value,), self.looks)

    def value_name(self, place: int, value: Any) -> str:
        """Write the same without its key."""
        if self.keys[place] in ("optimizer", "problem"):
            return self.name(place, value)
        return self.looks.labels.get(handle([value]), names.value_text(value))

    def key_name(self, place: int) -> str:
        return self.looks.key_name(self.keys[place])

    def line_name(self, line: Cell) -> str:
        return _name(self.keys[: self.by], line, self.looks)

    def columns(self, cell: Cell) -> dict[str, Any]:
        """Return some keys' values for a CSV file."""
        return {k: None if v is ABSENT else v for k, v in zip(self.keys, cell, strict=False)}


def handle(values: Iterable[Any]) -> str:
    """Return the word by which ``--label`` and ``--color`` name a line, such as "agda,0.1"."""
    return ",".join(names.value_text(value) for value in values if value is not ABSENT)


def select(
    runs: list[Run],
    by: list[str],
    axes: list[str],
    catalogue: Catalogue,
    budget: Budget,
    seeds: str,
) -> Selection:
    """Pick from runs that differ in nothing but these keys and their hyperparameters, or refuse."""
    notes: list[str] = []
    runs, keys = _having(runs, by, axes, notes), [*by, *axes]
    has_baseline = any(ABSENT in _values(run, keys) for run in runs)
    if has_baseline and "optimizer" not in keys and len({run.optimizer for run in runs}) > 1:
        keys = ["optimizer", *keys]
    refuse_mixed(map(_experiment, runs), keys)
    of_the_task = [key for key in keys if key.partition(".")[0] not in ("optimizer", "seed")]
    for own in ranking.group(runs, lambda run: _values(run, of_the_task)).values():
        refuse_mixed(map(variant_of, own), keys)
        refuse_mixed((vars(run.measure) for run in own), [])
    if "seed" in keys and seeds == "auto":
        seeds = "all"
    chosen = pick(runs, keys, catalogue, budget, seeds)
    return dataclasses.replace(chosen, notes=notes + chosen.notes, by=len(keys) - len(axes))


def pick(
    runs: list[Run], keys: list[str], catalogue: Catalogue, budget: Budget, seeds: str = "auto"
) -> Selection:
    """Return the best setting's runs for each combination of the keys' values, in order."""
    notes: list[str] = []
    of_rivals, looks = [key for key in keys if key not in ("seed", *_APART)], catalogue.looks
    apart = [key for key in keys if key in _APART]
    comparisons, entries = {}, {}
    contests = ranking.group(runs, lambda run: _values(run, apart))
    for contest, own in contests.items():
        cells = ranking.group(own, lambda run: _values(run, of_rivals))
        rivals = [(_name(of_rivals, cell, looks), cells[cell]) for cell in _sorted(cells)]
        name = _name(apart, contest, looks) if len(contests) > 1 else ""
        comparisons[name] = comparison = compare(rivals, budget, seeds, catalogue.searched)
        notes += [f"{name}: {note}" if name else note for note in comparison.notes]
        for entry in comparison.entries:
            for cell, shown in ranking.group(entry.runs, lambda run: _values(run, keys)).items():
                entries[cell] = entry.on({run.seed for run in shown})
    ordered = {cell: entries[cell] for cell in _sorted(entries)}
    return Selection(keys, ordered, comparisons, looks, notes)


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that none of the runs has."""
    known = sorted(set(known))
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return InputError(f"These runs have no {what} {name}{hint}. They have {', '.join(known)}.")


def check_wishes(looks: Looks, lines: Collection[str], others: Iterable[str]) -> None:
    """Raise if a label or a colour was given for something that is not shown."""
    for name in looks.colors.keys() - lines:
        raise unknown("line to colour", name, lines)
    for name in looks.labels.keys() - (known := {*lines, *others}):
        raise unknown("name to label", name, known)


def require_one_criterion(runs: Iterable[Run]) -> None:
    """Raise unless the runs' scores mean the same."""
    if len({run.measure for run in runs}) > 1:
        raise InputError(
            "These runs are scored by different criteria. Name a --metric other than score."
        )


def _sorted(cells: Iterable[Cell]) -> list[Cell]:
    return sorted(cells, key=lambda cell: list(map(in_order, cell)))


def _name(keys: Sequence[str], cell: Cell, looks: Looks) -> str:
    named = {"optimizer": looks.method_name, "problem": looks.problem_name}
    words = [
        named[key](value) if key in named else f"{looks.key_name(key)}={names.value_text(value)}"
        for key, value in zip(keys, cell, strict=True)
        if value is not ABSENT
    ]
    return looks.labels.get(
        handle(cell), ", ".join(words) or ("the baseline" if keys else "the method")
    )


def _values(run: Run, keys: Sequence[str]) -> Cell:
    values = (setting(run, key, ABSENT) for key in keys)
    return tuple(str(value) if isinstance(value, list | dict) else value for value in values)


def _having(runs: list[Run], by: list[str], axes: list[str], notes: list[str]) -> list[Run]:
    """Leave out the runs that lack a key, other than baselines: those of the same task."""
    for key in (*by, *axes):
        having = {run for run in runs if setting(run, key, ABSENT) is not ABSENT}
        if not having:
            known = {name.removesuffix(".name") for run in runs for name in run.settings}
            raise unknown("key", key, (name for name in known if "_target_" not in name))
        if len(having) < len(runs) and (key in by or not axes[1:]):  # A heat map has no place.
            tasks = {run: digest(without(variant_of(run), key)) for run in runs}
            shared = {tasks[run] for run in having}
            having = {run for run in runs if tasks[run] in shared}
        if lacking := len(runs) - len(having):
            notes.append(f"Left out: {names.counted(lacking, 'run')} with no {key}.")
        runs = [run for run in runs if run in having]
    return runs


def _experiment(run: Run) -> dict[str, Any]:
    """Return what must be the same throughout, unless it is shown."""
    groups = {key: setting(run, key) for key in ("problem", "optimizer", "protocol")}
    precision = {"hardware.precision": setting(run, "hardware.precision")}
    return groups | precision | without(run.departures, "optimizer")


def refuse_mixed(descriptions: Iterable[dict[str, Any]], shown: Sequence[str]) -> None:
    """Raise if the descriptions differ in a key that is not shown."""
    rows = list(descriptions)
    for key in dict.fromkeys(key for row in rows for key in row):
        values = sorted({str(row.get(key, "its default")) for row in rows})
        if len(values) > 1 and key not in shown and f"{key}.name" not in shown:
            other = f", or use --by {key} or --x {key}" if shown else ""
            example = next(row[key] for row in rows if key in row)
            raise InputError(
                f"These runs differ in {key} ({', '.join(values)}), which would not be shown. "
                f"Add a filter such as {key}={example}{other}."
            )
