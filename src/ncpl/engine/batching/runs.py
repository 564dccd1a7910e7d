"""The runs of a batch, as tensors whose first axis runs over them."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import torch
from torch import Tensor

from ncpl.engine.backends.interface import Stretch
from ncpl.engine.backends.tape import Watch
from ncpl.engine.batch import Batch
from ncpl.engine.batching.differences import Differences
from ncpl.engine.batching.feed import Feeder
from ncpl.engine.batching.numbers import exact_dtype, tensor_of
from ncpl.engine.batching.trace import Trace
from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.step import Carry, Cost, first_carry
from ncpl.memory.internals import tree_flatten, tree_leaves, tree_unflatten
from ncpl.memory.snapshot import Snapshot
from ncpl.memory.values import location, same
from ncpl.optim.fields import values_of

#: With more entries in an average operation, one run fills a core and a batch gains nothing.
_LARGE_OPERATION = 20_000


class Runs:
    """What a traced program is given for each run of a batch, apart from its changing state."""

    def __init__(
        self, batch: Batch, models: dict[int, Model], trace: Trace, differences: Differences
    ) -> None:
        self.batch, self.models, self.trace = batch, models, trace
        self._differences = differences
        places = {seed: place for place, seed in enumerate(models)}
        self.seeds = torch.tensor([places[seed] for seed in batch.seeds], device=batch.device)
        self.settings = settings_of(batch, list(trace.settings))
        self._fixed = [*self.settings.values(), *self._own(trace.fixed)]
        self.feeder = Feeder(batch, list(models.values()), trace, differences)

    def first_state(self, joined: bool) -> list[Tensor]:
        """Return the program's carry at step 0. Runs of one seed share it if the fields allow."""
        batch, models = self.batch, self.models
        keys: list[Any] = list(range(len(batch.seeds)))
        if len(keys) > len(models) and _starts_alike(batch, models[batch.seeds[0]], joined):
            keys = batch.seeds
        firsts = {key: run for run, key in reversed(list(enumerate(keys)))}
        starts = (
            first_carry(batch.rules[i], models[batch.seeds[i]], joined) for i in firsts.values()
        )
        places = dict(zip(firsts, range(len(firsts)), strict=True))
        index = torch.tensor([places[key] for key in keys], device=batch.device)
        try:
            leaves = zip(*map(tree_leaves, starts), strict=True)
            carry = [
                torch.stack([tensor_of(v, batch.device) for v in own], out=like.new_empty(0))[index]
                for own, like in zip(leaves, self.trace.program.carry, strict=False)
            ]
        except (RuntimeError, TypeError, ValueError) as error:
            raise NotBatchable("the runs' players or states differ in shape or type") from error
        return [*carry, *self._own(self.trace.carried)]

    def stretch(
        self, state: list[Tensor], runs: Any, first: int, end: int, due: list[int]
    ) -> Stretch:
        """Return the steps in [first, end) of some runs, with rows at the steps that are due."""
        fixed, state = ([tensor[runs] for tensor in own] for own in (self._fixed, state))
        feed, branches = self.feeder.feed(first, end), self.feeder.branches(first, end)
        return Stretch(fixed, state, self.seeds[runs], feed, branches, [s - first for s in due])

    @contextlib.contextmanager
    def holding(self, run: int, own: Sequence[Tensor]) -> Iterator[Model]:
        """Give the model of a run's seed the tensors that the run's steps have changed."""
        model = self.models[self.batch.seeds[run]]
        with model.unchanged() if own else contextlib.nullcontext():
            for paths, value in zip(self.trace.carried, map(torch.clone, own), strict=True):
                for tensor in self._differences.tensors(model, paths):
                    tensor.data = value
            yield model

    def _own(self, groups: list[list[str]]) -> list[Tensor]:
        paths = [group[0] for group in groups]
        by_seed = (self._differences.tensors(model, paths) for model in self.models.values())
        return [torch.stack(own).detach()[self.seeds] for own in zip(*by_seed, strict=True)]


