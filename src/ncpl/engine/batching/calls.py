"""Records one call of the user's code, and sees that it changed nothing but tensors."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from numpy.lib.array_utils import byte_bounds
from torch import Tensor

from ncpl.engine.batching.differences import Differences
from ncpl.engine.batching.habits import Respelling
from ncpl.engine.batching.tape import CallTape, in_plain_operations
from ncpl.engine.checks.exits import no_exits
from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable, place_of_change
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.seeding import drawing, global_states
from ncpl.engine.recording.rows import measure, view_of
from ncpl.memory.snapshot import Snapshot, listing
from ncpl.memory.values import location, same

_AS_A_TENSOR = "that were a tensor made in start"


@dataclass
class Call:
    """A recorded call, and the tensors that the model held before and after it, by path."""

    tape: CallTape
    outputs: list[Tensor]
    before: dict[str, Tensor]
    after: dict[str, Tensor]

    def writes_to(self, path: str) -> bool:
        """Say whether it wrote in place to the memory of a tensor."""
        return location(self.before[path])[0] in self.tape.writes

    def changed(self) -> set[str]:
        """Return the paths of the tensors that it replaced or wrote to."""
        return {
            path
            for path, old in self.before.items()
            if self.writes_to(path) or location(old) != location(self.after.get(path, old))
        }

    def results(self, carried: list[list[str]], written: set[str]) -> list[Tensor]:
        """Return what it left in each group of aliases. Raise if they are grouped otherwise now."""
        for paths in carried:
            if len({location(self.after[path]) for path in paths}) > 1:
                raise NotBatchable(f"{paths[0]} and {paths[1]} start as one, and a step parts them")
        storages = {paths[0]: location(self.after[paths[0]])[0] for paths in carried}
        for path in written:
            if list(storages.values()).count(storages[path]) > 1:
                raise NotBatchable(f"a step writes to {path}, which shares memory with another")
        return [self.after[path] for path in storages]


def record_call(
    run: PlainRun,
    differences: Differences,
    tape: CallTape,
    call: Callable[[], list[Tensor]],
    plain: Callable[[], Any] | None = None,
) -> Call:
    """Record a call, with all that it may not read hidden, and then undo it.

    For a step, ``plain`` makes the same call untraced, to find the line of a fault. Without it,
    the call's changes do not matter, as those of metrics do not.
    """
    model, states = run.model, global_states()
    classes = [type(model.problem), type(run.rule)]
    everything = listing(model.roots, classes, model.params)
    weights, bound = [param.data for param in model.params], list[Tensor]()
    tape.varying |= {location(weight)[0] for weight in weights}
    data = everything.of_long_containers()
    arrays = everything.of_kind("array") | data.of_kind("array")
    tape.arrays = [range(*byte_bounds(own)) for own in arrays.values()]
    with model.unchanged():
        before = model.snapshot(exact=plain is not None)
        try:
            model.traced = bound
            unread = differences.hidden_in(everything)
            with (
                hiding(everything, unread),
                in_plain_operations(),
                no_exits(tape.readings),
                Respelling(tape),
                tape,
            ):
                outputs = call()
        finally:
            model.traced = None
            for param, weight in zip(model.params, weights, strict=True):
                param.data = weight
        after = before.again()
    for name in ("NumPy", "Python"):
        if not same(states[name], global_states()[name]):
            raise _other_generator(run, name, plain)
    for path, tensor in data.of_kind("tensor").items():
        now, first = location(tensor), location(data.entries[path].alias)
        if now[0] in tape.writes or now != first:
            raise NotBatchable(f"it changes {path}, which is in a long container")
    if plain:
        _refuse_other_changes(run, before, after, {location(t)[0] for t in bound}, plain)
    tensors = (
        {path: own.entries[path].alias for path in own.of_kind("tensor")} for own in (before, after)
    )
    return Call(tape, outputs, *tensors)


def refuse_random_caches(run: PlainRun) -> None:
    """Raise if filling a ``functools`` cache draws random numbers, as each run must then do."""
    model, ends = run.model, []
    model.clear_caches()
    for _ in range(2 if model.caches else 0):
        with model.unchanged():
            with drawing(0):
                model.problem.sample(run.samples.length)
                states = [global_states()]
            run.step(carry := run.start(), 0)
            states.append(global_states())
            measure(model, view_of(carry, run.rule), 0)
            ends.append([*states, global_states()])
    if ends and not same(*ends):
        filled = [cache.__qualname__ for cache in model.caches if cache.cache_info().currsize]
        raise NotBatchable(f"it keeps random numbers in the cache of {', '.join(filled)}")


def _refuse_other_changes(
    run: PlainRun, before: Snapshot, after: Snapshot, weights: set[Hashable], plain: Any
) -> None:
    for path in before.changed(after):
        old, new = (
            own[path].alias if path in own else None for own in (before.entries, after.entries)
        )
        if old is None or new is None or (old.shape, old.dtype) != (new.shape, new.dtype):
            with run.model.unchanged() as held:
                place = place_of_change(plain, lambda: path in held.changed())  # noqa: B023
            draws = path in before.of_kind("generator")
            remedy = "it drew from torch's global generator" if draws else _AS_A_TENSOR
            raise NotBatchable(
                f"a step changes {path}{place}; the runs could step together if {remedy}"
            )
        if location(new)[0] in weights:
            raise NotBatchable(f"{path} shares memory with a weight; keep a .clone() instead")


def _other_generator(run: PlainRun, name: str, plain: Any) -> NotBatchable:
    run.seed(0)
    seeded = global_states()[name]
    with run.model.unchanged():
        place = plain and place_of_change(plain, lambda: not same(seeded, global_states()[name]))
    return NotBatchable(
        f"it draws from {name}'s random generator{place}; "
        "the runs could step together if it drew from torch's, or drew in sample"
    )
