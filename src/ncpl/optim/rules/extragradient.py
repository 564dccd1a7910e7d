"""Rules that step along a gradient from further ahead, evaluated or predicted."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.game import Game, Gradients, State
from ncpl.optim.limits import Weight
from ncpl.optim.rules.adam import AdamSteps
from ncpl.optim.rules.base import Rule
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class Extrapolating(Rule):
    """Takes a trial step, and repeats it from the old point with the gradients found there."""

    def init_x(self, x: Tensor) -> State:
        return {**super().init_x(x), "anchor": x}

    def init_y(self, y: Tensor) -> State:
        return {**super().init_y(y), "anchor": y}

    def step(self, game: Game) -> None:
        self.extrapolate(game, *game.grads())

    def regularise(
        self, game: Game, grad_x: Gradients, grad_y: Gradients
    ) -> tuple[Gradients, Gradients]:
        """Turn gradients of f, just taken, into those of the objective that the rule follows."""
        return grad_x, grad_y

    def extrapolate(self, game: Game, grad_x: Gradients, grad_y: Gradients) -> None:
        """Finish a step whose first gradients are already taken."""
        game.x.move(_anchor)
        game.y.move(_anchor)
        self.try_step(game, *self.regularise(game, grad_x, grad_y))
        ahead = self.regularise(game, *game.grads())
        game.x.return_to("anchor")
        game.y.return_to("anchor")
        self.correct(game, *ahead)

    def try_step(self, game: Game, grad_x: Gradients, grad_y: Gradients) -> None:
        """Move to the trial point."""
        self.move_both(game, grad_x, grad_y)

    def correct(self, game: Game, grad_x: Gradients, grad_y: Gradients) -> None:
        """Step from the old point, with the gradients found at the trial point."""
        self.move_both(game, grad_x, grad_y)


@dataclass(kw_only=True)
class ExtragradientRule(Extrapolating, GradientSteps, elementwise=True, linear=True):
    """Korpelevich's extragradient."""


@dataclass(kw_only=True)
class EGPlusRule(Extrapolating, GradientSteps, elementwise=True, linear=True):
    """Extragradient whose second step is ``lam`` times as long as its trial step."""

    lam: Weight = 0.5

    def shorten(self, w: Tensor, state: State, grad: Tensor) -> Tensor:
        return self.lam * grad

    def correct(self, game: Game, grad_x: Gradients, grad_y: Gradients) -> None:
        shorten = type(self).shorten
        self.move_both(game, game.x.each(shorten, grad_x), game.y.each(shorten, grad_y))


@dataclass(kw_only=True)
class ExtraAdamRule(Extrapolating, AdamSteps, elementwise=True):
    """Extragradient with Adam's updates; the moments see both gradients of a step."""


@dataclass(kw_only=True)
class OptimisticRule(GradientSteps, elementwise=True):
    """Simultaneous steps along 2g − (the previous g), and along g itself at first."""

    def init_x(self, x: Tensor) -> State:
        return no_previous(x)

    def init_y(self, y: Tensor) -> State:
        return self.init_x(y)

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return optimistic(super().update_x, x, state, grad)

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return optimistic(super().update_y, y, state, grad)


@dataclass(kw_only=True)
class OptimisticAdamRule(AdamSteps, elementwise=True):
    """Simultaneous steps along 2d − (the previous d, at first 0), with d Adam's direction."""

    def init_x(self, x: Tensor) -> State:
        return {**super().init_x(x), "previous": torch.zeros_like(x)}

    def init_y(self, y: Tensor) -> State:
        return {**super().init_y(y), "previous": torch.zeros_like(y)}

    def _direction(self, state: State, grad: Tensor) -> tuple[Tensor, State]:
        direction, moments = super()._direction(state, grad)
        return 2 * direction - state["previous"], {**moments, "previous": direction}


def no_previous(w: Tensor) -> State:
    """Return the starting state for ``optimistic``."""
    return {"previous": torch.zeros_like(w), "optimism": w.new_zeros(())}


def optimistic(
    update: Callable[..., tuple[Tensor, State]], w: Tensor, state: State, grad: Tensor
) -> tuple[Tensor, State]:
    """Apply an update with 2g − (the previous g) as its gradient."""
    moved, changes = update(w, state, grad + state["optimism"] * (grad - state["previous"]))
    return moved, changes | {"previous": grad, "optimism": torch.ones_like(state["optimism"])}


def _anchor(_: Rule, w: Tensor, state: State) -> tuple[Tensor, State]:
    return w, {"anchor": w}
