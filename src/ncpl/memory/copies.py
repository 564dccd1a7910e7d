"""Copies of a problem, so that no run sees what another did to it."""

import copy
import math
import types
from typing import Any, TypeVar

from torch import Tensor

from ncpl.memory.internals import accumulation_hooks, gradient_hooks, lazy_clone, storage_id
from ncpl.memory.snapshot import listing
from ncpl.memory.values import entwined, is_large, is_parameter, is_read_only, is_shareable
from ncpl.provenance.ownership import is_users

T = TypeVar("T")


def duplicate(problem: T, share_data: bool = False) -> T | None:
    """Return a deep copy, or None if the problem has to be built again instead.

    Read-only arrays and memory maps are shared, and with ``share_data`` all large ones are. Other
    large tensors take no memory of their own until they are written to.
    """
    storages: dict[int, Any] = {}
    shared: dict[Any, Any] = {"torch": storages}  # Where deepcopy looks for a storage's copy.
    held = listing({"self": problem}, long=math.inf).values
    if any(map(_is_tied, held.values())) or entwined(held):
        return None
    for value in held.values():
        is_data = share_data and is_large(value) and not is_parameter(value)
        if is_data or is_read_only(value):
            shared[id(value)] = value
        elif is_shareable(value):
            key = storage_id(value.untyped_storage())
            storages[key] = lazy_clone(value.detach()).untyped_storage()
    try:
        return copy.deepcopy(problem, shared)
    except Exception:  # A generator, an open file, a lock.
        return None


def _is_tied(value: Any) -> bool:
    """Say whether a copy would still refer to the original's state, or lose its hooks."""
    if isinstance(value, Tensor):
        return bool(gradient_hooks(value) or accumulation_hooks(value))
    if isinstance(value, types.FunctionType):
        return bool(value.__closure__) and is_users(value.__code__.co_filename)
    if isinstance(value, types.BuiltinMethodType | types.MethodWrapperType):
        return not isinstance(value.__self__, types.ModuleType | type | None)
    return hasattr(type(value), "cache_info")
