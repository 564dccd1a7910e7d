"""Tells plain values apart: numbers, arrays, tensors and random generators."""

import collections
import contextlib
import math
import random
import sys
from collections.abc import Hashable, Mapping
from pathlib import PurePath
from typing import Any

import torch
from torch import Tensor

from ncpl.memory.internals import address_of, lazy_clone, storage_id

#: An array with more entries counts as data: it is watched, but not copied.
LARGE = 65_536
#: A list or dict with more entries counts as data too.
LONG = 1024
SCALARS = (bool, int, float, complex, str, bytes, type(None))
_CONTAINERS = (list, tuple, dict, set, collections.deque)


def is_array(value: Any) -> bool:
    """Say whether a value is a NumPy array, without importing NumPy."""
    return isinstance(value, getattr(sys.modules.get("numpy"), "ndarray", ()))


def is_large(value: Any) -> bool:
    """Say whether a value is a tensor or an array of more than ``LARGE`` entries."""
    return (isinstance(value, Tensor) or is_array(value)) and math.prod(value.shape) > LARGE


def is_data(value: Any) -> bool:
    """Say whether a value is a large array, or a long container."""
    return is_large(value) or (isinstance(value, _CONTAINERS) and len(value) > LONG)


def is_parameter(value: Any) -> bool:
    """Say whether a value is a parameter, or a leaf tensor that requires a gradient as one does."""
    is_leaf = isinstance(value, Tensor) and value.is_leaf
    return is_leaf and (value.requires_grad or isinstance(value, torch.nn.Parameter))


def is_read_only(value: Any) -> bool:
    """Say whether a value is an array that cannot be written to, or a memory map."""
    return is_array(value) and (not value.flags.writeable or hasattr(value, "filename"))


def is_shareable(value: Any) -> bool:
    """Say whether a tensor's memory is large, and may be shared by copies until one is written to.

    That moves it, so it must be torch's alone. NumPy's views and memory maps cannot be resized.
    """
    if not (isinstance(value, Tensor) and value.is_cpu and value.layout == torch.strided):
        return False
    storage = value.untyped_storage()
    is_movable = storage.resizable() and not storage.is_shared()
    return is_movable and storage.nbytes() > LARGE * value.itemsize


def copy_of(tensor: Tensor) -> Tensor:
    """Return a tensor's values, in no memory of their own for as long as that can be avoided."""
    own = tensor.detach()
    return lazy_clone(own) if is_large(own) and is_shareable(own) else own.clone()


def entwined(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return pairs of paths whose values share memory through NumPy, which no copy would keep."""
    numpy: Any = sys.modules.get("numpy")
    paths = {id(value): path for path, value in values.items()}.values()
    arrays = {p: a for p in paths if numpy and (a := _as_numpy_sees(values[p])) is not None}
    bounds = {path: numpy.lib.array_utils.byte_bounds(array) for path, array in arrays.items()}
    pairs, reach = [], ""
    for path in sorted(bounds, key=lambda path: (bounds[path][0], -bounds[path][1])):
        if reach and numpy.shares_memory(arrays[reach], arrays[path]):
            one, other = values[reach], values[path]
            are_tensors = isinstance(one, Tensor) and isinstance(other, Tensor)
            is_kept = are_tensors and location(one)[0] == location(other)[0]
            if not (is_kept or (is_read_only(one) and is_read_only(other))):
                pairs.append((reach, path))
        reach = path if not reach or bounds[path][1] > bounds[reach][1] else reach
    return pairs


def _as_numpy_sees(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return value if is_array(value) else None
    if value.is_cpu and value.layout == torch.strided and not value.untyped_storage().resizable():
        with contextlib.suppress(TypeError, RuntimeError):  # NumPy lacks some types.
            return value.detach().numpy()
    return None


def generator_state(value: Any) -> Any:
    """Return the state of a random generator, or None for anything else."""
    numpy = sys.modules.get("numpy.random")
    if isinstance(value, torch.Generator):
        return value.get_state()
    if type(value) is random.Random:
        return value.getstate()
    if numpy and isinstance(value, numpy.Generator):
        return value.bit_generator.state
    if numpy and isinstance(value, numpy.RandomState):
        return value.get_state()
    return None


def set_generator_state(generator: Any, state: Any) -> None:
    """Undo the draws since ``generator_state`` returned ``state``."""
    if hasattr(generator, "bit_generator"):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def same(a: Any, b: Any) -> bool:
    """Compare tensors, arrays, numbers and nests of them by value. NaN equals NaN."""
    if a is b:
        return True
    if isinstance(a, Tensor) and isinstance(b, Tensor):
        if (a.shape, a.dtype, a.layout) != (b.shape, b.dtype, b.layout):
            return False
        if a.is_meta or b.is_meta:
            return True
        if is_shareable(a) and (address_of(a), *location(a)[1:]) == (
            address_of(b),
            *location(b)[1:],
        ):
            return True
        a, b = a.to_dense(), b.to_dense().to(a.device)
        return torch.equal(a, b) or bool(((a == b) | (a.isnan() & b.isnan())).all())
    if is_array(a) and is_array(b):
        return bool(a.shape == b.shape and a.tobytes() == b.tobytes())
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, PurePath):
        return bool(a == b)
    return is_scalar(a) and is_scalar(b) and bool(a == b or (a != a and b != b))


def is_scalar(value: Any) -> bool:
    """Say whether a value is a number, text or None, of Python or of NumPy."""
    return isinstance(value, (*SCALARS, getattr(sys.modules.get("numpy"), "generic", ())))


def location(tensor: Tensor) -> tuple[Hashable, ...]:
    """Return a tensor's storage, and then its place there. Aliases have the same location."""
    if tensor.layout != torch.strided:
        return (id(tensor),)
    geometry = tensor.storage_offset(), tensor.shape, tensor.stride()
    return storage_id(tensor.untyped_storage()), *geometry, tensor.dtype, tensor.is_conj()
