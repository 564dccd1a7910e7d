"""A search's file in the store: a row for each trial, and a record of what was searched."""

import io
import json
import os
import random
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ncpl.errors import StoreError
from ncpl.provenance import digests, sealing
from ncpl.store import usage
from ncpl.store.folder import DEFAULT, Store
from ncpl.store.scoring import Measure

FOLDER = "searches"


@dataclass(frozen=True)
class Record:
    """What a search's file says of it. The fields that a ``Run`` has too mean the same."""

    id: str
    #: Shared by the searches that differ only in ``trials``, ``seed`` and ``repeat``.
    subject: str
    trials: int
    seed: int
    repeat: int
    #: The seeds on which each trial ran.
    seeds: list[int]
    #: The range of each key, as an override.
    space: list[str]
    ladder: dict[str, Any] | None
    #: The config of one point of the space, and the overrides without the drawn ones.
    config: dict[str, Any]
    overrides: list[str]
    departures: dict[str, Any]
    criterion: str
    higher_is_better: bool
    log_score: bool
    code: dict[str, str]
    data: digests.Files
    display: dict[str, Any]
    provenance: dict[str, Any]
    created: str
    finished: bool
    #: The best trial's row. None before the end, and if no run of any trial completed.
    winner: dict[str, Any] | None
    #: The seeds of ``refine.held_out``, and the winner's "score" on each. Under each kind of cost,
    #: what it spent there to reach each target. None stands for a lost run or a missed target.
    held_out: dict[str, list[Any]]
    #: The ids of the winner's runs. Of searches that repeat each other, only the best has some.
    runs: list[str] = field(default_factory=list)
    #: "refine" or "halving".
    kind: str = "refine"
    #: How many of its settings differ. Older files do not say.
    tried: int | None = None
    #: The version of the arena's rules that it entered under. Before the third, a tag says so.
    arena: int | None = None
    #: In the arena, the "area" and the share "reached" of each trial of the first round.
    opening: dict[str, list[float]] = field(default_factory=dict)

    @property
    def problem(self) -> str:
        return str(self.config["problem"]["name"])

    @property
    def optimizer(self) -> str:
        return str(self.config["optimizer"]["name"])

    @property
    def measure(self) -> Measure:
        score_at = self.config.get("score_at", "tail")
        return Measure(self.criterion, self.higher_is_better, self.log_score, score_at)


def own_seeds(given: Sequence[int], seed: int, repeat: int) -> tuple[int, ...]:
    """Return a search's own tuning seeds, far from those that anyone would type."""
    return tuple(10**9 + random.Random(f"{one} {seed} {repeat}").getrandbits(30) for one in given)


def path_of(store: Store, search_id: str) -> Path:
    return store.root / FOLDER / f"{search_id}.parquet"


def write(store: Store, record: Record, columns: Mapping[str, Any] | pd.DataFrame) -> None:
    """Store a search, whose file appears whole or not at all."""
    table, file = pa.table({name: columns[name] for name in columns}), io.BytesIO()
    with pq.ParquetWriter(file, table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ncpl": json.dumps(vars(record)), "seal": sealing.BLANK})
    with store.replacing(path_of(store, record.id)) as path:
        path.write_bytes(sealing.sealed(file.getvalue()))


def find(
    store: Store, search_id: str, on_damage: Callable[[str], None] = lambda _: None
) -> Record | None:
    """Return a search's record, unless it is absent or damaged, or its data have changed."""
    if not path_of(store, search_id).exists():
        return None
    try:
        record = _read(store, search_id)[0]
    except StoreError as error:
        on_damage(str(error))
        return None
    return record if digests.still_hold(record.data) else None


def records(store: Store, on_damage: Callable[[str], None] = warnings.warn) -> list[Record]:
    """Return the records of a store's searches, oldest first."""
    found = (find(store, path.stem, on_damage) for path in store.root.glob(f"{FOLDER}/*.parquet"))
    return sorted(filter(None, found), key=lambda record: (record.created, record.id))


def rows(store: Store, search_id: str) -> pd.DataFrame:
    """Return one search's trials, as they are stored."""
    frame: pd.DataFrame = _read(store, search_id, rows=True)[1].to_pandas(use_threads=False)
    return frame


def _read(store: Store, search_id: str, rows: bool = False) -> tuple[Record, Any]:
    """Return a file's record, and its table if that is wanted, or must be read to be checked."""
    path = path_of(store, search_id)
    try:
        content = pa.BufferReader(sealing.checked(path.read_bytes()))
        file = pq.ParquetFile(content, page_checksum_verification=True)
        notes = file.metadata.metadata
        table = file.read(use_threads=False) if rows or b"seal" not in notes else None
        return Record(**json.loads(notes[b"ncpl"])), table
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{path} is damaged. Repeat the command that made it.") from error


def trials_of(store: Store, record: Record, age: str) -> pd.DataFrame:
    """Return one search's trials, with the columns that tell it from other searches."""
    own = rows(store, record.id)
    names: dict[str, Any] = {
        "search": record.id,
        "problem": record.problem,
        "optimizer": record.optimizer,
    }
    names |= {"trials": record.trials, "search_seed": record.seed, "repeat": record.repeat}
    names |= {"code": age, "code_version": digests.digest(record.code)}
    winner = own["trial"] == (record.winner["trial"] if record.winner else -1)
    return pd.DataFrame(names, own.index).join(own.assign(winner=winner))


def load_trials(store: str | os.PathLike[str] = DEFAULT) -> pd.DataFrame:
    """Return a row for each trial of a store's searches. See docs/search.md."""
    opened = Store.open(store)
    ages = usage.ages(found := records(opened), opened.root)
    frames = [trials_of(opened, record, ages[record.id]) for record in found]
    empty = ["search", "problem", "optimizer", "code", "trial", "status", "score", "winner"]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=empty)
