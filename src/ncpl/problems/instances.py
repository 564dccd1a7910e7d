"""Instances of any problem, as in COCO: each seed has coordinates of its own for both players."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import normalize

from ncpl.errors import InputError
from ncpl.problems.base import Problem

#: A translation is 1 to 4 times this many lengths of the start, or units if the start is shorter.
_DISTANCE = 5
#: Each entry of the start strays by up to this share of their root mean square.
_SCATTER = 0.5
_MOST_ROTATED = 4096


def instance_of(problem: Problem, kind: str) -> Problem:
    """Return a problem as it is for "none", and else one whose seeds are "shifted" or "rotated"."""
    cls: type = type(problem)
    return problem if kind == "none" else _class_for(cls)(problem, kind == "rotated")


@functools.cache
def _class_for(cls: type) -> Any:
    """The engine takes a problem's constants from its class, and whether it is a user's."""
    return type(cls.__name__, (_Instance, cls), {"__module__": cls.__module__})


class _Frame:
    """One player's coordinates: a vector, turn · w + shift, for all its trainable numbers w."""

    def __init__(self, player: Any) -> None:
        self.module = player if isinstance(player, nn.Module) else None
        if self.module:
            player = {key: w for key, w in player.named_parameters() if w.requires_grad}
        self.is_tensor = isinstance(player, Tensor)
        self.shapes = {key: w.shape for key, w in self._named(player).items()}
        start = self.joined(player).detach()
        # Were either length always the same, a method could be tuned to jump by it.
        strays = _SCATTER * start.square().mean().sqrt() * (2 * torch.rand(len(start)) - 1)
        length = _DISTANCE * 4 ** torch.rand(()) * start.norm().clamp(min=1)
        self.start = self.split(start + strays)
        self.shift = length * normalize(torch.randn(len(start)), dim=0)
        self.turn: Tensor | None = None
        for w in player.values() if self.module else ():
            w.data = torch.full_like(w, math.nan)  # Nothing may read them unnoticed.

    def rotate(self) -> None:
        if (size := len(self.shift)) > _MOST_ROTATED:
            raise InputError(f"A player of {size:,} numbers is too large to rotate. Shift it.")
        self.turn = nn.init.orthogonal_(torch.empty(size, size))

    def joined(self, player: Any) -> Tensor:
        named = self._named(player)
        return torch.cat([named[key].reshape(-1) for key in self.shapes])

    def split(self, w: Tensor) -> Any:
        parts = w.split([shape.numel() for shape in self.shapes.values()])
        named = {k: part.view(s) for (k, s), part in zip(self.shapes.items(), parts, strict=True)}
        return named[""] if self.is_tensor else named

    def forth(self, player: Any) -> Tensor:
        w = self.joined(player)
        turned = w if self.turn is None else self.turn @ w.to(self.turn)
        return torch.add(self.shift, turned)

    def back(self, moved: Tensor) -> Any:
        w = moved - self.shift
        return self.split(w if self.turn is None else w @ self.turn)

    def call(self, function: Callable[[Any], Any], moved: Tensor) -> Any:
        """Call a function with the player in the problem's own coordinates and form."""
        if self.module is None:
            return function(self.back(moved))
        weights = {f"player.{key}": w for key, w in self.back(moved).items()}
        return functional_call(_Holder(self.module), weights, function)

    def _named(self, player: Any) -> Any:
        return {"": player} if self.is_tensor else player


class _Holder(nn.Module):
    def __init__(self, player: nn.Module) -> None:
        super().__init__()
        self.player = player

    def forward(self, function: Callable[[Any], Any]) -> Any:
        return function(self.player)


class _Instance(Problem):
    """The start and the constraints move along, and the start also strays a little.

    A constrained player is not rotated. There is no exact gap, which would be a free oracle.
    """

    def __init__(self, inner: Problem, rotate: bool) -> None:
        self.inner, self.rotate = inner, rotate
        vars(self).update({k: v for k, v in vars(inner).items() if k in Problem.__annotations__})

    def defines(self, method: str) -> bool:
        return method not in ("predict", "proximal_gap") and self.inner.defines(method)

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        self.x, self.y = map(_Frame, self.inner.start(seed))
        for frame, method in ((self.x, "project_x"), (self.y, "project_y")):
            if self.defines(method):
                frame.start = getattr(self.inner, method)(frame.start)
            elif self.rotate:
                frame.rotate()
        return self.x.forth(self.x.start), self.y.forth(self.y.start)

    def sample(self, count: int) -> Any:
        return self.inner.sample(count)

    def finite_sum(self) -> tuple[int, int] | None:
        return self.inner.finite_sum()

    def constants(self) -> dict[str, float]:
        return self.inner.constants()

    def step_seconds(self) -> float:
        return self.inner.step_seconds()

    def predict(self, x: Tensor, sample: Any) -> Tensor:
        return x

    def objective(self, x: Tensor, y: Tensor, sample: Any) -> Any:
        inner = self.inner
        return self._at(x, y, lambda x, y: inner.objective(inner.predict(x, sample), y, sample))

    def metrics(self, x: Tensor, y: Tensor) -> Any:
        return self._at(x, y, self.inner.metrics)

    def summary(self, x: Tensor, y: Tensor) -> Any:
        return self._at(x, y, self.inner.summary)

    def picture(self, x: Tensor, y: Tensor, axes: Any) -> None:
        self._at(x, y, lambda x, y: self.inner.picture(x, y, axes))

    def primal(self, x: Tensor) -> Any:
        return self.x.call(self.inner.primal, x)

    def project_x(self, x: Tensor) -> Tensor:
        return self.x.forth(self.inner.project_x(self.x.back(x)))

    def project_y(self, y: Tensor) -> Tensor:
        return self.y.forth(self.inner.project_y(self.y.back(y)))

    def _at(self, x: Tensor, y: Tensor, function: Callable[[Any, Any], Any]) -> Any:
        return self.x.call(lambda x: self.y.call(lambda y: function(x, y), y), x)
