"""Stops a trace where values come or go by a way that it would not repeat."""

import contextlib
import gc
import sys
import types
from collections.abc import Callable, Iterator, Sized
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ncpl.engine.errors import NotBatchable, place_now
from ncpl.memory.internals import tree_leaves
from ncpl.provenance.ownership import is_users

_EXITS = {Tensor.tolist, Tensor.numpy, Tensor.__array__, Tensor.__dlpack__, Tensor.__repr__}
NUMBERS = {Tensor.item, Tensor.__float__, Tensor.__int__, Tensor.__index__, Tensor.__bool__}
CONSTRUCTORS = {torch.tensor, torch.as_tensor, torch.asarray, Tensor.new_tensor, Tensor.new}
#: The libraries whose compiled functions depend on their arguments alone, or on a generator.
_PURE = {
    *("torch", "numpy", "scipy", "builtins", "math", "cmath", "itertools", "collections", "re"),
    *("_operator", "_functools", "_collections", "_bisect", "_heapq", "_random", "random"),
}


@contextlib.contextmanager
def no_exits(seen: Sized) -> Iterator[None]:
    """Raise ``NotBatchable`` if a tensor's values leave torch, or the user's code calls outside.

    ``seen`` grows with each number that the trace itself sees taken from a tensor.
    """
    with outside_calls() as calls, _StayInTorch(seen):
        yield
    if calls:
        name, place = calls[0][0].partition(".")[2], calls[0][1]
        raise NotBatchable(f"it calls {name}{place}, which a batched step would not call again")


@contextlib.contextmanager
def outside_calls() -> Iterator[list[tuple[str, str]]]:
    """List the user's calls of compiled functions that may not repeat, each with its place."""
    calls: list[tuple[str, str]] = []

    def see(frame: types.FrameType, event: str, function: Any) -> None:
        if event == "c_call" and is_users(frame.f_code.co_filename):
            owner = function.__self__
            cls = owner if type(owner) is type else type(owner)
            library = (function.__module__ or cls.__module__).partition(".")[0]
            if library not in _PURE and not isinstance(owner, dict | list | Tensor):
                calls.append((f"{library}.{function.__qualname__}", place_now()))

    profiler, was_collecting = sys.getprofile(), gc.isenabled()
    gc.disable()  # What the collector calls is no part of the step.
    sys.setprofile(see)
    try:
        yield calls
    finally:
        if was_collecting:
            gc.enable()
        if profiler is None or callable(profiler):
            sys.setprofile(profiler)
        else:
            profiler.enable()  # cProfile's.


class _StayInTorch(TorchFunctionMode):
    def __init__(self, seen: Sized) -> None:
        super().__init__()
        self._seen = seen

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        lists = [own for own in args if type(own) in (list, tuple)] if func in CONSTRUCTORS else []
        leaves = func in _EXITS or any(map(torch.is_tensor, tree_leaves(lists)))
        count = len(self._seen)
        result = None if leaves else func(*args, **(kwargs or {}))
        if leaves or (func in NUMBERS and len(self._seen) == count):
            raise NotBatchable(f"{func.__name__} takes a tensor's values out of torch{place_now()}")
        return result
