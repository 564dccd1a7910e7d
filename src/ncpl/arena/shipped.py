"""The built-in methods' entries, which ship with the package so that nobody need run them again."""

import dataclasses
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncpl.arena.entry import Entry
from ncpl.arena.referee import judge
from ncpl.arena.rules import Rules
from ncpl.errors import InputError
from ncpl.report.catalogue import Catalogue
from ncpl.report.tables import provenance_table

FILE = Path(__file__).with_name("results.jsonl")
#: JSON has no infinity, so these lists hold null for it.
_LISTS = ("scores", "calls", "tuning")


@dataclass(frozen=True)
class Shipped:
    """The entries that fit today's rules."""

    entries: list[Entry]
    #: The rows of the report's table of provenance, for the runs behind the entries.
    provenance: list[dict[str, Any]]


def read(rules: Rules) -> Shipped:
    """Return the shipped entries, without those that were made under another definition."""
    if not FILE.is_file():
        return Shipped([], [])
    head, *rows = map(json.loads, FILE.read_text("utf-8").splitlines())
    definitions = {key: rules.definition(*key) for key in _wanted(rules)}
    entries = [
        _entry(row)
        for row in rows
        if row.pop("definition") == definitions.get((row["problem"], row["method"]))
    ]
    return Shipped(entries, head["provenance"])


def lacking(entries: list[Entry], rules: Rules) -> list[tuple[str, str]]:
    """Return each problem and built-in method that has no entry."""
    present = {(entry.problem, entry.method) for entry in entries}
    return [key for key in _wanted(rules) if key not in present]


def write(catalogue: Catalogue, rules: Rules) -> None:
    """Replace the file with a store's entries, if it has them all."""
    found = judge(catalogue, rules)
    reasons = {(problem, method): reason for problem, method, reason in found.refused}
    if gaps := lacking(found.entries, rules):
        lines = [f"{m} on {p}: {reasons.get((p, m), 'It has no runs.')}" for p, m in gaps[:10]]
        head = f"The store lacks {len(gaps)} of the entries. Run make arena first."
        raise InputError("\n  ".join([head, *lines]))
    entries = {(entry.problem, entry.method): entry for entry in found.entries}
    runs = [run for run in found.runs if run.optimizer in rules.methods]
    rows = [{"provenance": provenance_table(runs).data.to_dict("records")}]
    rows += [_row(entries[key]) | {"definition": rules.definition(*key)} for key in _wanted(rules)]
    text = "".join(json.dumps(row, ensure_ascii=False, allow_nan=False) + "\n" for row in rows)
    FILE.write_text(text, "utf-8")


def _wanted(rules: Rules) -> list[tuple[str, str]]:
    return [(c.problem, method) for c in rules.courses.values() for method in c.methods]


def _row(entry: Entry) -> dict[str, Any]:
    row = dataclasses.asdict(entry)
    return row | {key: [None if math.isinf(v) else v for v in row[key]] for key in _LISTS}


def _entry(row: dict[str, Any]) -> Entry:
    row |= {key: [math.inf if v is None else v for v in row[key]] for key in _LISTS}
    return Entry(**row)
