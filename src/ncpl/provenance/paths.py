"""The paths among a problem's arguments. Several spellings of a path mean one problem."""

import os
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any

from ncpl.provenance.digests import Files, digest, version_of


def has_path(value: Any) -> bool:
    """Say whether a value, or one inside it, names a file or a folder that exists."""
    return bool(_replaced(value, lambda path: None) != value)


def spellings(arguments: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the arguments with their paths as they were written, as absolute and as relative."""
    ways: list[Callable[[Path], Any]] = [str, _absolute, _relative]
    return [_replaced(arguments, way) for way in ways]


def contents(arguments: dict[str, Any], files: Files, prefix: str) -> dict[str, str]:
    """For each dotted key that holds a path, digest those of ``files`` that lie at or below it."""

    def content(path: Path) -> str:
        below = {e: v for e, v in files.items() if Path(e).resolve().is_relative_to(path.resolve())}
        return version_of(below) or str(path)

    found: dict[str, str] = {}
    for key, value in arguments.items():
        if isinstance(value, dict):
            found |= contents(value, files, f"{prefix}.{key}")
        elif files and has_path(value):
            found[f"{prefix}.{key}"] = digest(_replaced(value, content))
    return found


def near(value: str | PurePath, home: str) -> str | None:
    """Return the way from a project's folder to an absolute path that would move with it."""
    for top in Path(home, "_").parents[:3] if home and os.path.isabs(value) else ():
        if len(top.parts) > 2 and PurePath(value).is_relative_to(top):
            return os.path.relpath(value, home)
    return None


def _absolute(path: Path) -> str:
    # A link keeps its own name and folder, since a problem may read the files beside it.
    return str(path.parent.resolve() / path.name)


def _relative(path: Path) -> str:
    try:
        return os.path.relpath(_absolute(path))
    except ValueError:  # It is on another of Windows' drives.
        return str(path)


def _replaced(value: Any, replace: Callable[[Path], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, replace) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, replace) for item in value]
    if isinstance(value, str) and os.path.exists(path := os.path.expanduser(value)):
        return replace(Path(path))
    return value
