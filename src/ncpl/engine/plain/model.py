"""One seed's problem and players, and calls of the problem at a given position."""

import contextlib
import sys
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ncpl.engine.batch import Batch
from ncpl.engine.errors import NotBatchable, ProblemError, is_ours
from ncpl.engine.plain.placement import Placement
from ncpl.engine.plain.players import Layout, layout_of
from ncpl.engine.plain.seeding import drawing
from ncpl.memory.copies import duplicate
from ncpl.memory.internals import copy_each, version_of
from ncpl.memory.snapshot import Snapshot, listing
from ncpl.memory.values import is_data, is_large, is_read_only, same
from ncpl.problems import Problem
from ncpl.provenance import namespaces

T = TypeVar("T")

#: Whether each of the user's cached functions was empty once its problem had been built.
_belongs_to_runs: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()


class Model:
    """The user's own objects, as a plain loop would hold them after ``start(seed)``."""

    def __init__(self, problem: Problem, seed: int, placement: Placement) -> None:
        self.problem, self.seed, self.placement = problem, seed, placement
        self.dtype, self.device = placement.dtype, placement.device
        #: How a finite sum's batches are drawn. ``Batch`` describes both.
        self.stream, self.replacement = tuple[int, ...](), False
        #: Whether the rows leave out the other metrics.
        self.criterion_only = False
        #: The cached functions that a run fills. Each run finds them empty.
        self.caches = [
            cache
            for cache in namespaces.caches([type(problem)])
            if _belongs_to_runs.setdefault(cache, not cache.cache_info().currsize)
        ]
        self.clear_caches()
        with drawing(seed), torch.enable_grad():
            start = problem.start(seed)
        if not isinstance(start, tuple | list) or len(start) != 2:
            raise ProblemError(f"start must return the pair (x, y), but it gave {start!r:.80}.")
        players = list(start)
        for name, player in zip("xy", players, strict=True):
            Layout(name, player)  # Names a player of the wrong kind before anything moves it.
        # Only now, so that ``start`` saw its data in float64 on the CPU.
        self.parted = placement.put({"players": players, "self": problem})
        self.x, self.y = map(layout_of, "xy", players, [type(problem)] * 2)
        #: The tensors of which training takes only the values.
        self.starts = self.x.not_own(players[0]) | self.y.not_own(players[1])
        if set(self.x.params) & set(self.y.params):
            raise ProblemError(
                "x and y share a trainable parameter. Let one player own the shared layer, and "
                "pass its output to the other in objective."
            )
        self.start_x, self.start_y = (
            [t.detach().clone(memory_format=torch.contiguous_format) for t in own.tensors(player)]
            for own, player in zip((self.x, self.y), players, strict=True)
        )
        #: What a rule that steps one run at a time keeps from step to step.
        self.private: dict[str, Any] = {}
        #: Whether the numbers that a rule's state starts from are made tensors.
        self.wraps_numbers = False
        #: Where the user's code can keep state, by the name that messages give it.
        self.roots: dict[str, Any] = {"x": self.x.own, "y": self.y.own, "self": problem}
        self.roots["private"] = self.private
        #: While a call is traced, parameters share memory with their values, which this lists.
        self.traced: list[Tensor] | None = None
        #: Whether each function that ``call`` was given needs autograd.
        self.differentiates: dict[str, bool] = {}
        self._last: Snapshot | None = None
        self._written: set[int] = set()
        #: By a parameter's id: the tensor that it equals, and their versions at that time.
        self._mirrors: dict[int, list[Any]] = {}
        self._first_attributes = {k: v.clone() for k, v in self._attributes().items()}

    @property
    def params(self) -> list[Tensor]:
        """The players' tensors that are trained in place."""
        return self.x.params + self.y.params

    @contextlib.contextmanager
    def arithmetic(self) -> Iterator[None]:
        """Flush denormal numbers to 0 meanwhile, if the problem asks for that."""
        is_asked = self.problem.fast_arithmetic
        is_changed = is_asked and sys.float_info.min / 2 > 0 and torch.set_flush_denormal(True)
        try:
            yield
        finally:
            if is_changed:
                torch.set_flush_denormal(False)

    def clear_caches(self) -> None:
        """Empty the cached functions that belong to a run."""
        for cache in self.caches:
            cache.cache_clear()

    def snapshot(self, exact: bool = False, whole: bool = False) -> Snapshot:
        """Record all that the problem and the players hold, other than trainable weights.

        Of the large arrays it copies those that steps write to, or with ``whole`` all that can be.
        """

        def is_copied(value: Any) -> bool:
            if not is_data(value) or id(value) in self._written:
                return True
            if whole and not is_ours(self.problem):
                return not is_read_only(value)
            is_fixed = any(value is tensor for tensor in self.fixed().values())
            return is_fixed and not isinstance(value, torch.nn.Parameter)  # A buffer.

        return Snapshot(self.roots, skip=self.params, copies=is_copied, exact=exact)

    def note_writes(self, values: Iterable[Any]) -> None:
        """Copy these large arrays in every snapshot from now on."""
        self._written, self._last = self._written | set(map(id, filter(is_data, values))), None

    @contextlib.contextmanager
    def unchanged(self, whole: bool = False) -> Iterator[Snapshot]:
        """Undo afterwards whatever the user's code does to the problem and the players."""
        if whole:
            before = self.snapshot(whole=True)
        else:
            before = self._last = self._last.refreshed() if self._last else self.snapshot()
        counts = len(self.x.params), len(self.y.params)
        try:
            yield before
        finally:
            lost = before.restore()
            self.x.shorten(counts[0])
            self.y.shorten(counts[1])
        if lost:
            raise LargeChange(f"it changes the large array {lost[0]} in place")

    def install(self, values: Mapping[str, Any]) -> None:
        """Replace what the problem and the players hold, by path."""
        held = self.snapshot()
        for path, value in values.items():
            held.put(path, value)

    def bind(self, layout: Layout, tensors: list[Tensor]) -> tuple[Any, list[Tensor]]:
        """Return a player that holds these values, and the tensors that it computes with.

        Its own parameters are written in place, as an optimizer would, so their aliases follow.
        """
        if not layout.params:
            return layout.player(tensors), tensors
        if self.traced is not None:
            self.traced += tensors
            for param, tensor in zip(layout.params, tensors, strict=True):
                param.data, param.grad = tensor, None
        elif pairs := self.unlike(layout.params, tensors):
            copy_each([param.data for param, _ in pairs], [tensor for _, tensor in pairs])
        player = layout.player(layout.params) if layout.module is None else layout.module
        return player, layout.params

    def unlike(self, params: list[Tensor], tensors: list[Tensor]) -> list[tuple[Tensor, Tensor]]:
        """Pair parameters with values, but for those that ``write_rows`` has kept equal."""
        pairs, mirrors = list(zip(params, tensors, strict=False)), self._mirrors
        for param, tensor in (pair for pair in pairs if id(pair[0]) in mirrors):
            mirror, *versions = mirrors[id(param)]
            if mirror is not tensor or versions != [version_of(param), version_of(tensor)]:
                del mirrors[id(param)]
        return [pair for pair in pairs if id(pair[0]) not in mirrors]

    def write_rows(self, param: Tensor, tensor: Tensor, rows: Tensor, values: Tensor) -> None:
        """Write some rows of a tensor and of its parameter, which then needs no whole copy."""
        if self.unlike([param], [tensor]):
            param.data.copy_(tensor)
        for own in (tensor, param.data):
            own.index_copy_(0, rows, values)
        self._mirrors[id(param)] = [tensor, version_of(param), version_of(tensor)]

    def call(self, function: Callable[[Any, Any], T], x: list[Tensor], y: list[Tensor]) -> T:
        """Call ``function`` with copies of both players, in the form that ``start`` gave them.

        Autograd is off, unless the first call fails for want of it, as an attack on x would.
        """
        name = function.__qualname__
        if name in self.differentiates:
            return self._call(function, x, y, self.differentiates[name])
        before, generator = self.snapshot(), torch.get_rng_state()
        try:
            self.differentiates[name] = False
            return self._call(function, x, y, False)
        except RuntimeError as error:
            if "does not require grad" not in str(error):
                raise
        before.restore()
        torch.set_rng_state(generator)
        self.differentiates[name] = True
        return self._call(function, x, y, True)

    def project(self, layout: Layout, pieces: list[Tensor]) -> list[Tensor]:
        """Project a player onto its constraint set, if it has one."""
        method = f"project_{layout.name}"
        if not self.problem.defines(method):
            return pieces
        projected = layout.tensors(getattr(self.problem, method)(layout.player(pieces)))
        return layout.join([tensor.to(self.dtype) for tensor in projected], len(pieces))

    def fixed(self) -> dict[str, Tensor]:
        """Return the players' buffers and frozen weights."""
        return {f"{p.name}.{k}": t for p in (self.x, self.y) for k, t in p.fixed().items()}

    def changed_attributes(self) -> dict[str, Tensor]:
        """Return the players' other tensors and numbers, if they are not as they started."""
        first = self._first_attributes
        return {k: v for k, v in self._attributes().items() if not same(v, first.get(k))}

    def _attributes(self) -> dict[str, Tensor]:
        players = {"x": self.x.module, "y": self.y.module}
        held = listing(players, skip=[*self.params, *self.fixed().values()])
        found = {}
        for path, (value, kind, *_) in held.entries.items():
            if path.endswith((".training", ".requires_grad", ".grad")) or "<" in path:
                continue
            if kind == "tensor" and not is_large(value):
                found[path] = value.detach()
            elif isinstance(value, int | float):
                found[path] = torch.from_numpy(np.array(value, float))
        return found

    def _call(
        self, function: Callable[[Any, Any], T], x: list[Tensor], y: list[Tensor], autograd: bool
    ) -> T:
        players = []
        for layout, pieces in ((self.x, x), (self.y, y)):
            tensors = layout.split([piece.clone() for piece in pieces])
            if autograd and not layout.params:
                tensors = [tensor.detach().requires_grad_() for tensor in tensors]
            for param in layout.params:
                param.grad = None
            players.append(self.bind(layout, tensors)[0])
        with torch.enable_grad() if autograd else contextlib.nullcontext():
            return function(*players)


class LargeChange(NotBatchable):
    """A change that cannot be undone, since the array was too large to keep a copy of."""


def models_of(batch: Batch) -> dict[int, Model]:
    """Return a model for each of a batch's seeds. They share their large arrays."""

    def build() -> Problem:
        with drawing(0), torch.enable_grad():
            return batch.make_problem()

    seeds, first = list(dict.fromkeys(batch.seeds)), build()
    problems = [first, *(duplicate(first, share_data=True) or build() for _ in seeds[1:])]
    data = listing({"self": first}).values if seeds[1:] else {}
    shared = Snapshot({path: value for path, value in data.items() if is_large(value)})
    placement = Placement(batch.device, batch.dtype)
    models = {seed: Model(p, seed, placement) for seed, p in zip(seeds, problems, strict=True)}
    for model in models.values():
        model.stream, model.replacement = batch.stream, batch.replacement
        model.criterion_only = batch.criterion_only and not first.criterion.startswith("last_")
    if changed := shared.changed():
        raise LargeChange(f"start changes the large array {changed[0]} in place")
    return models


def model_of(batch: Batch) -> Model:
    """Return a model of its own for the batch's first run."""
    return models_of(batch.only(0))[batch.seeds[0]]
