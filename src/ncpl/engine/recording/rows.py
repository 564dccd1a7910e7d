"""The columns that a row of history takes from a run's position."""

from typing import NamedTuple

import torch
from torch import Tensor

from ncpl.engine.errors import ProblemError
from ncpl.engine.plain.model import LargeChange, Model
from ncpl.engine.plain.seeding import seed_all, stream
from ncpl.engine.plain.step import Carry
from ncpl.engine.recording.portrait import position_columns
from ncpl.optim.rules import Rule


class View(NamedTuple):
    """The part of a carry that a row reads."""

    last: tuple[list[Tensor], list[Tensor]]
    #: The averaged iterate, if that is the output. Otherwise empty.
    average: tuple[list[Tensor], ...]
    counters: dict[str, Tensor]


def view_of(carry: Carry, rule: Rule) -> View:
    """Pick from a carry, whatever its leaves are."""
    average = carry.outputs() if rule.output in ("average", "ema") else ()
    counters = {name: carry.shared[name] for name in rule.reported}
    return View((carry.x, carry.y), average, counters)


def metrics_at(model: Model, x: list[Tensor], y: list[Tensor]) -> dict[str, Tensor]:
    """Return the problem's metrics as tensors. This may change the model."""
    values = model.call(model.problem.metrics, x, y)
    return {
        name: torch.as_tensor(value, dtype=model.dtype, device=model.device).detach()
        for name, value in values.items()
        if name == model.problem.criterion or not model.criterion_only
    }


def positions(model: Model, view: View) -> dict[str, tuple[list[Tensor], ...]]:
    """Return the iterates at which the metrics are taken, by the prefix of their columns."""
    if not model.problem.defines("metrics"):
        return {}
    last = {"last_": view.last} if view.average and not model.criterion_only else {}
    return {"": view.average or view.last} | last


def other_columns(model: Model, view: View) -> dict[str, Tensor]:
    """Return the columns that need none of the problem's code."""
    counters = {k: torch.as_tensor(v, device=model.device) for k, v in view.counters.items()}
    return counters | position_columns(model, *(view.average or view.last))


def measure(model: Model, view: View, step: int) -> dict[str, Tensor]:
    """Return one row as a plain loop would compute it, and leave the model as it was."""
    row: dict[str, Tensor] = {}
    for prefix, position in positions(model, view).items():
        try:
            with model.unchanged():
                seed_all(stream(model.seed, "metrics", step), model.device)
                row |= {prefix + k: v.clone() for k, v in metrics_at(model, *position).items()}
        except LargeChange as error:
            raise ProblemError(f"metrics may change nothing, but {error}. Copy it.") from error
    return row | other_columns(model, view)
