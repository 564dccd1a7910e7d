"""Filters runs by KEY=VALUE, and lists them for a terminal."""

import contextlib
import difflib
import re
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from ncpl.errors import InputError
from ncpl.store import usage
from ncpl.store.identity import flatten
from ncpl.store.ranking import is_lost, outcome, score_of
from ncpl.store.run import Run

T = TypeVar("T")


def matching(runs: list[Run], filters: list[str]) -> list[Run]:
    """Keep the runs that match every filter. A filter's values are alternatives: ``seed=0,1``."""
    ages = usage.ages(runs)
    return matching_fields(runs, lambda run: _fields(run) | {"code": ages[run.id]}, filters)


def matching_fields(
    items: list[T], fields_of: Callable[[T], dict[Any, Any]], filters: list[str]
) -> list[T]:
    """Do the same for anything that has fields."""
    rows = [(item, fields_of(item)) for item in items]
    keys = {key for _, fields in rows for key in fields}
    for text in filters:
        key, equals, values = text.partition("=")
        key = key.replace("/", ".")  # As a group is written for training.
        if not equals or (keys and key not in keys):
            close = difflib.get_close_matches(key, keys, n=1, cutoff=0.5)
            raise InputError(
                f"{text} is not a filter{f' (did you mean {close[0]}=...?)' if close else ''}. "
                "Write KEY=VALUE, with status, id, tag, code or a config key."
            )
        wanted = [values] if values.startswith("[") else values.split(",")
        rows = [(item, own) for item, own in rows if _is_among(own.get(key, []), wanted)]
    return [item for item, _ in rows]


def listing(runs: list[Run]) -> str:
    """Return one line for each run, and a count."""
    table = pd.DataFrame(
        {
            "id": run.id,
            "status": outcome(run),
            "step": int(run.summary.get("step") or 0),
            "result": "" if is_lost(run) else run.measure.written(score_of(run)),
            "seed": run.seed,
            "data": run.settings.get("data", ""),
            "run": "".join(c if c.isprintable() else repr(c)[1:-1] for c in run.label),
        }
        for run in sorted(runs, key=lambda run: (run.label, run.seed))
    )
    if not any("data" in run.settings for run in runs):
        table = table.drop(columns="data", errors="ignore")
    rows = [list(table.columns), *table.astype(str).to_numpy().tolist()] if runs else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, counted(len(runs), "run"), ""])


def counted(count: int, noun: str) -> str:
    """Write "1 seed" or "5 seeds"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _fields(run: Run) -> dict[str, Any]:
    config = run.settings | flatten(run.config)
    short = {key.removesuffix(".name"): value for key, value in config.items()}
    config |= {key: [config[key], run.settings[key]] for key in run.paths if key in run.settings}
    own = {"id": run.id, "status": [run.status, outcome(run)], "tag": config["wandb.tags"]}
    return short | config | vars(run.measure) | own


def _is_among(value: Any, wanted: list[str]) -> bool:
    """Compare a number as a number, and all else as text: an id may read like 123e45."""
    if isinstance(value, list):
        is_whole = _bare(str(value)) in map(_bare, wanted)
        return is_whole or any(_is_among(item, wanted) for item in value)
    if type(value) not in (int, float):
        return ("null" if value is None else str(value)).lower() in map(str.lower, wanted)
    for text in wanted:
        with contextlib.suppress(ValueError):
            if value == (int(text) if text.isdecimal() else float(text)):
                return True
    return False


def _bare(text: str) -> str:
    """Drop the spaces and quotes with which a list may or may not be written."""
    return re.sub("[ '\"]", "", text)
