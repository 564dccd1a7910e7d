"""Calls a closure and differentiates it: whole or in parts, with autocast and a scaler."""

import contextlib
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.derivatives import (
    Evaluation,
    Gradients,
    Losses,
    add,
    detached,
    fault_of,
    parts_in,
    refuse_hidden_layers,
)
from ncpl.optim.driver.parameters import working_dtype

#: Returns the objective, or yields its parts.
Closure = Callable[..., Losses | Iterator[Losses]]
#: A gradient that overflows at this scale would do so at any.
_LEAST_SCALE = 2.0**-10
_NOT_FINITE = "A gradient is not finite at any scale, so it was left out."


def checked(value: Any) -> Losses:
    """Return what a closure gave, if that is f or two losses."""
    if fault := fault_of(value):
        raise TypeError(
            "The closure must return f(x, y) as a scalar tensor, or the pair (loss_x, loss_y), "
            f"but it returned {fault}. Return the loss, reduced with .mean() or .sum()."
        )
    return value if isinstance(value, Tensor) else (value[0], value[1])


def single_value(value: Any) -> Tensor:
    """Return f, and refuse a pair of losses."""
    if not isinstance(f := checked(value), Tensor):
        raise TypeError(
            "Φ, gaps and stationarity are defined for a single f(x, y), but the closure returned "
            "two losses. Return one scalar, which x minimises and y maximises."
        )
    return f


def differentiate(closure: Closure, params: Sequence[Tensor]) -> tuple[Tensor, Gradients]:
    """Call a closure that returns f; return its value and gradients, leaving ``.grad`` alone."""
    with torch.enable_grad():
        value = single_value(closure())
    return value.detach(), Backward().gradients(Evaluation(value, list(params), []), "x")["x"]


@dataclass(frozen=True)
class Differentiated(Evaluation):
    """A sum whose parts were differentiated as they came, so that each freed its graph."""

    found: dict[str, Gradients]


class Backward:
    """How one step calls its closure, and takes gradients."""

    def __init__(self, scaler: Any = None, device: str = "cpu") -> None:
        self.scaler: Any = scaler if scaler is not None and scaler.is_enabled() else None
        self._device, has_autocast = device, torch.amp.is_autocast_available(device)
        #: Whether the step was called under autocast. Only the closure should run under it.
        self._autocasts = has_autocast and torch.is_autocast_enabled(device)

    def autocast(self, enabled: bool) -> contextlib.AbstractContextManager[Any]:
        """Leave the caller's autocast, or enter it again."""
        if not self._autocasts:
            return contextlib.nullcontext()
        return torch.autocast(self._device, torch.get_autocast_dtype(self._device), enabled)

    def evaluate(
        self, call: Callable[[], Any], x: list[Tensor], y: list[Tensor], players: str
    ) -> Evaluation:
        """Call the closure. If it yields parts, differentiate each for ``players``, if any."""
        torch.clear_autocast_cache()  # It holds casts of the weights as they were.
        with torch.enable_grad(), self.autocast(True):
            if not isinstance(given := call(), Generator):
                return Evaluation(checked(given), x, y)
            totals: list[Any] = []
            found: dict[str, Gradients] = {"x": [None] * len(x), "y": [None] * len(y)}
            for part in map(checked, given):
                if totals and len(totals) != len(parts_in(part)):
                    raise TypeError("The closure yields f in some parts, and two losses in others.")
                if players:
                    refuse_hidden_layers(part)
                    with self.autocast(False):
                        new = self.gradients(Evaluation(part, x, y), players)
                    found = {name: list(map(add, found[name], new[name])) for name in players}
                    part = detached(part)
                totals = list(map(add, totals, parts_in(part))) or parts_in(part)
        value = checked(totals[0] if len(totals) == 1 else totals or None)
        return Differentiated(value, x, y, found) if players else Evaluation(value, x, y)

    def gradients(
        self, evaluation: Evaluation, players: str, sparse: str = ""
    ) -> dict[str, Gradients]:
        """Return what ``Evaluation.gradients`` would, and explain what keeps it from that."""
        if isinstance(evaluation, Differentiated):
            return evaluation.found
        is_linked = any(part.requires_grad for part in parts_in(evaluation.value))
        if not is_linked and any(getattr(evaluation, name) for name in players):
            raise ValueError(
                "The closure's value does not depend on any parameter. "
                "Compute it inside the closure, without .detach() or torch.no_grad()."
            )
        try:
            if self.scaler:
                return self._scaled(evaluation, players, sparse)
            return evaluation.gradients(players, sparse=sparse)
        except RuntimeError as error:
            if "second time" not in str(error):
                raise
            raise RuntimeError(
                "The closure's graph was already used. Compute f(x, y) afresh on each call, "
                "and do not call backward(): the optimizer differentiates it."
            ) from error

    def _scaled(self, evaluation: Evaluation, players: str, sparse: str) -> dict[str, Gradients]:
        """Differentiate again at a lower scale after an overflow. Half a step cannot be skipped."""
        scaler, first = self.scaler, self.scaler.get_scale()
        while True:
            with torch.enable_grad():
                scaled = Evaluation(scaler.scale(evaluation.value), evaluation.x, evaluation.y)
            scale = scaler.get_scale()
            found = {
                name: [None if g is None else g.to(working_dtype(g)) / scale for g in own]
                for name, own in scaled.gradients(players, True, sparse).items()
            }
            if all(squared_norm(own).isfinite() for own in found.values()):
                break
            scaler.update(scale * scaler.get_backoff_factor() if scale > _LEAST_SCALE else first)
            if scale <= _LEAST_SCALE:
                warnings.warn(_NOT_FINITE, RuntimeWarning, stacklevel=2)
                found = {name: [None] * len(own) for name, own in found.items()}
                break
        # The loop's scaler.update() wants to hear of a check, which a stand-in passes.
        passed = parts_in(scaled.value)[0].new_zeros((), dtype=torch.float32)
        passed.grad = passed.clone()
        with contextlib.suppress(RuntimeError):  # It has heard of one already.
            scaler.unscale_(SimpleNamespace(param_groups=[{"params": [passed]}]))
        return found
