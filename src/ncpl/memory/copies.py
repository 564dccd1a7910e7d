"""Copies of a problem, so that no run sees what another did to it."""

import copy
import math
import types
from typing import Any, TypeVar

from torch import Tensor

from ncpl.memory.internals import accumulation_hooks, gradient_hooks
from ncpl.memory.snapshot import Snapshot
from ncpl.memory.values import is_large, is_parameter, is_read_only
from ncpl.provenance.ownership import is_users

T = TypeVar("T")


def duplicate(problem: T, share_data: bool = False) -> T | None:
    """Return a deep copy, or None if the problem has to be built again instead.

    Read-only arrays and memory maps are shared, and with ``share_data`` all large ones are.
    """
    shared: dict[int, Any] = {}
    for value in Snapshot({"self": problem}, copies=lambda _: False, long=math.inf).values.values():
        if _is_tied(value):
            return None
        is_data = share_data and is_large(value) and not is_parameter(value)
        if is_data or is_read_only(value):
            shared[id(value)] = value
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
