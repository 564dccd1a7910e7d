"""Plain gradient descent ascent: alternating, simultaneous, and with several ascent steps."""

from dataclasses import dataclass

from torch import Tensor

from ncpl.optim.arithmetic import add_scaled
from ncpl.optim.game import Game, State, mean
from ncpl.optim.limits import Positive, Repeats
from ncpl.optim.rules.base import Alternating, Rule


@dataclass(kw_only=True)
class GradientSteps(Rule, elementwise=True):
    """The updates x ← x − τ₁g and y ← y + τ₂g."""

    tau1: Positive
    tau2: Positive

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return add_scaled(x, -self.tau1, grad), {}

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return add_scaled(y, self.tau2, grad), {}


@dataclass(kw_only=True)
class AGDARule(Alternating, GradientSteps, elementwise=True, linear=True, sparse_players="xy"):
    """Algorithm 1 of the paper."""


@dataclass(kw_only=True)
class GDARule(GradientSteps, elementwise=True, linear=True, sparse_players="xy"):
    """Simultaneous steps along the mean of ``samples`` gradients."""

    samples: Repeats = 1

    def step(self, game: Game) -> None:
        grad_x, grad_y = zip(*(game.grads() for _ in range(self.samples)), strict=True)
        self.move_both(game, mean(grad_x), mean(grad_y))


@dataclass(kw_only=True)
class MultiGDARule(GradientSteps, elementwise=True, linear=True, sparse_players="xy"):
    """``y_steps`` ascent steps, then one descent step."""

    y_steps: Repeats = 10

    def step(self, game: Game) -> None:
        for _ in range(self.y_steps):
            game.y.move(type(self).update_y, game.grad_y())
        game.x.move(type(self).update_x, game.grad_x())
