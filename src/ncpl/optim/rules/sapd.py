"""SAPD+: a proximal loop in x around primal-dual steps with momentum on y's gradient."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.arithmetic import pulled_step
from ncpl.optim.game import Game, State
from ncpl.optim.limits import Decay, NonNegative
from ncpl.optim.rules.base import remember
from ncpl.optim.rules.gda import GradientSteps

#: An inner loop ends after the first k steps for which θᵏ is below this.
_ENOUGH = 1 / 256


@dataclass(kw_only=True)
class SAPDPlusRule(GradientSteps, elementwise=True):
    """A step is one inner iteration. Each inner loop pulls x by ``mu_x`` to where it began."""

    theta: Decay = 0.8
    mu_x: NonNegative = 0.1

    schedule_fields = ("theta",)
    reported = ("outer_steps",)
    takes_turns = True

    def init_x(self, x: Tensor) -> State:
        return {"centre": x}

    def init_y(self, y: Tensor) -> State:
        return {"previous": torch.zeros_like(y)}

    def init_shared(self, zero: Tensor) -> State:
        return {"theta_power": zero.clone(), "outer_steps": zero.long()}

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return pulled_step(x, self.tau1, grad, self.mu_x, state["centre"]), {}

    def ascend(self, y: Tensor, state: State, grad: Tensor, begins: Tensor) -> tuple[Tensor, State]:
        changes = {"previous": grad}
        if "missed" in state:
            begins, changes["missed"] = begins | state["missed"], torch.zeros_like(state["missed"])
        change = torch.where(begins, 0, grad - state["previous"])
        return self.update_y(y, state, grad + self.theta * change)[0], changes

    def sit_out(self, w: Tensor, state: State) -> tuple[Tensor, State]:
        """A tensor of y that misses a step has no previous gradient at the next."""
        return w, {"missed": w.new_ones((), dtype=torch.bool)} if "previous" in state else {}

    def step(self, game: Game) -> None:
        shared = game.shared
        begins = shared["theta_power"] < _ENOUGH
        game.x.move(remember, "centre", begins)
        for turn in range(game.y_steps):
            restarts = torch.zeros_like(begins) if turn else begins
            game.y.move(type(self).ascend, game.grad_y(), restarts)
        game.x.move(type(self).update_x, game.grad_x())
        shared["theta_power"] = torch.where(begins, 1, shared["theta_power"]) * self.theta
        shared["outer_steps"] = shared["outer_steps"] + (shared["theta_power"] < _ENOUGH)
