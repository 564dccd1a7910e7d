"""Spells some habits of ordinary code in operations that read no tensor's values."""

import linecache
import re
import sys
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ncpl.engine.batching.numbers import Number
from ncpl.engine.batching.tape import CallTape
from ncpl.engine.checks.exits import CONSTRUCTORS, NUMBERS
from ncpl.engine.errors import NotBatchable, place_now
from ncpl.memory.internals import tree_map_only
from ncpl.memory.values import location
from ncpl.provenance.ownership import is_users


class Respelling(TorchFunctionMode):
    """Applies while a tape records."""

    def __init__(self, tape: CallTape) -> None:
        super().__init__()
        self._tape = tape

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs, tape, name = dict(kwargs or {}), self._tape, getattr(func, "__name__", "")
        frame = sys._getframe(1)
        tape.asker = "an index or a slice" if name.endswith("etitem__") else name
        if func in NUMBERS:
            tape.asker = "" if is_users(frame.f_code.co_filename) else frame.f_code.co_qualname
        if Selection in types:
            return func(*args, **kwargs)
        if func in CONSTRUCTORS and isinstance(args[-1], Number):
            return Number.rounded_in(func, args, kwargs)
        if func is torch.nn.functional.one_hot:
            return _one_hot(*args, **kwargs)
        if name.rstrip("_") in ("add", "sub", "addcmul", "addcdiv") and len(args) > 1:
            for key in [key for key in ("alpha", "value") if torch.is_tensor(kwargs.get(key))]:
                args = (args[0], kwargs.pop(key) * args[1], *args[2:])
        if func is Tensor.__bool__ and _guards_an_error(frame):
            value = func(*args)
            tape.readings.pop()
            fault = f"a check on a tensor's values{place_now()} fails for some run"
            tape.checks.append(((args[0].reshape(()) != 0) == value, fault))
            return value
        index: Any = args[1] if func is Tensor.__getitem__ else None
        if self._varies(index, torch.bool, 1):
            return Selection.of(args[0], index, tape)
        if name in ("nonzero", "where") and len(args) == 1 and self._varies(args[0], torch.bool, 1):
            places = torch.arange(len(args[0]), device=args[0].device)
            if name == "where" or kwargs.get("as_tuple"):
                return (Selection.of(places, args[0], tape),)
            return Selection.of(places[:, None], args[0], tape)
        if self._varies(index, torch.int64, 0):
            part = args[0][index[None]][0]
            tape.views |= {location(own)[0]: index for own in (args[0], part)}
            return part
        return func(*args, **kwargs)

    def _varies(self, index: Any, dtype: torch.dtype, axes: int) -> Any:
        """Say whether an index is a tensor of this kind, which depends on the graph's inputs."""
        is_such = isinstance(index, Tensor) and (index.dtype, index.ndim) == (dtype, axes)
        return is_such and self._tape.sources(self._tape.nodes_of(index), {})


class Selection(Tensor):
    """Stands for ``values[mask]``, whose first, last, extremes, sum and mean have a fixed shape."""

    source: Tensor
    mask: Tensor
    tape: CallTape

    @staticmethod
    def of(values: Tensor, mask: Tensor, tape: CallTape) -> "Selection":
        """Return the selection, which is made only if some other use needs it."""
        selection = values.as_subclass(Selection)
        selection.source, selection.mask, selection.tape = values.clone(), mask.clone(), tape
        return selection

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        own, name = args[0], func.__name__
        if type(own) is cls and not kwargs:
            if name in ("sum", "mean", "max", "min") and len(args) == 1:
                return own._reduced(name)
            index = args[1] if name == "__getitem__" else None
            first, *rest = index if isinstance(index, tuple) and index else [index]
            if type(first) is int and first in (0, -1):
                places = cls.of(torch.arange(len(own.mask)).to(own.mask.device), own.mask, own.tape)
                return own.source[places._reduced("max" if first else "min")[None]][0, *rest]
        plain, named = tree_map_only(cls, lambda s: s.source[s.mask], (args, kwargs or {}))
        return func(*plain, **named)

    def _reduced(self, name: str) -> Tensor:
        values = self.source
        mask = self.mask.reshape(-1, *[1] * (values.ndim - 1)).expand_as(values)
        if name in ("sum", "mean"):
            total = values.where(mask, values.new_zeros(())).sum()
            return total if name == "sum" else total / mask.sum()
        self.tape.checks.append((mask.any(), f"a selection{place_now()} is empty for some run"))
        most = torch.inf if values.is_floating_point() else torch.iinfo(values.dtype).max
        end = values.where(mask, -most).max() if name == "max" else values.where(mask, most).min()
        return end.where(mask.any(), 0)  # A run that has stopped may yet use it as an index.


def _guards_an_error(frame: Any) -> bool:
    """Say whether a condition belongs to an ``assert`` or a ``raise``, and so rarely changes."""
    lines = (linecache.getline(frame.f_code.co_filename, frame.f_lineno + n) for n in (0, 1))
    return bool(re.match(r"\s*(assert\b|if .*:.*\s*raise\b)", "".join(lines)))


def _one_hot(tensor: Tensor, num_classes: int = -1) -> Tensor:
    """Torch's own reads the labels to check their range. ``scatter`` checks it without that."""
    if num_classes < 0:
        raise NotBatchable(f"one_hot is not given num_classes{place_now()}")
    return tensor.new_zeros(*tensor.shape, num_classes).scatter(-1, tensor[..., None], 1)
