"""Draws one seed's samples, a block of steps at a time."""

import contextlib
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncpl.engine.errors import ProblemError, is_ours
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.placement import MixedPrecision
from ncpl.engine.plain.seeding import drawing, stream
from ncpl.engine.plain.step import WHOLE
from ncpl.memory.internals import tree_flatten, tree_unflatten


class Samples:
    """A step may take several samples, each from a slot of its own."""

    def __init__(self, model: Model, seed: int | None = None) -> None:
        self._model, self._seed = model, model.seed if seed is None else seed
        self.length = model.problem.block
        #: By slot, in order of first use: the index of the block in hand, and its tensors.
        self.blocks: dict[int, tuple[int, list[Tensor]]] = {}
        #: The form of the last sample that was drawn.
        self.structure: Any = tree_flatten(0)[1]
        #: A context around each call of the problem's ``sample``.
        self.guard: Callable[[], Any] = contextlib.nullcontext
        #: By slot and seed, the epochs of the last block. An epoch may last for many blocks.
        self._orders: dict[int, dict[int, Tensor]] = {}
        self._uniforms = (-1, torch.empty(0))

    def block(self, slot: int, index: int) -> list[Tensor]:
        """Return a block's tensors, whose first axis runs over its steps."""
        if slot not in self.blocks or self.blocks[slot][0] != index:
            # Copies, since a sampler may fill the same buffer again for the next slot.
            self.blocks[slot] = index, [tensor.clone() for tensor in self.draw(slot, index)]
        return self.blocks[slot][1]

    def tensors(self, slot: int, step: int) -> list[Tensor]:
        """Return the tensors of one sample."""
        if slot == WHOLE:
            finite = self._model.problem.finite_sum()
            return [torch.arange(finite[0], device=self._model.device)] if finite else []
        index, offset = divmod(step, self.length)
        return [tensor[offset] for tensor in self.block(slot, index)]

    def in_hand(self) -> bool:
        """Say whether the problem has samples. If none was drawn yet, draw the first."""
        return bool(next(iter(self.blocks.values()))[1] if self.blocks else self.block(0, 0))

    def sample(self, tensors: list[Tensor]) -> Any:
        """Put a sample's tensors in the form that the problem gave them."""
        return tree_unflatten(tensors, self.structure) if tensors else None

    def uniforms(self, index: int) -> Tensor:
        """Return a number in [0, 1) for each step of a block."""
        if self._uniforms[0] != index:
            with drawing(stream(self._seed, "output", index)):
                self._uniforms = index, self._model.placement.move(torch.rand(self.length))
        return self._uniforms[1]

    def catch_up(self, slots: list[int], step: int) -> None:
        """Draw every block that the steps before ``step`` drew, for a sampler that remembers."""
        for index in range(-(-step // self.length)):
            for slot in slots:
                self.block(slot, index)

    def _deal(self, examples: int, size: int, slot: int, index: int) -> Tensor:
        """Return a block's row numbers. A batch that an epoch cannot fill reaches into the next."""
        turns = self._model.stream or (slot,)
        count, generator = self.length * len(turns) * size, torch.Generator()
        if self._model.replacement:
            generator.manual_seed(stream(self._seed, "sample", slot, index))
            return torch.randint(examples, (self.length, size), generator=generator)
        first, skipped = divmod(index * count, examples)
        epochs = range(first, -(-(index + 1) * count // examples))
        seeds = (stream(self._seed, "epoch", turns[0], epoch) for epoch in epochs)
        known = self._orders.get(turns[0], {})
        self._orders[turns[0]] = orders = {
            s: known[s]
            if s in known
            else torch.randperm(examples, generator=generator.manual_seed(s))
            for s in seeds
        }
        head, *rest = orders.values()
        dealt = torch.cat([head[skipped:][:count], *rest])[:count].view(self.length, -1, size)
        return dealt[:, turns.index(slot) if slot in turns else 0].contiguous()

    def draw(self, slot: int, index: int, seeding: Callable[[int], Any] = drawing) -> list[Tensor]:
        """Draw a block anew. Its tensors may be the sampler's own."""
        model = self._model
        if finite := model.problem.finite_sum():
            return [self._deal(*finite, slot, index).to(model.device)]
        if not model.problem.defines("sample"):
            return []
        may_mix = model.dtype != torch.float64 and not is_ours(model.problem)
        with (
            self.guard(),
            seeding(stream(self._seed, "sample", slot, index)),
            model.placement.on_cpu(model.roots),
            MixedPrecision() if may_mix else contextlib.nullcontext(),
        ):
            sample = model.problem.sample(self.length)
        if sample is None:
            return []
        leaves, self.structure = tree_flatten(sample)
        for leaf in leaves:
            if not isinstance(leaf, Tensor) or leaf.shape[:1] != (self.length,):
                got = tuple(leaf.shape) if isinstance(leaf, Tensor) else type(leaf).__name__
                raise ProblemError(
                    f"sample({self.length}) must return tensors whose first axis has length "
                    f"{self.length}, one entry a step, but it gave {got}."
                )
        return [model.placement.move(leaf.detach()) for leaf in leaves]
