"""Turns a run's state into NumPy arrays that need no pickle, and back."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ncpl.engine.batch import Arrays
from ncpl.memory.internals import (
    keystr,
    tree_flatten,
    tree_leaves,
    tree_leaves_with_path,
    tree_map_with_path,
    tree_unflatten,
)
from ncpl.memory.snapshot import Snapshot
from ncpl.memory.values import generator_state, location, set_generator_state

T = TypeVar("T")


def to_arrays(tree: Any) -> Arrays:
    """Return the tensors of a nest, by their places in it."""
    leaves = tree_leaves_with_path(tree)
    return {keystr(path): tensor.cpu().numpy().copy() for path, tensor in leaves}


def from_arrays(tree: T, arrays: Mapping[str, np.ndarray]) -> T:
    """Return a nest with the saved tensors in it, where there are any."""

    def load(path: Any, tensor: Tensor) -> Tensor:
        array = arrays.get(keystr(path))
        return tensor if array is None else torch.tensor(array, device=tensor.device)

    loaded: T = tree_map_with_path(load, tree)
    return loaded


def can_save(base: Snapshot, now: Snapshot, path: str) -> bool:
    """Say whether a change at a path can be saved, and made again on a model like ``base``."""
    if path not in base.entries or path not in now.entries:
        return False
    value, kind = now.entries[path][:2]
    if kind == "tensor":
        is_plain = value.layout == torch.strided and value.dtype != torch.bfloat16
        return is_plain and (_is_in_place(base, now, path) or base.can_put(path))
    if kind == "generator":
        return value is base.entries[path].value
    is_plain = kind == "array" or isinstance(value, bool | int | float | str | np.generic | None)
    return is_plain and base.can_put(path)


def encode(base: Snapshot, now: Snapshot, paths: Iterable[str]) -> Arrays:
    """Return what a model holds at some paths that ``can_save`` accepts."""
    arrays = {}
    for path in paths:
        value, kind = now.entries[path][:2]
        if kind in ("tensor", "array"):
            how = "written" if _is_in_place(base, now, path) else kind
            array = value.detach().cpu().numpy() if kind == "tensor" else value
            arrays[f"{how}/{path}"] = np.array(array)
        elif kind == "generator":
            leaves = tree_leaves(generator_state(value))
            arrays[f"generator/{path}"] = np.array(json.dumps(leaves, default=lambda a: a.tolist()))
        elif isinstance(value, np.generic):
            arrays[f"number/{path}"] = np.array(value)
        else:
            arrays[f"json/{path}"] = np.array(json.dumps(value))
    return arrays


def decode_into(held: Snapshot, arrays: Mapping[str, np.ndarray], device: str) -> None:
    """Give a model what ``encode`` saved."""
    for key, array in arrays.items():
        kind, _, path = key.partition("/")
        if path not in held.entries:
            continue
        old = held.entries[path].value
        if kind == "written" and isinstance(old, Tensor):
            old.detach().copy_(torch.tensor(array))
        elif kind == "written":
            old[...] = array
        elif kind == "tensor":
            new = torch.tensor(array, device=old.device if isinstance(old, Tensor) else device)
            if isinstance(old, nn.Parameter):  # An optimizer of the problem's own may refer to it.
                old.data = new
            else:
                held.put(path, new)
        elif kind in ("array", "number"):
            held.put(path, np.array(array) if kind == "array" else np.array(array)[()])
        elif kind == "json":
            held.put(path, json.loads(str(array)))
        elif kind == "generator":
            leaves, structure = tree_flatten(generator_state(old))
            saved = map(_of_kind, leaves, json.loads(str(array)))
            set_generator_state(old, tree_unflatten(saved, structure))


def digest(base: Snapshot, now: Snapshot) -> np.ndarray:
    """Digest how a model differs from its base, so that a resumed one can be seen to agree."""
    summed, storages = hashlib.blake2b(digest_size=16), dict[Any, int]()
    for path in sorted(base.changed(now)):
        value: Any
        value, kind, mark = now.entries[path][:3] if path in now.entries else (None, "", None)
        if kind == "tensor":
            value = (
                storages.setdefault(location(value)[0], len(storages)),
                value.detach().to_dense(),
            )
        elif kind not in ("array", "number"):
            value = mark if kind in ("generator", "list") else None
        for leaf in [path, *tree_leaves(value)]:
            if isinstance(leaf, Tensor):
                leaf = leaf.cpu().reshape(-1).contiguous().view(torch.uint8).numpy()
            summed.update(leaf.tobytes() if isinstance(leaf, np.ndarray) else repr(leaf).encode())
    return np.array(summed.hexdigest())


def _is_in_place(base: Snapshot, now: Snapshot, path: str) -> bool:
    old, new = base.entries[path], now.entries[path]
    if old.kind == new.kind == "tensor":
        return location(old.alias) == location(new.alias)
    return old.value is new.value


def _of_kind(like: Any, value: Any) -> Any:
    if isinstance(like, Tensor):
        return torch.tensor(value, dtype=like.dtype)
    return np.array(value, like.dtype) if isinstance(like, np.ndarray) else value
