"""All that some objects hold at one moment, by path: to compare, to replace or to put back."""

import copy
import functools
import math
import operator
import pickle
import types
import zlib
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ncpl.memory.internals import version_of
from ncpl.memory.members import ATTRIBUTE, Attributes, Members, is_library_class, members, of_tensor
from ncpl.memory.values import (
    LONG,
    SCALARS,
    copy_of,
    generator_state,
    is_array,
    is_data,
    is_large,
    is_scalar,
    is_shareable,
    location,
    same,
    set_generator_state,
)
from ncpl.provenance.namespaces import namespaces

#: What lies deeper, as along a chain of linked objects, is unseen.
_DEEPEST = 60
_MOST_SUMMED_BYTES = 2**28
_EXACT_SCALARS = set(SCALARS)


class StandIn:
    """A value of this class takes another's place for a while, and is not looked at."""

    __slots__ = ()


class Entry(NamedTuple):
    """What was found at one path."""

    value: Any
    #: "number", "tensor", "array", "generator", "list", "object" or "unseen".
    kind: str
    #: Differs whenever the value has changed. For a small array, it is a copy.
    mark: Any
    parent: str
    store: Any
    key: Any
    #: For a tensor, another that shares its memory, even if ``.data`` is assigned later.
    alias: Any = None


