"""Where a user's code keeps variables outside its objects, which the engine has to watch."""

import enum
import inspect
import os
import sys
import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

from ncpl.provenance.description import Description
from ncpl.provenance.ownership import is_ours, is_users, packages_of


class Scope:
    """The globals of a cell or a script, as attributes. In a worker they belong to no module."""

    __name__ = "globals"

    def __init__(self, variables: dict[str, Any]) -> None:
        self.__dict__ = variables


class Reach(NamedTuple):
    """What a class's description has reached."""

    #: The namespaces, weakly if all of their names count, and otherwise with those that do.
    holders: list[tuple[Any, set[str] | None]]
    files: set[str]
    strings: set[str]


_known: weakref.WeakKeyDictionary[type, Reach] = weakref.WeakKeyDictionary()


def remember(cls: type, found: Description) -> None:
    """Take a class's reach from a new description."""
    classes = (own for own in found.classes if not is_ours(own) and not issubclass(own, enum.Enum))
    whole = [*(sys.modules[name] for name in found.files if name in sys.modules), *classes]
    scopes = [(Scope(variables), names) for variables, names in found.scopes.values()]
    holders = [*((weakref.ref(own), None) for own in whole), *scopes]
    _known[cls] = Reach(holders, set(map(os.path.abspath, found.files.values())), found.strings)


def reach(cls: type) -> Reach:
    """Return a class's reach, as it was when the class was last described."""
    if cls not in _known:
        remember(cls, Description("", packages_of(cls)).add({"": cls}))
    return _known[cls]


def namespaces(classes: Iterable[type]) -> list[tuple[Any, list[str]]]:
    """Return the user's modules, cells and classes behind some classes, with their variables."""
    return [
        (holder, [name for name, value in own.items() if _is_variable(name, value)])
        for holder, own in _members(classes)
    ]


def caches(classes: Iterable[type]) -> list[Any]:
    """Return the user's functions that have a ``functools`` cache."""
    values = (getattr(v, "__func__", v) for _, own in _members(classes) for v in own.values())
    cached = (value for value in values if hasattr(type(value), "cache_info"))
    return [own for own in cached if is_users(_file_of(inspect.unwrap(own)))]


def _file_of(function: Any) -> str:
    return str(getattr(getattr(function, "__code__", None), "co_filename", "<built-in>"))


def _members(classes: Iterable[type]) -> list[tuple[Any, dict[str, Any]]]:
    found: dict[int, tuple[Any, dict[str, Any]]] = {}
    # A base's description may be newer than that of a class which ncpl has derived from it.
    described = (own for cls in classes for own in cls.__mro__ if own is cls or own in _known)
    for own, names in (pair for cls in described for pair in reach(cls).holders):
        if (holder := own if names else own()) is not None:
            members = found.setdefault(id(vars(holder) if names else holder), (holder, {}))[1]
            members |= {k: v for k, v in list(vars(holder).items()) if not names or k in names}
    return list(found.values())


def _is_variable(name: str, value: Any) -> bool:
    is_method = isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info")
    return not (name.startswith(("__", "_abc_", "@")) or is_method)
