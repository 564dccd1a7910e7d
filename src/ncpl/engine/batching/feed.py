"""Gives a batch each step's samples and other random inputs, drawn once for each seed."""

import functools
import itertools
from typing import Any

import torch
from torch import Tensor

from ncpl.engine.batch import Batch
from ncpl.engine.batching.differences import Differences
from ncpl.engine.batching.trace import Trace
from ncpl.engine.errors import NotBatchable, is_ours
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.samples import Samples
from ncpl.engine.plain.seeding import seed_torch, seeded, stream

_MOST_STEPS, _ELEMENTS = 5000, 1_000_000  # Of the feed that is held at once, if a block is less.
_KEPT_ELEMENTS = 16_000_000


class Feeder:
    """Holds the ``Samples`` of each seed."""

    def __init__(
        self, batch: Batch, models: list[Model], trace: Trace, differences: Differences
    ) -> None:
        self._batch, self._trace, self._differences = batch, trace, differences
        self._models, self.samples = models, [Samples(model) for model in models]
        for model, samples in zip(models, self.samples, strict=True):
            samples.structure = trace.sample_structure  # With kept blocks, it may never draw.
            # Tracing has watched one draw. A built-in sampler that changed nothing then never will.
            if differences.sampler_remembers or not is_ours(model.problem):
                samples.guard = functools.partial(differences.sampling, model)
        self._slots = list(dict.fromkeys(s for branch in trace.branches for s in branch.slots))
        #: By seed, slot and index, the blocks that are kept for other batches, if any will follow.
        self.kept: Any = None
        #: The last block that was drawn.
        self._block, self._index = self.samples[0].length, -1
        size = len(models) * self._block * sum(map(torch.numel, trace.feed.values()))
        #: The steps whose samples it can hold: some whole blocks, which later ones write over.
        self.length = self._block * max(1, min(_MOST_STEPS // self._block, _ELEMENTS // size))
        self._drawn = {
            name: example.new_empty(len(models), self.length, *example.shape)
            for name, example in trace.feed.items()
            if name[0] in ("sample", "uniform")
        }

    def branches(self, first: int, end: int) -> list[int]:
        """Return the branch that each step in [first, end) takes."""
        schedule = self._trace.schedule
        return [0] * (end - first) if schedule is None else schedule[first:end].tolist()

    def feed(self, first: int, end: int) -> list[Tensor]:
        """Return the feed by seed and step, for steps that cross no multiple of ``length``."""
        self.catch_up(end)
        offset, examples = first % self.length, self._trace.feed
        found = {name: own[:, offset : offset + end - first] for name, own in self._drawn.items()}
        clock = {("iteration",): torch.arange(first, end)}
        if ("factor",) in examples:
            factors = [*map(self._batch.factor, range(first, end))]
            clock["factor",] = torch.tensor(factors, dtype=torch.float64)
        for name, values in clock.items():
            found[name] = values.to(examples[name]).expand(len(self.samples), -1)
        found |= self._draw_steps(first, end)
        return [found[name] for name in examples]

    def catch_up(self, step: int) -> None:
        """Draw each block that the steps before ``step`` need. A sampler may have a memory."""
        while (self._index + 1) * self._block < step:
            self._index += 1
            self._draw_block(self._index)

    def _draw_block(self, index: int) -> None:
        unread, offset = len(self._differences.unread), index * self._block % self.length
        room = {name: own[:, offset : offset + self._block] for name, own in self._drawn.items()}
        for slot in self._slots:
            columns = [own for name, own in room.items() if name[:2] == ("sample", slot)]
            for place, samples in enumerate(self.samples):
                # Between steps, no generator is in use that would have to be given back.
                key, own = (self._models[place].seed, slot, index), [t[place] for t in columns]
                drawn = (self.kept or {}).get(key) or samples.draw(slot, index, seeded)
                if self._may_keep(key):
                    self.kept[key] = [*map(torch.clone, drawn)]
                if [(t.shape, t.dtype) for t in drawn] != [(t.shape, t.dtype) for t in own]:
                    raise NotBatchable("its samples differ in shape between seeds or between steps")
                samples.blocks[slot] = index, list(map(Tensor.copy_, own, drawn))
        if len(self._differences.unread) > unread:
            self._trace.check_again()
        is_uneven = any(branch.slots != self._slots for branch in self._trace.branches)
        if is_uneven and self._differences.sampler_remembers:
            raise NotBatchable("its sampler has a memory, and some steps draw more than others")
        if ("uniform",) in room:
            room["uniform",].copy_(torch.stack([own.uniforms(index) for own in self.samples]))

    def _may_keep(self, key: Any) -> bool:
        if self.kept is None or key in self.kept or self._differences.sampler_remembers:
            return False
        size = self._block * sum(map(torch.numel, self._trace.feed.values()))
        return len(self.kept) * size < _KEPT_ELEMENTS

    def _draw_steps(self, first: int, end: int) -> dict[Any, Tensor]:
        """Draw what the objective would, such as dropout's masks."""
        shape = len(self._models), end - first
        found = {
            name: example.new_zeros(*shape, *example.shape)
            for name, example in self._trace.feed.items()
            if name[0] == "draw"
        }
        if not found:
            return found
        groups = [_by_stream(branch.draws) for branch in self._trace.branches]
        steps = list(enumerate(self.branches(first, end)))
        for (place, model), (offset, number) in itertools.product(enumerate(self._models), steps):
            for slot, draws in groups[number]:
                seed_torch(stream(model.seed, "objective", first + offset, *slot), model.device)
                for index, draw in draws:
                    found["draw", number, index][place, offset] = draw()
        return found


def _by_stream(draws: list[Any]) -> list[tuple[tuple[int, ...], list[tuple[int, Any]]]]:
    """Group draws by the seeding that they follow: the step's, or that of a named sample."""
    groups: dict[Any, list[tuple[int, Any]]] = {}
    for index, draw in enumerate(draws):
        groups.setdefault(draw.stream, []).append((index, draw))
    return [(key[:1] if key else (), own) for key, own in groups.items()]
