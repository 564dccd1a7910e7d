"""The built-in methods' entries, which ship with the package so that nobody need run them again."""

import itertools
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncpl.arena.entry import Entry, Key
from ncpl.arena.referee import judge
from ncpl.arena.rules import CHECK, Rules
from ncpl.errors import InputError
from ncpl.store.searches import Record

FILE = Path(__file__).with_name("results.jsonl")


@dataclass(frozen=True)
class Shipped:
    """The entries that fit today's rules, and a sentence on where they are from."""

    entries: list[Entry]
    origin: str


def read(rules: Rules) -> Shipped:
    """Return the shipped entries, without those that were made under another definition."""
    if not FILE.is_file():
        return Shipped([], "")
    head, *rows = map(json.loads, FILE.read_text("utf-8").splitlines())
    larger = itertools.product(rules.problems(CHECK), [CHECK], rules.methods)
    definitions = {rules.definition(*key) for key in [*rules.wanted(), *larger]}
    entries = [Entry(**row) for row in rows if row.pop("definition") in definitions]
    return Shipped(entries, head.get("origin", ""))


def lacking(entries: Iterable[Entry], rules: Rules) -> list[Key]:
    """Return each problem, question and built-in method that has no entry."""
    present = {entry.key for entry in entries}
    return [key for key in rules.wanted() if key not in present]


def write(searches: Iterable[Record], rules: Rules) -> None:
    """Replace the file with a store's entries, if it has all that the tracks need."""
    found = judge(searches, rules)
    reasons = {(problem, method): reason for problem, method, reason in found.refused}
    if gaps := lacking(found.entries, rules):
        lines = [f"{m} on {p}: {reasons.get((p, m), 'It has no searches.')}" for p, _, m in gaps]
        head = f"The store lacks {len(gaps)} of the entries. Run make arena first."
        raise InputError("\n  ".join([head, *list(dict.fromkeys(lines))[:10]]))
    entries = sorted((e for e in found.entries if e.method in rules.methods), key=lambda e: e.key)
    rows: list[dict[str, Any]] = [{"origin": _origin(found.searches)}]
    rows += [vars(entry) | {"definition": rules.definition(*entry.key)} for entry in entries]
    lines = [json.dumps(row, ensure_ascii=False, separators=(",", ":")) for row in rows]
    FILE.write_text("\n".join([*lines, ""]), "utf-8")


def _origin(searches: list[Record]) -> str:
    days = "; ".join(sorted({own.created[:10] for own in searches}))
    versions = ", ".join(f"{k} {v}" for k, v in searches[-1].provenance["versions"].items())
    return f"The shipped results are from {days} ({versions})."
