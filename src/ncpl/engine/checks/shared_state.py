"""Refuses state that a run cannot own: it would leak into other runs, or depend on the rows."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ncpl.engine.backends.tape import Watch, written
from ncpl.engine.batch import Batch
from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable, ProblemError, place_now, place_of_change
from ncpl.engine.plain.model import model_of
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.seeding import seed_all
from ncpl.engine.plain.step import Carry, Step
from ncpl.engine.recording.rows import measure, metrics_at, view_of
from ncpl.memory.snapshot import Snapshot, marks_agree
from ncpl.memory.values import location

_STEPS = 3
_OWN_IT = "Keep it as an attribute of the problem, made in __post_init__ or start."


def refuse_shared_state(batch: Batch) -> None:
    """Take the first run's first steps twice. Raise ``ProblemError`` for what must not change."""
    run = PlainRun(batch, model_of(batch))
    owners = [type(run.model.problem), type(run.rule)]
    at_start = Snapshot({}, owners)
    steps = _steps(run, recording=False)
    carries = [step.carry for step in steps]
    _refuse_writes_to_weights(run, carries[0])
    _refuse_globals(run, carries[-1], owners)
    _refuse_metrics_with_memory(run, carries, owners)
    for recording in (True, False):
        if _agree(steps, _steps(PlainRun(batch, model_of(batch)), recording)):
            if recording:
                _refuse_globals_from_start(batch, owners)
                _refuse_globals_from_sample(run, carries[-1], owners)
                return
            raise ProblemError(
                "Calling metrics changes the steps that follow, perhaps by taking from an iterator "
                "that training uses too. Give metrics data of its own."
            )
    changed = at_start.changed()
    others = "the clock, a generator without a seed, or a variable of some other class or file"
    cause = f"the global {changed[0]}" if changed else others
    raise ProblemError(
        f"The same seed gave two different runs, through {cause}. {_OWN_IT} The global generators "
        "of torch, NumPy and Python are seeded for you."
    )


def _steps(run: PlainRun, recording: bool) -> list[Step]:
    steps = [Step(run.start(), {})]
    for step in range(_STEPS):
        if recording and step == 1:
            measure(run.model, view_of(steps[-1].carry, run.rule), step)
        steps.append(run.step(steps[-1].carry, step))
    return steps


def _agree(first: list[Step], second: list[Step]) -> bool:
    # A GPU's sums come in no fixed order, so there the two agree only to rounding.
    like = first[0].carry.x[0]
    eps = torch.finfo(like.dtype).eps
    tolerance = 100 * eps if like.is_cpu else eps**0.25
    pairs = zip(first, second, strict=True)
    return all(_is_close(a.squares(), b.squares(), tolerance) for a, b in pairs)


def _is_close(found: Tensor, expected: Tensor, tolerance: float) -> bool:
    """Compare two tensors, relative to the largest entry. Overflow is taken to agree."""
    if found.is_meta or not expected.isfinite().all():
        return True
    return bool((found - expected).abs().max() <= tolerance * expected.abs().max())


def _refuse_writes_to_weights(run: PlainRun, carry: Carry) -> None:
    model, writes = run.model, {}
    x, y = ([piece.clone() for piece in pieces] for pieces in (carry.x, carry.y))
    sample = run.samples.sample(run.samples.tensors(next(iter(run.samples.blocks), 0), 0))
    weights = [location(tensor) for tensor in x + y + model.params]

    def see(func: Any, args: tuple[Any, ...], result: Any) -> None:
        writes.update({location(t)[0]: at for t in written(func, args) if (at := place_now())})

    run.objective.forget()
    with Watch(see):
        run.objective(x, y, sample)
    places = [writes[where[0]] for where in weights if where[0] in writes]
    if places or weights != [location(t) for t in x + y + model.params][: len(weights)]:
        raise ProblemError(
            f"objective changes a player's weights{''.join(places[:1])}, behind the optimizer's "
            "back. To clip or normalise them, return the new weights from project_x or project_y."
        )


