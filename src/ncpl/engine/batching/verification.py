"""Compares a batch's step with a plain one: the whole carry, the gradient norms and the row."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncpl.engine.backends.interface import Backend
from ncpl.engine.backends.tape import Watch
from ncpl.engine.batching.numbers import tensor_of
from ncpl.engine.batching.runs import Runs
from ncpl.engine.batching.tape import failing_closed, in_plain_operations
from ncpl.engine.errors import NotBatchable
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.objective import Objective
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.recording.rows import measure, view_of
from ncpl.memory.internals import tree_leaves
from ncpl.optim.derivatives import Evaluation
from ncpl.optim.game import Gradients

_Nudge = Callable[[Tensor], Tensor]

_NUDGES = 6
_NORMS, _ROW = "the gradient norms", "the metric {}"


def verify(
    runs: Runs, backend: Backend, state: list[Tensor], chosen: list[int], step: int
) -> list[Tensor]:
    """Take one step of some runs both ways. Return the state with these runs advanced."""
    trace, index = runs.trace, torch.tensor(chosen, device=runs.batch.device)
    with failing_closed("a batched step raises"):
        stretch = runs.stretch(state, index, step, step + 1, [step])
        carry, stopped, rows = trace.checked(backend.advance(stretch))
        for place, run in enumerate(chosen):
            before = dict(zip(trace.names, (tensor[run] for tensor in state), strict=True))
            found = {_NORMS: rows[0][0, place].sqrt()}
            if trace.has_metrics and trace.columns:
                found |= zip(map(_ROW.format, trace.columns), rows[-1][0, place], strict=True)
            if stopped.is_meta or stopped[place] < 0:
                found |= zip(trace.names, (tensor[place] for tensor in carry), strict=True)
            plain = functools.partial(_plain_step, runs, run, list(before.values()), step)
            if name := _disagreement(found, before, plain, runs.batch.dtype):
                raise NotBatchable(f"at step {step}, a batch and a plain loop differ in {name}")
    return [old.index_put((index,), new) for old, new in zip(state, carry, strict=True)]


def _plain_step(
    runs: Runs,
    run: int,
    state: list[Tensor],
    step: int,
    players: _Nudge = lambda w: w,
    gradients: _Nudge | None = None,
) -> dict[str, Tensor]:
    """Take the step as a plain loop, with its players or its gradients nudged."""
    trace, batch = runs.trace, runs.batch.only(run)
    given = [tensor.clone() for tensor in state]
    carry, own = trace.nested([t.item() if i in trace.numbers else t for i, t in enumerate(given)])
    carry = carry._replace(x=[*map(players, carry.x)], y=[*map(players, carry.y)])
    rule = batch.rules[0]
    samples = copy.copy(runs.feeder.samples[list(runs.models).index(batch.seeds[0])])
    samples.blocks = {s: (i, [*map(torch.clone, own)]) for s, (i, own) in samples.blocks.items()}
    with runs.holding(run, own) as model, model.unchanged():
        row = measure(model, view_of(carry, rule), step) if trace.has_metrics else {}
        plain = PlainRun(batch, model, samples)
        if gradients:
            plain.objective = _NudgedObjective(model, gradients)
        with in_plain_operations(), Watch():  # Autograd picks some formulas if it is watched.
            taken = plain.step(carry, step)
        held = model.snapshot().values if own else {}
        own = [held[paths[0]].detach().clone() for paths in trace.carried]
    after = [*tree_leaves(taken.carry), *own]
    for i in trace.numbers:
        after[i] = tensor_of(after[i], batch.device).to(state[i].dtype)
    return {
        _NORMS: taken.squares().sqrt(),
        **{_ROW.format(name): value.to(model.dtype) for name, value in row.items()},
        **dict(zip(trace.names, after, strict=True)),
    }


def _disagreement(
    found: dict[str, Tensor],
    before: dict[str, Tensor],
    plain: Callable[..., dict[str, Tensor]],
    dtype: torch.dtype,
) -> str | None:
    """Name what differs by more than rounding explains, if anything does.

    A step may magnify rounding, as Adam does with a gradient that is all rounding. So a difference
    counts only if it is far larger than the effect of changing the last digits of the players, and
    than the effect on that same entry of changing the last digits of the gradients.
    """
    expected, eps = plain(), torch.finfo(dtype).eps
    errors = {}
    for name, value in found.items():
        if (value.shape, value.dtype) != (expected[name].shape, expected[name].dtype):
            return f"the shape or the type of {name}"
        if not (value.is_meta or torch.equal(value, expected[name])):
            scale = max(1.0, float(_gaps(expected[name], torch.zeros_like(value)).max()))
            change = _gaps(expected[name], before[name]).max() if name in before else scale
            errors[name] = _gaps(value, expected[name]) - 100 * eps * scale - eps**0.5 * change
    generator = torch.Generator().manual_seed(0)

    def nudge(tensor: Tensor, size: Tensor) -> Tensor:
        return tensor + eps * size * torch.randn(tensor.shape, generator=generator).to(tensor)

    for _ in range(_NUDGES):
        if not (errors := {name: own for name, own in errors.items() if (own > 0).any()}):
            return None
        moved = plain(players=lambda w: nudge(w, 4 * (w.abs() + 1e-3)))
        shaken = plain(gradients=lambda g: nudge(g, g.abs().max()) if g.numel() else g)
        for name, own in errors.items():
            of_players, of_gradients = (_gaps(t[name], expected[name]) for t in (moved, shaken))
            errors[name] = own.where(own > 10 * of_gradients.maximum(of_players.max()), 0)
    return next((name for name, own in errors.items() if (own > 0).any()), None)


def _gaps(one: Tensor, other: Tensor) -> Tensor:
    """Return each entry's difference. Entries that have overflowed agree with each other alone."""
    wide = torch.complex128 if one.is_complex() else torch.float64
    one, other = (t.detach().cpu().to(wide) for t in (one, other))
    gaps = (one - other).abs().nan_to_num(torch.inf, torch.inf)
    return gaps.where(one.isfinite() | other.isfinite(), 0)


class _NudgedObjective(Objective):
    def __init__(self, model: Model, nudge: _Nudge) -> None:
        super().__init__(model)
        self._nudge = nudge

    def __call__(self, x: list[Tensor], y: list[Tensor], sample: Any) -> Evaluation:
        exact = super().__call__(x, y, sample)
        return _NudgedEvaluation(exact.value, exact.x, exact.y, self._nudge)


@dataclasses.dataclass(frozen=True)
class _NudgedEvaluation(Evaluation):
    nudge: _Nudge

    def gradients(
        self, players: str, retain: bool = False, sparse: str = ""
    ) -> dict[str, Gradients]:
        return {
            player: [g if g is None else self.nudge(g) for g in own]
            for player, own in super().gradients(players, retain).items()
        }