class Snapshot:
    """Lists all that the roots hold, and the variables of the user's files behind ``classes``.

    The values of tensors in ``skip`` are left out. Arrays that ``copies`` accepts can be put back.
    The others are watched: by a checksum if ``exact``, and otherwise by a few of their entries.
    A list or dict with more than ``long`` entries is one value if it holds only plain values, and
    is otherwise unseen. Its arrays get paths of their own only if ``copies`` accepts the whole.
    """

    def __init__(
        self,
        roots: Mapping[str, Any],
        classes: Iterable[type] = (),
        skip: Iterable[Tensor] = (),
        copies: Callable[[Any], bool] = lambda value: not is_data(value),
        exact: bool = False,
        long: float = LONG,
    ) -> None:
        self._arguments = roots, list(classes), list(skip), copies, exact, long
        self._long, self._depth = long, 0
        self._skipped, self._copies, self._exact = set(map(id, self._arguments[2])), copies, exact
        self.entries: dict[str, Entry] = {}
        self._stores: list[tuple[Any, list[tuple[Any, Any]]]] = []
        #: The first path of each object, which is held so that its id is not used again.
        self._paths: dict[int, tuple[str, Any]] = {}
        #: The long containers whose arrays have no paths of their own.
        self._unlisted: dict[str, Any] = {}
        self._with_copies: set[str] = set()
        self._replaced: dict[str, Any] = {}
        for name, root in roots.items():
            self._visit(name, root, "", None, None)
        for namespace, names in namespaces(self._arguments[1]):
            form = ATTRIBUTE if isinstance(namespace, type) else "{1}"
            own = Members(form, Attributes(namespace, names))
            self._enter(namespace.__name__, own)

    @property
    def values(self) -> dict[str, Any]:
        """The objects that were found, by path."""
        return {path: entry.value for path, entry in self.entries.items()}

    def of_kind(self, kind: str) -> dict[str, Any]:
        """Return the values of one kind, by path."""
        return {path: entry.value for path, entry in self.entries.items() if entry.kind == kind}

    def other_paths(self, path: str) -> list[str]:
        """Return the further paths of an object, at which its members are not listed again."""
        value = self.entries[path].value
        found = (p for p, e in self.entries.items() if e.value is value and e.kind == "object")
        return [other for other in found if self.entries[other].mark == path]

    def of_long_containers(self) -> "Snapshot":
        """Return a snapshot that lists the arrays which have no paths in this one."""
        return listing(self._unlisted, (), self._arguments[2], long=math.inf)

    def again(self) -> "Snapshot":
        """Return a snapshot of the same roots as they are now."""
        return Snapshot(*self._arguments)

    def refreshed(self) -> "Snapshot":
        """Return a snapshot by which to restore the present state, quickly if little changed."""
        if self._with_copies or self._unlisted or not self._is_intact():
            return self.again()
        fresh = copy.copy(self)
        fresh.entries, fresh._replaced = dict(self.entries), {}
        for path in self._arrays:
            value, kind, _, *place, alias = self.entries[path]
            alias = value.detach() if alias is not None and alias is not value else alias
            fresh.entries[path] = Entry(value, kind, self._mark(value), *place, alias)  # type: ignore[call-arg]
        return fresh

    def changed(self, later: "Snapshot | None" = None) -> list[str]:
        """Return the paths that were added, set, removed or written to since."""
        now = (later or self.again()).entries
        return [
            path
            for path in self.entries | now
            if not (path in now and path in self.entries and _kept(self.entries[path], now[path]))
        ]

    def can_put(self, path: str) -> bool:
        """Say whether what is held at a path can be replaced."""
        entry = self.entries[path]
        if path in self._with_copies:
            return False
        if isinstance(entry.store, tuple):
            return self.entries[entry.parent].value is entry.store and self.can_put(entry.parent)
        return entry.store is not None and not isinstance(entry.store, set)

    def put(self, path: str, value: Any) -> bool:
        """Replace what is held at a path. Say whether its holder allows that."""
        entry = self.entries[path]
        if not self.can_put(path):
            return False
        if not isinstance(entry.store, tuple):
            entry.store[entry.key] = self._replaced[path] = value
            return True
        items = list(self._replaced.get(entry.parent, entry.store))
        items[entry.key] = value
        whole = getattr(entry.store, "_make", type(entry.store))(items)
        self._replaced[entry.parent] = whole
        return self.put(entry.parent, whole)

    def take_back(self) -> None:
        """Undo ``put`` wherever its value still stands."""
        for path, value in self._replaced.items():
            original, _, _, _, store, key, _ = self.entries[path]
            if not isinstance(store, tuple) and dict(_items(store)).get(key) is value:
                store[key] = original
        self._replaced.clear()

    def restore(self) -> list[str]:
        """Put everything back. Return the paths of large arrays for which that is too late."""
        for store, items in [] if self._is_intact() else self._stores:
            _refill(store, items)
        lost = [p for p, own in self._unlisted.items() if self._signs(own) != self.entries[p].mark]
        for path in self._arrays:
            value, kind, mark, *_, alias = self.entries[path]
            if kind == "tensor" and location(value) != location(alias):
                value.data = alias
            if same(mark, self._mark(value)):
                continue
            if kind == "generator":
                set_generator_state(value, mark)
            elif isinstance(mark, tuple):
                lost.append(path)
            elif kind == "tensor":
                alias.copy_(mark)
            else:
                value[...] = mark
        return lost

    @functools.cached_property
    def _arrays(self) -> list[str]:
        """The paths of the values that can be written to in place."""
        kinds = "tensor", "array", "generator"
        return [path for path, entry in self.entries.items() if entry.kind in kinds]

    @functools.cached_property
    def _contents(self) -> tuple[list[Any], list[Any], list[Any]]:
        """The stores that are plain dicts, the others, and all their keys and values in a row."""
        dicts = [own for own in self._stores if type(own[0]) is dict]
        others = [own for own in self._stores if type(own[0]) is not dict]
        row = [item[part] for part in (0, 1) for _, items in dicts for item in items]
        row += [value for _, items in others for _, value in items]
        return [store for store, _ in dicts], [store for store, _ in others], row

    def _is_intact(self) -> bool:
        """Say whether every holder has the members that it had."""
        dicts, others, row = self._contents
        now = [*chain(*dicts), *chain(*map(dict.values, dicts))]
        now += [value for store in others for _, value in _items(store)]
        return len(now) == len(row) and all(map(operator.is_, now, row))

    def _visit(self, path: str, value: Any, *place: Any) -> bool:
        """Note a value and all that it holds. Say whether all of that could be seen."""
        entries = self.entries
        if issubclass(type(value), StandIn):
            return self._unseen(path, value, place)
        if type(value) in _EXACT_SCALARS or is_scalar(value):
            entries[path] = Entry(value, "number", value, *place)
        elif isinstance(value, Tensor):
            if id(value) in self._skipped:
                entries[path] = Entry(value, "object", Tensor, *place)
                return all(self._enter(path, own) for own in of_tensor(value, "requires_grad"))
            alias = value.detach() if value.layout == torch.strided else value
            entries[path] = Entry(value, "tensor", self._mark(value), *place, alias)  # type: ignore[call-arg]
            return all(self._enter(path, own) for own in members(value) or ())
        elif is_array(value) and not value.dtype.hasobject:
            entries[path] = Entry(value, "array", self._mark(value), *place)
        elif id(value) in self._paths:
            first = self._paths[id(value)][0]
            if first not in entries or entries[first].kind == "unseen":
                return self._unseen(path, value, place)
            entries[path] = Entry(value, "object", first, *place)
        elif (state := generator_state(value)) is not None:
            entries[path] = Entry(value, "generator", state, *place)
        else:
            return self._visit_holder(path, value, place)
        return True

    def _visit_holder(self, path: str, value: Any, place: tuple[Any, ...]) -> bool:
        if not isinstance(value, tuple):
            self._paths[id(value)] = path, value
        if self._depth > _DEEPEST or (found := members(value)) is None:
            return self._unseen(path, value, place)
        is_long = found and found[0].store is value and len(value) > self._long
        if is_long and (is_seen := self._visit_long(path, value, place)) is not None:
            return is_seen
        self.entries[path] = Entry(value, "object", _identity(value, bool(found)), *place)
        cls: type = type(value)
        counts, is_library = (len(self.entries), len(self._stores)), is_library_class(cls)
        self._depth += 1
        seen = [self._enter(path, own, is_library) for own in found]
        self._depth -= 1
        if all(seen) or not is_library:
            return all(seen)
        # A library's object with a file, a lock or a thread in it is not ours to put back.
        while len(self.entries) > counts[0]:
            self.entries.popitem()
        del self._stores[counts[1] :]
        return self._unseen(path, value, place)

    def _visit_long(self, path: str, value: Any, place: tuple[Any, ...]) -> bool | None:
        """Note a long container as one value, or return None if it has arrays to be copied."""
        self._keep(value, None)
        leaves = _leaves(value)
        kinds = set(map(type, leaves))
        examples = (
            dict(zip(map(type, leaves), leaves, strict=True)) if kinds - _EXACT_SCALARS else {}
        )
        arrays = {kind for kind, i in examples.items() if isinstance(i, Tensor) or is_array(i)}
        if not all(
            is_scalar(i) or members(i) == [] for k, i in examples.items() if k not in arrays
        ):
            return self._unseen(path, value, place)
        if arrays and self._copies(value):
            return None
        self._unlisted |= {path: value} if arrays else {}
        marks = self._signs(value) if arrays else leaves
        self.entries[path] = Entry(value, "list", marks, *place)
        return True

    def _signs(self, container: Any) -> list[Any]:
        """Return something that changes when one of a long container's values or arrays does."""
        return list(map(self._sign, _leaves(container)))

    def _sign(self, array: Any) -> Any:
        if not isinstance(array, Tensor) and not is_array(array):
            return array
        if not isinstance(array, Tensor):
            return id(array), zlib.crc32(array.tobytes())
        is_summed = self._exact and array.layout == torch.strided and not array.is_meta
        return (
            id(array),
            version_of(array),
            _checksum(array.detach().clone()) if is_summed else None,
        )

    def _unseen(self, path: str, value: Any, place: tuple[Any, ...]) -> bool:
        self.entries[path] = Entry(value, "unseen", type(value), *place)
        return False

    def _enter(self, path: str, own: Members, until_unseen: bool = False) -> bool:
        items, seen = _items(own.store), True
        self._keep(own.store, items)
        for position, (key, value) in enumerate(items):
            if key not in own.skipped:
                label = key if type(key) in _EXACT_SCALARS else position
                member = own.form.format(path, label)
                if own.are_copies or path in self._with_copies:
                    self._with_copies.add(member)
                seen &= self._visit(member, value, path, own.store, key)
                if until_unseen and not seen:
                    break
        return seen

    def _keep(self, store: Any, items: list[tuple[Any, Any]] | None) -> None:
        if not isinstance(store, tuple):
            self._stores.append((store, _items(store) if items is None else items))

    def _mark(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            if self._copies(value) or (self._exact and is_large(value) and is_shareable(value)):
                return copy_of(value)
            if value.layout != torch.strided or value.is_meta or not is_large(value):
                return (version_of(value),)
            few = value.detach().take(
                torch.arange(0, value.numel(), value.numel() // 1009, device=value.device)
            )
            return version_of(value), few, _checksum(value.detach()) if self._exact else None
        if is_array(value):
            if self._copies(value):
                return value.copy()
            is_summed = self._exact and value.flags.writeable
            return value.flat[:: value.size // 1009 + 1], _checksum(value) if is_summed else None
        return generator_state(value)


#: A snapshot that copies no array: to find what is held, and not to put it back.
listing = functools.partial(Snapshot, copies=lambda _: False)


def _leaves(container: Any) -> list[Any]:
    """Return a container's values, with those that are tuples spelled out."""
    leaves = list(container.values() if isinstance(container, dict) else container)
    while tuple in set(map(type, leaves)):
        leaves = [*chain.from_iterable(i if type(i) is tuple else [i] for i in leaves)]
    return leaves


def _identity(value: Any, has_members: bool) -> Any:
    """Return what sets an object apart from another with the same members."""
    if isinstance(value, types.FunctionType):
        return value.__code__
    if has_members or isinstance(value, type) or type(value) in (object, pickle.PickleBuffer):
        cls = value if isinstance(value, type) else type(value)
        return cls.__module__, cls.__qualname__  # Some libraries make a class for each object.
    return value


def _checksum(values: Any) -> int:
    stride = values.nbytes // _MOST_SUMMED_BYTES + 1
    if isinstance(values, Tensor):
        part = values.reshape(-1)[::stride].contiguous().cpu().view(torch.uint8).numpy()
        return zlib.crc32(part.data)
    return zlib.crc32(values.ravel()[::stride].ravel().view("u1"))


def _items(store: Any) -> list[tuple[Any, Any]]:
    if isinstance(store, set):
        return list(enumerate(sorted(store, key=repr)))
    return list(store.items() if hasattr(store, "items") else enumerate(store))


def _kept(before: Entry, after: Entry) -> bool:
    if before.kind != after.kind:
        return False
    if before.kind == "unseen":
        return before.value is after.value
    if before.kind == "tensor" and location(before.alias) != location(after.alias):
        return False
    return marks_agree(before, after)


def marks_agree(first: Entry, second: Entry) -> bool:
    """Say whether two entries of one kind have the same value."""
    if first.kind in ("object", "list", "unseen"):
        return bool(first.mark is second.mark or first.mark == second.mark)
    return same(first.mark, second.mark)


def _refill(store: Any, items: list[tuple[Any, Any]]) -> None:
    now = _items(store)
    if len(now) == len(items) and all(a[1] is b[1] for a, b in zip(now, items, strict=True)):
        keys = operator.itemgetter(0)
        if not isinstance(store, dict) or all(map(operator.is_, map(keys, now), map(keys, items))):
            return
    if isinstance(store, dict):
        store.clear()
        for key, value in items:
            store[key] = value
    elif hasattr(store, "items"):
        for key, value in items:
            store[key] = value
    else:
        store.clear()
        (store.update if isinstance(store, set) else store.extend)(value for _, value in items)