def _refuse_globals(run: PlainRun, carry: Carry, owners: list[type]) -> None:
    """By now, whatever is only filled on first use has been filled."""
    memory = Snapshot({}, owners)
    run.step(carry, _STEPS)
    if paths := memory.changed():
        memory = Snapshot({}, owners)
        place = place_of_change(lambda: run.step(carry, _STEPS), memory.changed)
        raise ProblemError(
            f"A step changes the global {paths[0]}{place}, which all runs in a process would "
            f"share. {_OWN_IT} In a rule, use its state, or self.iteration to count steps."
        )


def _refuse_globals_from_sample(run: PlainRun, carry: Carry, owners: list[type]) -> None:
    """Refuse a global that the sampler changes, and that a step reads."""
    before = Snapshot({}, owners)
    index = _STEPS // run.samples.length + 1
    for slot in list(run.samples.blocks):
        run.samples.block(slot, index)
    after = before.again()
    paths = [
        path for path in before.changed(after) if path in before.entries.keys() & after.entries
    ]
    try:
        with hiding(after, dict.fromkeys(paths, ", a global that sample changes")):
            if paths:
                run.step(carry, index * run.samples.length)
    except NotBatchable as fault:
        raise ProblemError(f"{fault}, which all runs in a process would share. {_OWN_IT}") from None


def _refuse_globals_from_start(batch: Batch, owners: list[type]) -> None:
    """All seeds start before any steps, so each would find what the last one left in a global."""
    found = []
    for run in [0, *{seed: run for run, seed in enumerate(batch.seeds)}.values()]:
        with contextlib.suppress(Exception):  # Another seed's fault is that seed's own.
            model_of(batch.only(run))
            found.append(Snapshot({}, owners))
    for one, other in itertools.pairwise(found):
        for path in one.changed(other):
            old, new = one.entries.get(path), other.entries.get(path)
            if old and new and (old.kind != new.kind or not marks_agree(old, new)):
                raise ProblemError(
                    f"start changes the global {path}, which all runs in a process would share. "
                    f"{_OWN_IT}"
                )


def _refuse_metrics_with_memory(run: PlainRun, carries: list[Carry], owners: list[type]) -> None:
    """Rows are few and uneven, so a metric that recalls its last call would depend on them."""
    model = run.model

    def at(carry: Carry, seed: int) -> dict[str, Tensor]:
        seed_all(seed, model.device)
        return {name: value.clone() for name, value in metrics_at(model, carry.x, carry.y).items()}

    @contextlib.contextmanager
    def undone(exact: bool = False) -> Iterator[Snapshot]:
        everything = Snapshot(model.roots, owners, model.params, exact=exact)
        with model.unchanged():
            yield everything
            if lost := everything.restore():
                raise ProblemError(
                    f"metrics may change nothing, but it writes to {lost[0]}. Copy it."
                )

    for earlier, later in ((carries[0], carries[-1]), (carries[-1], carries[0])):
        with undone(exact=earlier is carries[0]) as before:
            at(earlier, 0)
            if not (remembered := [path for path in before.changed() if _is_memory(path, before)]):
                continue
            second = at(later, 1)
        with undone():
            alone = at(later, 1)
        if all(_is_close(second[k], own, 1e-6) for k, own in alone.items()):
            continue
        with undone() as before:
            place = place_of_change(functools.partial(at, earlier, 0), before.changed)
        raise ProblemError(
            f"metrics changes {remembered[0]}{place} and reads it again, but it is called only at "
            "the recorded steps, and its changes are undone. Make fixed inputs in __post_init__, "
            "and compute running values from the run's history."
        )


def _is_memory(path: str, held: Snapshot) -> bool:
    """Say whether a path is no random generator, and no part of a module."""
    entries = held.entries
    if path in entries and entries[path].kind == "generator":
        return False
    modules = (p for p, entry in entries.items() if isinstance(entry.value, torch.nn.Module))
    return not any(path.startswith(f"{module}.") for module in modules if module != "self")
