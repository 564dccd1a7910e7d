"""Carries to another process what an import cannot give it.

That is the classes from a cell or a script, the arguments that a config cannot hold, and the
variables of modules, which the user may have set.
"""

import contextlib
import dataclasses
import functools
import io
import os
import pickle
import typing
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import cloudpickle

from ncpl.provenance import paths, sources
from ncpl.provenance.description import Description
from ncpl.provenance.ownership import is_users

#: A module's variable that is larger than this is left to its import.
_MOST_BYTES = 2**20


class Parcel(NamedTuple):
    """An opened parcel. Both of its parts are still pickled."""

    #: The classes and arguments by name, and the annotations of the classes that go by value.
    objects: bytes
    #: The arguments of ``setattr``, for each entry that a module or one of its classes holds.
    variables: dict[str, bytes]


def pack(
    named: Mapping[str, Any], found: Description, origins: Mapping[str, str], home: str
) -> tuple[bytes | None, str]:
    """Return a parcel that holds no path of the project's, or else the reason why there is none."""
    dumps = functools.partial(_dumps, {file: kept for kept, file in origins.items()}, home)
    variables, hints = {}, []
    for label, place in found.places.items():
        with contextlib.suppress(Exception):  # A worker may well get the same by its import.
            variables[label] = dumps(place, _MOST_BYTES)
    for cls in (own for own in found.classes if not sources.can_import(own)):
        with contextlib.suppress(Exception):  # Annotations in quotes need the cell's globals.
            whole = typing.get_type_hints(cls, include_extras=True)
            hints.append((cls, {name: whole[name] for name in cls.__annotations__}))
    try:
        return pickle.dumps((dumps((dict(named), hints)), variables)), ""
    except Exception as error:
        return None, (
            f"{next(iter(named))} cannot be sent to a worker ({error}), so everything runs in "
            "this process, and load_players needs the same objects."
        )


def unpack(pickled: bytes, origins: Mapping[str, str], home: str) -> Any:
    """Load a part of a parcel. This runs the user's code."""
    return _Unpickler(pickled, origins, home).load()


def _dumps(files: dict[str, str], home: str, value: Any, most: float = float("inf")) -> bytes:
    buffer = _Buffer(most)
    _Pickler(buffer, files, home).dump(value)
    return buffer.getvalue()


class _Buffer(io.BytesIO):
    def __init__(self, most: float) -> None:
        self._most = most

    def write(self, data: Any, /) -> int:
        if self.tell() + memoryview(data).nbytes > self._most:
            raise OverflowError
        return super().write(data)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, buffer: _Buffer, files: dict[str, str], home: str) -> None:
        super().__init__(buffer)
        self._files, self._home = files, home

    def persistent_id(self, value: Any) -> Any:
        if value is dataclasses.MISSING:
            return "missing", b""
        if type(value) is str and value in self._files:
            return "source", self._files[value].encode()
        if (
            type(value) is str
            and value.endswith(".py")
            and os.path.isabs(value)
            and not is_users(value)
        ):
            return "library", os.fsencode(os.path.basename(value))  # Only tracebacks name it.
        is_path = type(value) is str or isinstance(value, PurePath)
        if is_path and (near := paths.near(value, self._home)):
            return "text" if isinstance(value, str) else "path", os.fsencode(near)
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):
            return type(value), (value.func,), {"attrname": value.attrname}
        if hasattr(type(value), "cache_clear") and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        parts = super().reducer_override(value)
        if isinstance(value, type) and isinstance(parts, tuple) and len(parts) > 2:
            # With its tracking id, loading a class would overwrite the user's own.
            return parts[0], (*parts[1][:-2], None, parts[1][-1]), *parts[2:]
        return parts


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, origins: Mapping[str, str], home: str) -> None:
        super().__init__(io.BytesIO(pickled))
        self._origins, self._home = origins, home

    def persistent_load(self, pid: Any) -> Any:
        kind, name = pid[0], os.fsdecode(pid[1])
        path = os.path.normpath(os.path.join(self._home, name))
        ways = {
            "missing": dataclasses.MISSING,
            "text": path,
            "path": Path(path),
            "library": f"<{name}>",
        }
        return ways.get(kind) or self._origins.get(name, path)
