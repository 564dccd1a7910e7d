"""Digests of plain values, and of the data files behind a run.

An entry is a file's absolute path, or a folder's followed by a pattern: ``/*.csv``, ``/*`` or
``/**/*``.
"""

import functools
import hashlib
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

#: The digest of each entry, or None if it is missing.
Files = dict[str, str | None]
CODE_SUFFIXES = (".py", ".pyc", ".so")
_GROUPS = ("problem", "optimizer", "protocol", "seeds", "hardware", "experiment")


def digest(value: Any) -> str:
    """Return 16 hex digits that ignore the order of keys, and 1 against 1.0."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:16]


def _canonical(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest_of(entry: str) -> str | None:
    """Digest the content of a file, or the names and contents that a pattern matches."""
    if os.path.isfile(entry):
        return _of_file(entry)
    folder, star, pattern = entry.partition(f"{os.sep}*")
    if not star or not os.path.isdir(folder):
        return None
    found = [path for path in Path(folder).glob(f"*{pattern}") if _is_data(path)]
    if entry.endswith("*"):  # Nothing says which kinds of file are read.
        found = [path for path in found if not _is_config(path)]
    return digest({str(p.relative_to(folder)): p.is_file() and _of_file(str(p)) for p in found})


def changed(files: Mapping[str, str | None]) -> list[str]:
    """Return the entries that no longer have the digest given."""
    return [entry for entry, before in files.items() if digest_of(entry) != before]


def still_hold(files: Mapping[str, str | None]) -> bool:
    """Say whether no entry has another content. One that is gone has moved with its project."""
    return not any(map(digest_of, changed(files)))


def version_of(files: Mapping[str, str | None]) -> str:
    """Digest what some entries hold, wherever they lie. No entries give an empty text."""
    contents = sorted(f"{Path(entry).resolve().name} {value}" for entry, value in files.items())
    return digest(contents) if files else ""


def near_store(folder: Path) -> bool:
    """Say whether a folder is a store, lies in one, or holds one as a child."""
    return any((path / "store.json").exists() for path in (folder, *folder.parents)) or any(
        folder.glob("*/store.json")
    )


def _is_data(path: Path) -> bool:
    if path.name.startswith((".", "__pycache__")) or path.suffix in CODE_SUFFIXES:
        return False
    return not (path.is_dir() and near_store(path))


def _is_config(path: Path) -> bool:
    if path.is_dir():
        return path.name in _GROUPS and any(path.glob("*.yaml"))
    return path.suffix == ".yaml" and path.parent.name in _GROUPS


def _of_file(path: str) -> str | None:
    try:
        status = os.stat(path)
        # A second write within one tick of the disk's clock leaves the times as they were.
        tick = 0.05 if status.st_mtime_ns % 10**9 else 2
        is_settled = abs(time.time() - max(status.st_mtime, status.st_ctime)) > tick
        read = _content if is_settled else _content.__wrapped__
        return read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return None


@functools.cache
def _content(path: str, stamp: tuple[int, ...]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
