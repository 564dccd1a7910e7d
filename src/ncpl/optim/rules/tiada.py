"""TiAda: AdaGrad's stepsizes, made to separate the players' time scales by themselves."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.arithmetic import power, squared_norm
from ncpl.optim.game import Game, State
from ncpl.optim.limits import Flag, Positive, SettingError, Weight
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class TiAdaRule(GradientSteps, elementwise=True):
    """Simultaneous steps, divided by powers of the summed squared gradients.

    ``v0`` keeps the divisors above 0. It starts a player's sum, or is added to the power of a
    coordinate's.
    """

    alpha: Weight = 0.6
    beta: Weight = 0.4
    v0: Positive = 1e-10
    per_coordinate: Flag = False

    schedule_fields = ("alpha", "beta", "v0")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.beta > self.alpha:
            raise SettingError("beta", self.beta, f"use an exponent at or below alpha={self.alpha}")

    def init_x(self, x: Tensor) -> State:
        return {"squares": torch.zeros_like(x)} if self.per_coordinate else {}

    def init_y(self, y: Tensor) -> State:
        return self.init_x(y)

    def init_shared(self, zero: Tensor) -> State:
        start = 0.0 if self.per_coordinate else self.v0
        return {"v_x": zero + start, "v_y": zero + start}

    def accumulate(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return w, {"squares": state["squares"] + grad * grad}

    def normalise(
        self, w: Tensor, state: State, grad: Tensor, exponent: float, factor: Tensor | float
    ) -> Tensor:
        return factor * grad / (power(state["squares"], exponent) + self.v0)

    def step(self, game: Game) -> None:
        grad_x, grad_y = game.grads()
        v_x = game.shared["v_x"] = game.shared["v_x"] + squared_norm(grad_x)
        v_y = game.shared["v_y"] = game.shared["v_y"] + squared_norm(grad_y)
        if self.per_coordinate:
            game.x.move(type(self).accumulate, grad_x)
            game.y.move(type(self).accumulate, grad_y)
            brake = power(torch.where(v_x < v_y, v_x / v_y, 1), self.alpha)
            grad_x = game.x.each(type(self).normalise, grad_x, self.alpha, brake)
            grad_y = game.y.each(type(self).normalise, grad_y, self.beta, 1.0)
        else:
            slow, fast = power(torch.maximum(v_x, v_y), self.alpha), power(v_y, self.beta)
            grad_x = [None if g is None else g / slow for g in grad_x]
            grad_y = [None if g is None else g / fast for g in grad_y]
        self.move_both(game, grad_x, grad_y)
