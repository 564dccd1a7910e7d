"""Notices a file that was edited after Python imported it.

A run's id follows the loaded code in any case. This is for the user who has forgotten to reload.
"""

import marshal
import os
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import psutil

from ncpl.errors import InputError
from ncpl.provenance import sources
from ncpl.provenance.bytecode import digest_of_code, within
from ncpl.provenance.sources import Source


class _Sight(NamedTuple):
    """A module and its file, when the two were last known to agree."""

    spec: Any
    version: str
    #: Its variables and its functions' code. An autoreloader replaces some, and keeps the spec.
    members: list[Any]
    #: The version of each module that it imported then.
    imported: dict[str, str]


_sights: dict[str, _Sight] = {}


def check(module: ModuleType, imported: dict[str, str], describe: Callable[[Any], str]) -> None:
    """Raise if a module runs older code than its file holds, or than those that it imports."""
    name, file = module.__name__, str(module.__file__)
    source, members, last = sources.read(file), _members(module), _sights.get(name)
    codes = [own for own in members if isinstance(own, CodeType) and own.co_filename == file]
    # Another loader may rewrite what it loads, as pytest's does.
    codes = codes if type(module.__loader__) is SourceFileLoader else []
    is_doubtful = False
    if last and last.spec is module.__spec__:
        is_untouched = list(map(id, members)) == list(map(id, last.members))
        is_stale = last.version != source.version and (is_untouched or _differ(codes, source))
        for other in imported.keys() & last.imported.keys() & sys.modules.keys():
            if imported[other] != last.imported[other]:
                _check_copies(module, sys.modules[other], source, describe)
    elif cached := _bytecode(module):
        # Functions that the bytecode lacks are an autoreloader's work.
        is_whole = set(map(digest_of_code, codes)) <= set(map(digest_of_code, within(cached)))
        is_other = digest_of_code(cached) != digest_of_code(source.code)
        is_stale = _differ(codes, source) or (is_whole and is_other)
    else:
        is_doubtful = os.path.getmtime(file) > psutil.Process().create_time()
        is_stale = _differ(codes, source)
    if is_stale:
        raise InputError(
            f"{file} has changed since Python imported it, so its old code would run. Restart "
            f"Python, or call importlib.reload on {name} and then on each module that imports "
            "it. If this comes again, delete the folder __pycache__ beside the file."
        )
    _sights[name] = _Sight(module.__spec__, source.version, members, imported)
    for key, written in source.constants.items() if is_doubtful else ():
        if repr(held := vars(module).get(key)) != repr(written):
            raise InputError(
                f"{file} has changed since Python started, and says {key} = {written!r}, but the "
                f"loaded module has {held!r:.80}. To use the file's value, call importlib.reload "
                f"on {name}. If you set the value yourself, repeat this call."
            )


def accept(module: ModuleType) -> None:
    """Take what runs have done to a module's variables for no sign of a reload."""
    if last := _sights.get(module.__name__):
        _sights[module.__name__] = last._replace(members=_members(module))


def _check_copies(
    module: ModuleType, edited: ModuleType, source: Source, describe: Callable[[Any], str]
) -> None:
    """Raise if a module still holds what it took from an earlier version of another."""
    for name in vars(module).keys() & vars(edited).keys() & set(source.code.co_names):
        if name[:2] != "__" and describe(vars(module)[name]) != describe(vars(edited)[name]):
            raise InputError(
                f"{edited.__file__} has changed, but {module.__name__} still has the old {name}. "
                f"Restart Python, or call importlib.reload on {edited.__name__} and then on "
                f"{module.__name__}."
            )


def _members(module: ModuleType) -> list[Any]:
    values = [value for name, value in vars(module).items() if not name.startswith("__")]
    own = [v for v in values if isinstance(v, type) and v.__module__ == module.__name__]
    values += [value for cls in own for name, value in vars(cls).items() if name != "__slotnames__"]
    bare = (v.__func__ if isinstance(v, staticmethod | classmethod) else v for v in values)
    return [value.__code__ if isinstance(value, FunctionType) else value for value in bare]


def _differ(codes: list[CodeType], source: Source) -> bool:
    """Say whether some loaded function differs from its namesake in a source."""
    names = {own.co_qualname for own in within(source.code)}
    return any(c.co_qualname in names and digest_of_code(c) not in source.functions for c in codes)


def _bytecode(module: ModuleType) -> CodeType | None:
    """Return the code that a module's import has read from the disk, or left there."""
    cache = Path(vars(module).get("__cached__") or "")
    is_renewed = not sys.dont_write_bytecode and os.access(cache.parent, os.W_OK)
    if not is_renewed or type(module.__loader__) is not SourceFileLoader:
        return None
    try:
        code: CodeType = marshal.loads(cache.read_bytes()[16:])
    except (OSError, EOFError, ValueError, TypeError):
        return None
    return code
