"""Moves a problem's tensors to the run's device and precision, and lends them back to the CPU."""

import contextlib
import math
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils.weak import WeakTensorKeyDictionary

from ncpl.memory.internals import (
    address_of,
    is_lazy,
    lazy_clone,
    tree_leaves,
    tree_map_only,
    version_of,
)
from ncpl.memory.snapshot import listing
from ncpl.memory.values import entwined, is_parameter, location

_casts: weakref.WeakValueDictionary[Any, Tensor] = weakref.WeakValueDictionary()


class Placement:
    """Tensors that were one stay one, across the problems of a batch too. Aliases stay aliases."""

    def __init__(self, device: str, dtype: torch.dtype) -> None:
        self.device, self.dtype = device, dtype
        self._placed: Any = WeakTensorKeyDictionary()
        self._shared: list[Tensor] = []
        #: For a tensor on a device: its twin on the CPU, and its version when they were equal.
        self._twins: Any = WeakTensorKeyDictionary()

    def move(self, tensor: Tensor) -> Tensor:
        """Return a tensor in the run's precision, on its device."""
        return self._cast(tensor).to(self.device)

    def put(self, roots: Mapping[str, Any]) -> list[tuple[str, str]]:
        """Move every tensor that the roots hold. Return the pairs of paths that this parts."""
        held = listing(roots, long=math.inf)
        tensors = {p: t for p, t in held.of_kind("tensor").items() if not p.endswith(".grad")}
        sharing: dict[Any, dict[int, Tensor]] = {}
        for tensor in tensors.values():
            sharing.setdefault((location(tensor)[0], tensor.dtype), {})[id(tensor)] = tensor
        moved: dict[int, Tensor] = {}
        for group in sharing.values():
            moved |= dict(zip(group, self._put(list(group.values())), strict=True))
        replaced = {path: moved[id(t)] for path, t in tensors.items() if moved[id(t)] is not t}
        for path, tensor in replaced.items():
            held.put(path, tensor)
        return [
            pair for pair in entwined(held.values if replaced else {}) if replaced.keys() & pair
        ]

    @contextlib.contextmanager
    def on_cpu(self, roots: Mapping[str, Any]) -> Iterator[None]:
        """Let the roots hold CPU tensors for a while, so that ``sample`` draws as on the CPU."""
        if self.device == "cpu":
            yield
            return
        lent: dict[int, tuple[Tensor, Tensor, int]] = {}
        held = listing(roots, long=math.inf)
        for path, value in held.of_kind("tensor").items():
            twin, version = self._twins.get(value, (None, None))
            if version != version_of(value):
                twin = value.detach().cpu()
                self._twins[value] = twin, version_of(value)
            lent[id(twin)] = value, twin, version_of(twin)
            held.put(path, twin)
        try:
            yield
        finally:
            held = held.again()
            for path, value in held.of_kind("tensor").items():
                if id(value) in lent:
                    original, twin, version = lent[id(value)]
                    if version_of(twin) != version:
                        self._twins[original] = twin, version_of(original.detach().copy_(twin))
                    held.put(path, original)
            self.put(roots)

    def _cast(self, tensor: Tensor) -> Tensor:
        if tensor.is_complex():
            return tensor.to(self.dtype.to_complex())
        cast = tensor.to(self.dtype) if tensor.is_floating_point() else tensor
        if cast.itemsize < tensor.itemsize and cast.layout == torch.strided and cast.is_cpu:
            # What torch.rand draws in float64 must stay below 1, as in the run's own precision.
            cast.detach().masked_fill_(
                (cast == 1) & (tensor < 1), 1 - torch.finfo(cast.dtype).eps / 2
            )
        return cast

    def _cast_once(self, tensor: Tensor) -> Tensor:
        """Let all the problems that share some data share them in the run's precision too."""
        if tensor.dtype == self.dtype or not (tensor.is_floating_point() and is_lazy(tensor)):
            return self._cast(tensor)
        key = address_of(tensor), *location(tensor)[1:], self.dtype
        cast = _casts[key] = _casts[key] if key in _casts else self._cast(tensor)
        self._shared += [
            cast,
            lazy_clone(tensor),
        ]  # The second keeps the address from changing hands.
        return lazy_clone(cast)

    def _put(self, aliases: list[Tensor]) -> list[Tensor]:
        """Move some tensors that share their memory."""
        first = aliases[0].detach()
        if all(tensor in self._placed for tensor in aliases):
            return [self._placed[tensor] for tensor in aliases]
        if len(aliases) == 1:
            cast = self._cast_once(first)
            return [self._become(aliases[0], cast, cast.to(self.device))]
        size = first.untyped_storage().nbytes() // first.itemsize
        cast = self._cast_once(first.as_strided([size], [1], 0))
        wholes = cast, cast.to(self.device)
        return [
            self._become(
                t, *(w.as_strided(t.shape, t.stride(), t.storage_offset()) for w in wholes)
            )
            for t in aliases
        ]

    def _become(self, tensor: Tensor, cast: Tensor, placed: Tensor) -> Tensor:
        if tensor.is_leaf and (placed.dtype, placed.device) == (tensor.dtype, tensor.device):
            return tensor
        if is_parameter(tensor) and not placed.is_meta:
            tensor.data, tensor.grad, placed = placed, None, tensor  # It keeps its hooks.
        else:
            if isinstance(tensor, nn.Parameter):
                placed = nn.Parameter(placed, tensor.requires_grad)
            self._placed[tensor] = placed.requires_grad_(tensor.is_leaf and tensor.requires_grad)
        if cast.is_cpu and not placed.is_cpu:
            self._twins[placed] = cast, version_of(placed)
        return placed


class MixedPrecision(TorchFunctionMode):
    """Lets a sampler's float64 draws meet the problem's float32 tensors in any operation."""

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        try:
            return func(*args, **kwargs)
        except RuntimeError:
            given = [t for t in tree_leaves((args, kwargs)) if isinstance(t, Tensor)]
            if len({t.dtype for t in given if t.is_floating_point() or t.is_complex()}) < 2:
                raise
        name = func.__name__
        is_in_place = name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
        written = args[0] if is_in_place else kwargs.get("out")
        common = Placement("cpu", torch.float64 if written is None else written.dtype.to_real())
        args, kwargs = tree_map_only(Tensor, common.move, (args, kwargs))
        return func(*args, **kwargs)
