"""Writes out any value by its content, so that equal values have equal texts in every process."""

import copyreg
import functools
import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import PurePath
from types import (
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MethodType,
    MethodWrapperType,
    ModuleType,
)
from typing import Any

from ncpl.provenance import paths

_SCALARS = {type(None), type(...), bool, int, float, complex, bytes}
_WRAPPERS = (staticmethod, classmethod, property, functools.cached_property, MethodType)
_WRAPPED = ("__func__", "__self__", "fget", "fset", "func", "__wrapped__")
#: These cannot be pickled, and hold nothing that a result depends on.
_INERT = (type(threading.Lock()), type(threading.RLock()), MethodWrapperType, GetSetDescriptorType)
_LONGEST_NAME, _CHUNK = 1000, 2**22


class Writer:
    """``code`` writes a function, a class or a module, and ``owns`` knows the user's modules."""

    def __init__(self, home: str, code: Callable[[Any], str], owns: Callable[[str], bool]) -> None:
        self._home, self._code, self._owns = home, code, owns
        self._seen: dict[int, tuple[int, Any]] = {}
        self.strings: set[str] = set()
        #: Whether it has met something that it cannot read.
        self.is_opaque = False

    def text(self, value: Any) -> str:
        """Write out a value. A changeable object that was met before is given by its number."""
        kind = type(value)
        if kind in _SCALARS:
            return repr(value)
        if kind is str or isinstance(value, PurePath):
            return self._string(value)
        if isinstance(value, ModuleType | type):
            return self._code(value)
        if kind in (tuple, frozenset):
            return self.items(value)
        if id(value) in self._seen:
            return f"#{self._seen[id(value)][0]}"
        self._seen[id(value)] = len(self._seen), value
        try:
            return self._object(value)
        except Exception:  # It cannot be pickled, or it nests too deeply.
            is_log = isinstance(value, io.IOBase) and (value.closed or not value.readable())
            self.is_opaque |= not (is_log or isinstance(value, _INERT))
            return f"<{kind.__qualname__}>"

    def _string(self, value: str | PurePath) -> str:
        self.strings.add(str(value)[:_LONGEST_NAME])
        near = paths.near(value, self._home)
        text = f"HOME/{near!r}" if near else repr(str(value))
        return text if isinstance(value, str) else f"Path({text})"

    def items(self, items: Any) -> str:
        """Write out a list, a tuple or a set."""
        is_set = isinstance(items, set | frozenset)
        if not is_set and set(map(type, items)) <= _SCALARS:
            return repr(items)
        texts = [self.text(item) for item in items]
        start, end = "{}" if is_set else "()" if type(items) is tuple else "[]"
        return start + ", ".join(sorted(texts) if is_set else texts) + end

    def _object(self, value: Any) -> str:
        kind, torch = type(value), sys.modules.get("torch")
        if kind in (list, set):
            return self.items(value)
        if kind in (dict, MappingProxyType):
            return (
                "{" + ", ".join(f"{self.text(k)}: {self.text(v)}" for k, v in value.items()) + "}"
            )
        if kind is FunctionType:
            return self._code(value)
        if isinstance(value, _WRAPPERS) or hasattr(kind, "cache_clear"):
            parts = [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]
            return f"{kind.__name__}{self.items(tuple(parts))}"
        if isinstance(value, pickle.PickleBuffer | bytearray):
            return hashlib.sha256(pickle.PickleBuffer(value).raw()).hexdigest()[:16]
        if torch and isinstance(value, torch.Tensor) and value.layout == torch.strided:
            return _tensor(value, torch)
        reducer = copyreg.dispatch_table.get(kind)
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(5)
        if isinstance(reduced, str):
            return f"{getattr(value, '__module__', None) or kind.__name__}.{reduced}"
        items = [list(part) for part in reduced[3:5] if part]
        # A user's class may leave something out of its pickles.
        rest = getattr(value, "__dict__", None) if self._owns(kind.__module__) else None
        return f"{self._code(kind)}{self.items((*reduced[1:3], *items, rest))}"


def _tensor(tensor: Any, torch: Any) -> str:
    content = hashlib.sha256()
    for part in tensor.detach().reshape(-1).split(_CHUNK):
        content.update(part.to("cpu", copy=True).contiguous().view(torch.uint8).numpy())
    kind = f"{type(tensor).__name__} {tensor.dtype} {list(tensor.shape)}"
    return f"{kind}{' with grad' * tensor.requires_grad} {content.hexdigest()[:16]}"
