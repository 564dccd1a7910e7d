"""Steps and records one run as a plain loop, which any problem and rule support."""

import contextlib
import itertools
import json
import math
import re
import time
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import torch

from ncpl.engine.batch import Arrays, Batch
from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable, Unsaved
from ncpl.engine.plain.model import Model, model_of
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.seeding import global_states
from ncpl.engine.plain.step import Carry, Cost, Step
from ncpl.engine.recording import checkpoint
from ncpl.engine.recording.history import Recorder
from ncpl.engine.recording.rows import measure, view_of
from ncpl.memory.internals import (
    norm_each,
    tree_flatten,
    tree_leaves,
    tree_map_only,
    tree_unflatten,
)
from ncpl.memory.snapshot import Snapshot, listing
from ncpl.memory.values import is_large, same
from ncpl.optim.game import Gradients

#: A large model reports its progress more often, until its steps prove quick.
_CHUNK_ELEMENTS, _CHUNK_SECONDS = 1_000_000, 0.25


class SingleStepper:
    """Has the interface of ``BatchedStepper``, for a batch of one."""

    mode, backend = "single", "plain"
    _carry: Carry

    def __init__(self, batch: Batch) -> None:
        (self._rule,), self._batch = batch.rules, batch
        self._begin()
        #: Why there can be no checkpoints, if a step uses an object whose state cannot be seen.
        self._uses_unseen = self._try_without_unseen()
        row = measure(self.model, view_of(self._carry, self._rule), 0)
        self._names = list(row)
        #: The first row's metrics, unless a sampler may yet change what they read.
        self._first_row = [] if self.model.problem.defines("sample") else [*row.values()]
        self.recorder = Recorder(batch, self._names, self.model.problem.finite_sum())
        self.period = self.model.problem.block
        self.chunk = max(1, _CHUNK_ELEMENTS // sum(self.model.x.sizes + self.model.y.sizes))
        self._is_large, self._dearest = self.chunk < self.period, 0
        #: Whether each step is checked as it is taken, which makes the host wait for a device.
        self._waits = batch.device == "cpu" or batch.timed

    def advance(self, first: int, end: int) -> None:
        """Take and record the steps in [first, end), or until the run ends."""
        batch, due, began = self._batch, set(self.recorder.due(first, end)), time.process_time()
        for step in range(first, end):
            # The last row needs a step's gradients, but that step must then be undone.
            spent, budget = int(self._carry.spent.gradient_calls), batch.budget or math.inf
            may_end = step == batch.last_step or spent + 2 * self._dearest > budget
            if may_end or step in due:
                self._spare.clear()
                if self._goes_back(end):
                    return
            measured = self._measure(step) if step in due else None
            before = self.model.snapshot(whole=True) if may_end else None
            leaves_carry = step > 0 and not self._spare
            taken, blown = self._take(step, self._waits or may_end or step in due)
            if blown and self._goes_back(end):
                return
            calls = int(taken.carry.spent.gradient_calls)
            self._dearest = max(self._dearest, calls - spent)
            if blown or step == batch.last_step or (calls > budget and step > 0):
                if before:
                    before.restore()
                elif not (blown and leaves_carry) or (self._base and self._base.changed()):
                    self._replay(step)
                self.model.x.shorten(len(self._carry.x))
                self.model.y.shorten(len(self._carry.y))
                row = self._row(step, taken, measured or self._measure(step, blown), blown)
                self.recorder.end(0, step, row)
                return
            if measured is not None:
                self.recorder.write([0], step, self._row(step, taken, measured)[None, None])
            self._carry = taken.carry
        self._goes_back(end)
        if self._is_large:
            pace = (end - first) / (time.process_time() - began + 1e-6)
            self.chunk = max(self.chunk, int(_CHUNK_SECONDS * pace))

    @contextlib.contextmanager
    def holding(self, run: int) -> Iterator[tuple[Model, Carry]]:
        """Give a run's model, and its carry where it stands or ended."""
        yield self.model, self._carry

    def snapshot(self) -> Arrays:
        """Return the run's state. Raise ``Unsaved`` if some of it cannot be saved."""
        model, base, now = self.model, self._base, self.model.snapshot(exact=True)
        if base is None:  # It blew up in its first step.
            raise Unsaved("it has taken no step")
        if self._uses_unseen:
            raise Unsaved(self._uses_unseen)
        if len(model.params) != self._trained or self._cache_sizes() != self._first_cache_sizes:
            raise Unsaved("a layer has thawed, or a cached function has been given new arguments")
        changed = base.changed(now)
        saved = [path for path in changed if checkpoint.can_save(base, now, path)]
        # What only the sampler changes comes back when its blocks are drawn again.
        if others := {*map(_attribute, set(changed) - set(saved))} - self._samplers:
            raise Unsaved(f"its steps change {min(others)}, which cannot be saved")
        slots = self._run.samples.blocks
        state: dict[str, Any] = {"carry": self._without_numbers(self._carry)}
        held = listing({"self": model.problem}).values.values()
        if changed or not set(map(id, held)).isdisjoint(map(id, model.params)):
            # The sampler may have read these, so its blocks cannot be drawn again.
            state["blocks"] = {slot: tensors for slot, (_, tensors) in slots.items()}
        arrays = checkpoint.to_arrays(state) | checkpoint.encode(base, now, saved)
        arrays |= {"spent": np.array([*map(int, self._carry.spent)])}
        numbers = [None if torch.is_tensor(v) else v for v in tree_leaves(self._carry[:-1])]
        arrays |= {"numbers": np.array(json.dumps(numbers, default=np.generic.item))}
        arrays |= {"slots": np.array(list(slots), int), "digest": checkpoint.digest(base, now)}
        return {key: array[None] for key, array in arrays.items()}

    def restore(self, snapshot: Arrays, step: int) -> bool:
        """Continue from a snapshot that was taken before ``step``. Say whether that is exact."""
        arrays, samples = {key: array[0] for key, array in snapshot.items()}, self._run.samples
        if "slots" not in arrays:
            return False
        carry = self._take(0)[0].carry  # Creates what the user's code creates on first use.
        self._run.objective.forget()
        samples.catch_up(arrays["slots"].tolist(), step)
        blocks = {slot: tensors for slot, (_, tensors) in samples.blocks.items()}
        state: dict[str, Any] = {"carry": self._without_numbers(carry), "blocks": blocks}
        state = checkpoint.from_arrays(state, arrays)
        tensors, structure = tree_flatten(state["carry"])
        pairs = itertools.zip_longest(tensors, json.loads(str(arrays.get("numbers", "[]"))))
        saved = tree_unflatten([t if number is None else number for t, number in pairs], structure)
        self._carry = Carry._make([*saved, Cost(*arrays["spent"].tolist())])
        samples.blocks = {s: (i, state["blocks"][s]) for s, (i, _) in samples.blocks.items()}
        checkpoint.decode_into(self.model.snapshot(), arrays, self.model.device)
        assert self._base is not None
        if checkpoint.digest(self._base, self.model.snapshot(exact=True)) == arrays["digest"]:
            return True
        self._begin()
        return False

    def _begin(self) -> None:
        self.model = model_of(self._batch)
        self._run = PlainRun(self._batch, self.model)
        self._carry, self._trained = self._run.start(), len(self.model.params)
        #: The model after the first step. A checkpoint holds what has changed since.
        self._base: Snapshot | None = None
        #: The attributes that the sampler changed in the first step.
        self._samplers: set[str] = set()
        #: Whether that step changed and drew nothing, so that a prediction may serve two steps.
        self._is_pure = False
        self._first_cache_sizes: list[int] = []
        #: The tensors of the carry that the next step may write over.
        self._spare: dict[Any, torch.Tensor] = {}
        #: By step, the norms of the gradients that have yet to be checked.
        self._unchecked: dict[int, torch.Tensor] = {}
        self._run.samples.guard = self._watching_the_sampler

    def _without_numbers(self, carry: Carry) -> Any:
        """Return a carry's tensors. Its numbers are saved as text, since an int has no limit."""
        return tree_map_only(Real, lambda _: carry.x[0].new_zeros(()), carry[:-1])

    def _try_without_unseen(self) -> str | None:
        if not self.model.snapshot().of_kind("unseen"):
            return None
        try:
            self._run.step(self._carry, 0)  # Draws the samples, for which they may well be needed.
            held = self.model.snapshot()
            unseen = dict.fromkeys(held.of_kind("unseen"), ", whose state cannot be seen")
            with hiding(held, unseen):
                self._run.step(self._carry, 0)
        except NotBatchable as obstacle:
            return str(obstacle)
        except Exception:  # The run itself will meet this error.
            return "its first step raises"
        finally:
            self._begin()
        return None

    def _cache_sizes(self) -> list[int]:
        return [cache.cache_info().misses for cache in self.model.caches]

    def _replay(self, end: int) -> None:
        """Undo a step that blew up, or was dearer than any before it, by starting again."""
        self._begin()
        for step in range(end):
            self._carry = self._take(step)[0].carry

    def _goes_back(self, end: int) -> bool:
        """Check the steps that were not. If one may have blown up, advance from there with care."""
        unchecked, self._unchecked = self._unchecked, {}
        norms = torch.stack([*unchecked.values()]).tolist() if unchecked else []
        limit = self._batch.diverge_above / 2
        wild = [step for step, norm in zip(unchecked, norms, strict=True) if not norm <= limit]
        if wild:
            self._waits = True
            self._replay(wild[0])
            self.advance(wild[0], end)
        return bool(wild)

    def _take(self, step: int, check: bool = True) -> tuple[Step, bool]:
        """Take a step, and say whether the run has blown up. The check may be put off."""
        with self.recorder.clock.stepping(step):
            game = self._run.game(self._carry, step, not self._is_pure, self._spare)
        try:
            with (
                self._watching_the_first() if step == 0 else contextlib.nullcontext(),
                self.model.arithmetic(),
                self.recorder.clock.stepping(step),
            ):
                taken = game.take_step()
        except Exception:
            # A library may refuse the numbers of a run that has blown up.
            gradients = [g for own in game.first.values() for g in own if g is not None]
            if self._are_tame([*game.x.tensors, *game.y.tensors, *gradients]):
                raise
            lost: Gradients = [self._carry.x[0].new_tensor(math.inf)]
            return Step(self._carry, {"x": lost, "y": lost}), True
        gradients = [g for own in taken.gradients.values() for g in own if g is not None]
        if not check:
            self._unchecked[step] = self._norm(gradients)
        if not check or self._are_tame(gradients):
            return taken, False
        return taken, not (taken.squares().sqrt() <= self._batch.diverge_above).all()

    def _are_tame(self, tensors: list[Any]) -> bool:
        return float(self._norm(tensors)) <= self._batch.diverge_above / 2

    def _norm(self, tensors: list[Any]) -> torch.Tensor:
        given = [t.coalesce().values() if t.is_sparse else t for t in tensors]
        norm: torch.Tensor = torch.linalg.vector_norm(
            torch.stack(norm_each(given or self._carry.x[:1]))
        )
        return norm

    @contextlib.contextmanager
    def _watching_the_sampler(self) -> Iterator[None]:
        before = self.model.snapshot()
        yield
        self._samplers.update(map(_attribute, before.changed()))

    @contextlib.contextmanager
    def _watching_the_first(self) -> Iterator[None]:
        model = self.model
        before, states = model.snapshot(exact=True), global_states(model.device)
        yield
        changed = before.changed()
        self._is_pure = not changed and same(states, global_states(model.device))
        model.note_writes(before.entries[path].value for path in changed if path in before.entries)
        self._run.samples.guard, self._base = contextlib.nullcontext, model.snapshot(exact=True)
        for path, entry in self._base.entries.items():
            if path.startswith("private") and entry.kind == "tensor" and is_large(entry.value):
                # An optimizer's state is always saved. To compare it would cost a copy.
                self._base.entries[path] = entry._replace(mark=None)
        self._first_cache_sizes = self._cache_sizes()

    def _measure(self, step: int, blown: bool = False) -> list[float]:
        with self.recorder.clock.stepping(step):  # As in a batch, a row sees its step's sample.
            self._run.draw_samples(self._carry, step)
        if step == 0 and self._first_row:
            return list(map(float, self._first_row))
        try:
            with self.recorder.clock.measuring():
                row = measure(self.model, view_of(self._carry, self._rule), step)
        except Exception:
            if not blown and self._are_tame([*self._carry.x, *self._carry.y]):
                raise
            return [math.nan] * len(self._names)
        return [float(row[name]) for name in self._names]

    def _row(
        self, step: int, taken: Step, measured: list[float], blown: bool = False
    ) -> np.ndarray:
        for player in set() if blown else {"x", "y"} - taken.gradients.keys():
            taken.gradients[player] = self._run.gradient(self._carry, step, player)
        norms = np.sqrt(taken.squares().cpu().numpy())
        return np.array([*map(int, self._carry.spent), *norms, *measured], float)


def _attribute(path: str) -> str:
    """Return the first two names of a path."""
    return "".join(re.split(r"(?=[.\[])", path)[:2])
