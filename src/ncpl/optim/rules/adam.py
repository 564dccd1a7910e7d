"""Adam for both players. RMSprop is the case β₁ = 0."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.arithmetic import add_scaled
from ncpl.optim.game import State
from ncpl.optim.limits import Positive
from ncpl.optim.rules.base import Alternating, Rule
from ncpl.optim.steps import STEPS, Moments


class _StepsizeFields:
    """Without ``lr_y``, both players read ``lr``."""

    def __get__(self, rule: "_Stepsizes | None", owner: type) -> tuple[str, str]:
        return "lr", "lr" if rule is None or rule.lr_y is None else "lr_y"


@dataclass(kw_only=True)
class _Stepsizes(Rule):
    """The fields that come first, in configs and in labels."""

    lr: Positive = 1e-3
    #: The stepsize of y, if it is not ``lr``.
    lr_y: Positive | None = None

    stepsize_fields = _StepsizeFields()
    lr_y_field = "lr_y"


@dataclass(kw_only=True)
class AdamSteps(Moments, _Stepsizes, elementwise=True):
    """Adam's updates, as in ``torch.optim.Adam``."""

    def init_x(self, x: Tensor) -> State:
        return self._no_moments(x)

    def init_y(self, y: Tensor) -> State:
        return self._no_moments(y)

    def start_parameter(self, player: str, tensor: Tensor) -> State:
        return self.start(player, tensor) | {STEPS: torch.tensor(0, device="cpu")}

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        direction, moments = self._direction(state, grad)
        return add_scaled(x, -self.lr, direction), moments

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        direction, moments = self._direction(state, grad)
        return add_scaled(y, self.lr if self.lr_y is None else self.lr_y, direction), moments


@dataclass(kw_only=True)
class AdamRule(Alternating, AdamSteps, elementwise=True):
    """Adam, with the players taking turns."""
