"""A user's file, as it was written for the first release."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.rules import Alternating

State = dict[str, Tensor]


@dataclass(kw_only=True)
class HeavyBall(Alternating):
    """v ← momentum · v + g, then a step along v."""

    tau1: float
    tau2: float
    momentum: float

    def init_x(self, x: Tensor) -> State:
        return {"v": torch.zeros_like(x)}

    def init_y(self, y: Tensor) -> State:
        return {"v": torch.zeros_like(y)}

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        v = self.momentum * state["v"] + grad
        return x - self.tau1 * v, {"v": v}

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        v = self.momentum * state["v"] + grad
        return y + self.tau2 * v, {"v": v}
