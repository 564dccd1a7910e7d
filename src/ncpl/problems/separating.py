"""A quadratic on which no constant stepsizes let AGDA keep up with Smoothed-AGDA."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from ncpl.optim.limits import number
from ncpl.problems.analytic import Analytic


@dataclass(kw_only=True)
class Separating(Analytic):
    """f = −x₁²/2 + x₁y₁ − y₁²/(2κ) − y₂²/2 + x₂²/(2κ). So l = 1 and μ = 1/κ.

    y₂ keeps τ₂ below 2, the pair (x₁, y₁) then keeps AGDA's τ₁ below 2/(κ − 2), and with that τ₁
    the flat x₂ needs κ² steps. docs/theory.md has the argument.
    """

    kappa: Annotated[float, number(lambda v: v > 1, "a number above 1")] = 10.0

    quadratic = True

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        return torch.tensor([1.0, 1.0]), torch.tensor([0.0, 1.0])

    def value(self, x: Tensor, y: Tensor) -> Tensor:
        flat = (x[1] * x[1] - y[0] * y[0]) / self.kappa
        return x[0] * y[0] + (flat - x[0] * x[0] - y[1] * y[1]) / 2

    def primal(self, x: Tensor) -> Tensor:
        return ((self.kappa - 1) * x[0] * x[0] + x[1] * x[1] / self.kappa) / 2

    def distance(self, x: Tensor, y: Tensor) -> Tensor:
        return x.square().sum() + y.square().sum()

    def smoothness_and_pl(self) -> tuple[float, float]:
        return 1.0, 1 / self.kappa

    def proximal_gap(self, x: Tensor, y: Tensor, centre: Tensor, l: float) -> Tensor:
        pull, mu = 2 * l * (x - centre), 1 / self.kappa
        return (
            _gain(y[0] - x[0] + pull[0], 2 * l - 1)
            + _gain(mu * x[1] + pull[1], 2 * l + mu)
            + _gain(x[0] - mu * y[0], mu)
            + _gain(y[1], 1.0)
        )


def _gain(slope: Tensor, curvature: float) -> Tensor:
    """Return what a best response along one axis gains: without limit if f curves the wrong way."""
    return slope * slope / (2 * (torch.zeros_like(slope) + curvature).clamp(min=0))
