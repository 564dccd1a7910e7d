"""Alex-GDA, in which each player answers an extrapolated position of the other."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from ncpl.optim.game import Game, Gradients, Player, State, Update
from ncpl.optim.limits import Positive
from ncpl.optim.rules.base import noting
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class AlexGDARule(GradientSteps, elementwise=True, linear=True):
    """AGDA in which y sees x's step stretched by ``gamma``, and x sees y's by ``delta``."""

    gamma: Positive = 2.0
    delta: Positive = 2.0

    takes_turns = True
    frozen_points = ("x_ahead", "y_ahead")
    restarted_points: ClassVar = {"y": "y_ahead"}

    def init_x(self, x: Tensor) -> State:
        return {"x_ahead": x}

    def init_y(self, y: Tensor) -> State:
        return {"y_ahead": y}

    @noting
    def mark(self, w: Tensor, state: State, key: str) -> tuple[Tensor, State]:
        """Begin a turn. Until a tensor moves, it has nothing to extrapolate."""
        return w, {key: w}

    def step(self, game: Game) -> None:
        _turn(game.x, type(self).update_x, game.grad_x(at="y_ahead"), "x_ahead", "gamma")
        for _ in range(game.y_steps):
            _turn(game.y, type(self).update_y, game.grad_y(at="x_ahead"), "y_ahead", "delta")


def _turn(player: Player, update: Update, grads: Gradients, key: str, factor: str) -> None:
    """Take a step, and keep the end of a longer one. The player visits that, to be projected."""

    def overshoot(rule: AlexGDARule, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return update(rule, w, state, getattr(rule, factor) * grad)

    def settle(rule: AlexGDARule, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return update(rule, state[key], state, grad)[0], {key: w}

    player.move(AlexGDARule.mark, key)
    player.move(overshoot, grads)
    player.move(settle, grads)
