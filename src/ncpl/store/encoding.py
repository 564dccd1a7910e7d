"""Turns a run's record and arrays into the bytes of its files."""

import datetime
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ncpl.provenance import sealing
from ncpl.store.run import FINAL, HISTORY, PICTURE, RECORD, TRACEBACK

Arrays = Mapping[str, np.ndarray]


def finished_run(
    record: dict[str, Any], history: Arrays, final: Arrays, picture: bytes | None = None
) -> dict[str, bytes]:
    """Return the files of a completed or diverged run."""
    iterates = {
        "name": list(final),
        "shape": pa.array([list(a.shape) for a in final.values()], pa.list_(pa.int64())),
        "dtype": [a.dtype.name for a in final.values()],
        "values": [a.astype(np.float64).ravel() for a in final.values()],
    }
    files = {HISTORY: _parquet(dict(history)), FINAL: _parquet(iterates)}
    return _with_record(record, files | {PICTURE: picture} if picture else files)


def failed_run(record: dict[str, Any], traceback: str) -> dict[str, bytes]:
    """Return the files of a run that raised."""
    return _with_record(record, {TRACEBACK: traceback.encode(errors="replace")})


def _with_record(record: dict[str, Any], files: dict[str, bytes]) -> dict[str, bytes]:
    record = record | {
        # JSON has no NaN or infinity.
        "summary": {k: v if math.isfinite(v) else None for k, v in record["summary"].items()},
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds"),
        "files": {name: zlib.crc32(content) for name, content in files.items()},
    }
    return files | {RECORD: sealing.dumps(record)}


def _parquet(columns: dict[str, Any]) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink, compression="zstd", use_dictionary=False)
    return bytes(sink.getvalue())