def example_of(run: PlainRun) -> tuple[Carry, bool]:
    """Take a plain step and undo it. Return a carry to trace, and whether players are joined."""
    first = run.start()
    with run.model.unchanged() as held:
        game = run.game(first, 0)
        with _refusing_large_work(run.batch, held):
            after, gradients = game.take_step()
    # A rule leaves a tensor alone if it has no gradient, which it cannot do within a vector.
    joined = run.rule.elementwise and all(g is not None for own in gradients.values() for g in own)
    if not all(map(torch.is_tensor, tree_leaves(first[:-1]))):
        (leaves, structure), joined = tree_flatten(first), False
        first = tree_unflatten([*map(_as_it_becomes, leaves, tree_leaves(after))], structure)
    carry = first_carry(run.rule, run.model, joined) if joined else first
    spent = Cost(*(tensor_of(0, run.model.device) for _ in Cost._fields))
    return carry._replace(spent=spent), joined


@contextlib.contextmanager
def _refusing_large_work(batch: Batch, held: Snapshot) -> Iterator[None]:
    """Raise if the operations are large, but for those on the data alone, which runs share."""
    shared, sizes = {location(t)[0] for t in held.of_kind("tensor").values()}, list[int]()

    def see(func: Any, args: Any, result: Any) -> None:
        given, made = ([t for t in tree_leaves(v) if torch.is_tensor(t)] for v in (args, result))
        if given and all(location(tensor)[0] in shared for tensor in given):
            shared.update(location(tensor)[0] for tensor in made)
        elif not func.is_view:
            shared.difference_update(location(tensor)[0] for tensor in made)
            sizes.extend(map(torch.numel, made))

    with Watch(see):
        yield
    if batch.device == "cpu" and not batch.compile and sum(sizes) > _LARGE_OPERATION * len(sizes):
        raise NotBatchable("its tensors are so large that a batch would be no faster")


def _as_it_becomes(start: Any, later: Any) -> Any:
    """A state entry may start as 0, and be a float or a scalar tensor from then on."""
    if not isinstance(start, Tensor) and isinstance(later, Tensor):
        widened = later.new_tensor(start)
        return widened if later.is_floating_point() or widened == start else start
    return float(start) if isinstance(later, float) else start


def settings_of(batch: Batch, known: Sequence[Any] = ()) -> dict[Any, Tensor]:
    """Return the rules' float fields, the options that are in use, and where the runs end."""
    options = list(map(batch.options_of, range(len(batch.seeds))))
    in_use = {
        "clip": options[0].clip is not None,
        "weight_decay": ("option", "weight_decay") in known or any(o.decays for o in options),
        "decay": ("option", "decay") in known or any(o.decay for o in options),
        "ema_decay": batch.rules[0].output == "ema",
    }

    def gather(owners: Sequence[object], name: str) -> Tensor:
        values = list(map(attrgetter(name), owners))
        return torch.tensor(values, dtype=exact_dtype(batch.device), device=batch.device)

    found: dict[Any, Tensor] = {
        ("rule", n): gather(batch.rules, n) for n in batch.rules[0].float_fields()
    }
    found |= {("option", name): gather(options, name) for name, used in in_use.items() if used}
    for name, limit in {"last": batch.last_step, "budget": batch.budget}.items():
        if limit is not None:
            found[name] = torch.full([len(options)], limit, device=batch.device)
    return found


def _starts_alike(batch: Batch, model: Model, joined: bool) -> bool:
    """Say whether the starting state is made without reading what differs between the rules."""
    rule, others = copy.copy(batch.rules[0]), list(map(values_of, batch.rules))
    differing = [
        f"rule.{name}"
        for name, value in values_of(rule).items()
        if not all(same(value, other.get(name)) for other in others)
    ]
    with contextlib.suppress(Exception):
        with hiding(Snapshot({"rule": rule}), dict.fromkeys(differing, "")):
            first_carry(rule, model, joined)
        return True
    return False
