"""What one object holds. Whatever cannot be listed whole counts as unseen."""

import collections
import contextlib
import enum
import functools
import gc
import logging
import pathlib
import pickle
import re
import struct
import sys
import types
import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ncpl.memory.internals import OPERATIONS, gradient_hooks
from ncpl.memory.values import is_parameter
from ncpl.provenance.ownership import is_users

ATTRIBUTE, ITEM = "{}.{}", "{}[{!r}]"
#: These hold nothing that a run can read and change.
_CONSTANT = (
    *(type, types.ModuleType, types.CodeType, property, enum.Enum, pathlib.PurePath, re.Pattern),
    functools.cached_property,
    *(logging.Logger, pickle.PickleBuffer, *OPERATIONS),
)
_REGISTERS = ("_parameters", "_buffers", "_modules")
#: Every module has these tables, nearly always empty. The keys of hooks differ between copies.
_TABLES = {key for key, value in vars(nn.Module()).items() if isinstance(value, dict | set)}
_POINTER = struct.calcsize("P")


class Attributes:
    """Some attributes of an object, as a mapping that can be written to."""

    def __init__(self, owner: Any, names: Iterable[str]) -> None:
        self.owner, self._names = owner, names

    def items(self) -> list[tuple[str, Any]]:
        found = []
        for name in self._names:
            try:
                found.append((name, getattr(self.owner, name)))
            except (AttributeError, ValueError):  # An empty slot or cell.
                continue
        return found

    def __setitem__(self, name: str, value: Any) -> None:
        # Plain slots are set past a class's own __setattr__, which a frozen dataclass has.
        is_slot = isinstance(getattr(type(self.owner), name, None), types.MemberDescriptorType)
        (object.__setattr__ if is_slot else setattr)(self.owner, name, value)


class Members(NamedTuple):
    """A mapping or a sequence in which an object keeps things. A tuple cannot be written to."""

    #: Makes a member's path from its holder's path and its key.
    form: str
    store: Any
    #: The keys to pass over.
    skipped: Any = ()
    #: Whether the members may be mere copies, so that writing to them could be in vain.
    are_copies: bool = False


def members(value: Any) -> list[Members] | None:
    """Return where an object keeps what it holds, or None if some of that cannot be seen."""
    if isinstance(value, nn.Module):
        return _of_module(value) + _of_local_class(type(value))
    if isinstance(value, Tensor):
        return of_tensor(value, "requires_grad", "grad") if is_parameter(value) else []
    if isinstance(value, _CONSTANT):
        return []
    if isinstance(value, types.FunctionType):
        return _of_function(value)
    cls: type = type(value)
    is_container = isinstance(value, dict | list | tuple | set | collections.deque)
    if _defines(cls, "__reduce__") and not is_container and (state := _native_state(value)):
        return [Members("{}.<{}>", state, are_copies=True)]
    found = [Members(ATTRIBUTE, vars(value), _caches(value))] if cls.__dictoffset__ else []
    found += _of_local_class(cls)
    if slots := _slots(cls):
        found.append(Members(ATTRIBUTE, Attributes(value, slots)))
    if is_container:
        return [Members(ITEM, value), *found]
    if not _has_native_state(cls):
        return found
    state = _native_state(value)
    return None if state is None else [Members("{}.<{}>", state, are_copies=True), *found]


def _defines(cls: type, method: str) -> bool:
    """Say whether a library's class has its own say in how it is pickled."""
    return is_library_class(cls) and getattr(cls, method) is not getattr(object, method)


def _caches(value: Any) -> set[str]:
    """Name the attributes that a library's object leaves out of its own state."""
    with contextlib.suppress(Exception):
        if _defines(type(value), "__getstate__") and isinstance(
            state := value.__getstate__(), dict
        ):
            return set(vars(value)) - state.keys()
    return set()


def of_tensor(tensor: Tensor, *attributes: str) -> list[Members]:
    """Return some attributes of a leaf tensor, and its hooks."""
    found = [Members(ATTRIBUTE, Attributes(tensor, attributes))]
    if hooks := gradient_hooks(tensor):
        found.append(Members("{}.<hook {}>", tuple(hooks.values())))
    return found


def _of_module(module: nn.Module) -> list[Members]:
    own = vars(module)
    found = [Members(ATTRIBUTE, own, _TABLES)]
    found += [Members(ATTRIBUTE, own[key]) for key in _REGISTERS if key in own]
    hooks = [own[key] for key in own if key.endswith("_hooks") and key in _TABLES and own[key]]
    found += [Members("", table, table) for table in hooks]  # So that they can be put back.
    found += [Members("{}.<hook {}>", tuple(f for table in hooks for f in table.values()))]
    if isinstance(module, torch.jit.ScriptModule):
        found.append(Members(ATTRIBUTE, Attributes(module, ["training"])))
    return found


def _of_local_class(cls: type) -> list[Members]:
    """A class that a function defines may hold that function's variables."""
    if "<locals>" not in cls.__qualname__:
        return []
    own = (value for name, value in vars(cls).items() if name[:2] != "__" or callable(value))
    return [Members("{}.<class {}>", tuple(own))]


def _of_function(function: types.FunctionType) -> list[Members]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
    return [
        *(Members(f"{{}}.{name}", Attributes(cell, ["cell_contents"])) for name, cell in cells),
        Members("{}.<default {}>", defaults),
        Members(ATTRIBUTE, vars(function)),
    ]


def _native_state(value: Any) -> tuple[Any, ...] | None:
    """Return the state of an object that is written in C: as a rule, what pickle would save."""
    if isinstance(value, weakref.ref):
        return (value(),)
    if isinstance(value, types.GeneratorType):
        frame = value.gi_frame
        others = (item for item in gc.get_referents(value) if item is not frame)
        return (frame and frame.f_lasti, *others)
    if isinstance(value, types.CellType):
        return tuple(gc.get_referents(value))
    if hasattr(type(value), "cache_info"):
        return (value.cache_info().misses,)
    if "pybind11" in type(type(value)).__name__ and not hasattr(value, "__setstate__"):
        return None
    try:
        reduced = value.__reduce_ex__(5)
    except Exception:
        return None
    return (reduced,) if isinstance(reduced, str) else tuple(reduced[1:3])


@functools.cache
def _slots(cls: type) -> list[str]:
    declaring = [base for base in cls.__mro__ if "__slots__" in vars(base)]
    return [
        name
        for base in declaring
        for name, member in vars(base).items()
        if isinstance(member, types.MemberDescriptorType)
    ]


@functools.cache
def _has_native_state(cls: type) -> bool:
    """Say whether a class's objects are larger than their attributes account for."""
    pointers = len(_slots(cls)) + (cls.__dictoffset__ > 0) + (cls.__weakrefoffset__ > 0)
    return cls.__basicsize__ > object.__basicsize__ + _POINTER * pointers


@functools.cache
def is_library_class(cls: type) -> bool:
    """Say whether a class is a library's own, and no container, module or class of ncpl's."""
    open_kinds = (dict, list, tuple, nn.Module, types.FunctionType)
    if issubclass(cls, open_kinds) or any(b.__module__.startswith("ncpl.") for b in cls.__mro__):
        return False
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    return not is_users(file) if file else cls.__module__ in sys.builtin_module_names
