"""Sorts all that the seeds' models hold: the same for all, a run's own, or not to be read."""

import contextlib
import enum
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from ncpl.engine.backends.tape import Watch, written
from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable
from ncpl.engine.plain.model import LargeChange, Model
from ncpl.memory.snapshot import Entry, Snapshot, marks_agree
from ncpl.memory.values import is_large, location, same


class Differences:
    """A batch is traced on one model. So what differs must be an input, or go unread."""

    def __init__(self, spare: Model, models: list[Model]) -> None:
        self._first = spare.snapshot()
        self._snapshots = {spare: self._first}
        self._have_sampled: set[Model] = set()
        #: The paths of the tensors that differ between seeds.
        self.by_seed: set[str] = set()
        #: The paths of the tensors that steps change.
        self.by_step: set[str] = set()
        #: The other paths that differ, each with the reason.
        self.unread: dict[str, str] = {}
        #: The paths that a sampler has changed.
        self.by_sampler: set[str] = set()
        #: Whether a sampler has changed anything, so that its blocks cannot be drawn again.
        self.sampler_remembers = False
        self.admit(models)

    def admit(self, models: list[Model]) -> bool:
        """Take on a batch's models, in place of any before. Say if they differ in nothing new."""
        spare, count = next(iter(self._snapshots)), len(self.by_seed) + len(self.unread)
        self._snapshots = {spare: self._snapshots[spare]}
        self._have_sampled &= {spare}
        for model in models:
            other = self._snapshots[model] = model.snapshot()
            for path in self._first.entries | other.entries:
                self._compare(path, self._first.entries.get(path), other.entries.get(path))
        return count == len(self.by_seed) + len(self.unread)

    def tensors(self, model: Model, paths: list[str]) -> list[Tensor]:
        """Return some of a model's tensors."""
        entries = self._snapshots[model].entries
        return [entries[path].value for path in paths]

    def hidden_in(self, held: Snapshot) -> dict[str, str]:
        """Return the paths that a trace may not read, each with the reason."""
        unseen = dict.fromkeys(held.of_kind("unseen"), ", whose state cannot be seen")
        found = {}
        for path, reason in (unseen | self.unread).items():
            while path not in held.entries:  # It has yet to be made, or only other seeds have it.
                entries = (own.entries for own in self._snapshots.values())
                path = next(own[path].parent for own in entries if path in own)
            found[path] = reason
        return found

    @contextlib.contextmanager
    def sampling(self, model: Model) -> Iterator[None]:
        """Note what ``sample`` changes. It may not read what training changes, as runs share it."""
        before, weights = self._snapshots[model], set(map(id, model.params))
        live = [p for p, e in before.entries.items() if p in self.by_step or id(e.value) in weights]
        large = {location(t)[0]: p for p, t in before.of_kind("tensor").items() if is_large(t)}
        changed: list[str] = []

        def see(func: Any, args: tuple[Any, ...], result: Any) -> None:
            storages = (location(tensor)[0] for tensor in written(func, args))
            changed.extend(large[storage] for storage in storages if storage in large)

        watch = Watch(see) if large else contextlib.nullcontext()
        with hiding(before, dict.fromkeys(live, " in sample, which training changes")), watch:
            yield
        after = before.again()
        self.sampler_remembers |= bool(after.of_kind("unseen"))
        if changed := changed + before.changed(after):
            self._snapshots[model], self.sampler_remembers = after, True
        self.by_sampler.update(changed)
        for path in changed:
            old, new = before.entries.get(path), after.entries.get(path)
            is_shared = old and new and old.value is new.value and is_large(old.value)
            if is_shared and len(self._snapshots) > 2:
                raise LargeChange(f"sample changes the large array {path}")
            if path in self.by_step:
                raise NotBatchable(f"both sample and the steps change {path}")
            if model in self._have_sampled and old and new and _is_flag(old, new):
                raise NotBatchable(f"sample changes the switch {path}")
            self._hide(path, old, new, ", which sample changes")
        self._have_sampled.add(model)

    def _compare(self, path: str, first: Entry | None, other: Entry | None) -> None:
        if first and other and first.kind == other.kind:
            if first.kind == "list" or (first.kind != "object" and is_large(first.value)):
                if same(first.value, other.value):
                    return
            elif marks_agree(first, other):
                return
            if first.kind == "tensor" and _is_like(first.value, other.value):
                self.by_seed.add(path)
                return
        if first and other and _is_flag(first, other):
            raise NotBatchable(f"the switch {path} differs from seed to seed")
        self._hide(path, first, other, ", which differs from seed to seed")

    def _hide(self, path: str, one: Entry | None, other: Entry | None, reason: str) -> None:
        if one is None or other is None:
            entry = one or other
            # A new attribute of the problem is hidden once it exists, and not the whole problem.
            path = entry.parent if entry and entry.parent != "self" else path
        self.unread.setdefault(path, reason)


def _is_flag(one: Entry, other: Entry) -> bool:
    """Hiding cannot show that such a value goes unread, since ``is`` leaves no sign."""
    by_identity = bool, type(None), enum.Enum, type
    return isinstance(one.value, by_identity) or isinstance(other.value, by_identity)


def _is_like(first: Tensor, other: Tensor) -> bool:
    return (first.shape, first.dtype, first.layout) == (other.shape, other.dtype, other.layout)
