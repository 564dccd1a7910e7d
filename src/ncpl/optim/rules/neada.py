"""NeAda: AdaGrad for both players, with an inner loop in y that ends by a test."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.game import Game, State
from ncpl.optim.limits import Positive
from ncpl.optim.rules.base import Rule
from ncpl.optim.steps import normalised_step


@dataclass(kw_only=True)
class NeAdaRule(Rule, elementwise=True):
    """A step is one ascent step, followed by the descent step if it ends the inner loop.

    In outer step t, that loop ends at ‖∇ᵧf‖² ≤ 1/(t + 1), or after ``inner_rate`` · t steps. So
    the first outer step has no ascent step.
    """

    tau1: Positive
    tau2: Positive
    inner_rate: Positive = 1.0
    eps: Positive = 1e-10

    schedule_fields = ("inner_rate",)
    reported = ("outer_steps",)
    takes_turns = True

    def init_x(self, x: Tensor) -> State:
        return {"squares": torch.zeros_like(x)}

    def init_y(self, y: Tensor) -> State:
        return self.init_x(y)

    def init_shared(self, zero: Tensor) -> State:
        return {"inner_steps": zero.clone(), "outer_steps": zero.clone()}

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return normalised_step(x, -self.tau1, grad, state["squares"] + grad * grad, self.eps)

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return normalised_step(y, self.tau2, grad, state["squares"] + grad * grad, self.eps)

    def step(self, game: Game) -> None:
        inner, outer = game.shared["inner_steps"] + game.y_steps, game.shared["outer_steps"]
        for _ in range(game.y_steps):
            grad_y = game.grad_y(when=outer > 0)
            game.y.move(type(self).update_y, grad_y)
        ended = (squared_norm(grad_y) <= 1 / (outer + 1)) | (inner >= self.inner_rate * outer)
        game.x.move(type(self).update_x, game.grad_x(when=ended))
        game.shared["inner_steps"] = torch.where(ended, 0, inner)
        game.shared["outer_steps"] = outer + ended
