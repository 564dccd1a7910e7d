"""What the problems with known constants share: additive noise, and exact measures."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.func import grad

from ncpl.optim.limits import NonNegative
from ncpl.problems.base import Problem


@dataclass(kw_only=True)
class Analytic(Problem):
    """A problem whose Φ has minimum 0. Each gradient has Gaussian noise of total variance σ²."""

    sigma: NonNegative = 0.0

    criterion = "distance"
    fast_arithmetic = True
    block = 1000

    def value(self, x: Tensor, y: Tensor) -> Tensor:
        """Return f(x, y)."""
        raise NotImplementedError

    def primal(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def distance(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the squared distance to the set of solutions."""
        raise NotImplementedError

    def smoothness_and_pl(self) -> tuple[float, float]:
        """Return l and μ."""
        raise NotImplementedError

    def sample(self, count: int) -> list[Tensor] | None:
        if not self.sigma:
            return None
        return [self.sigma / math.sqrt(len(w)) * torch.randn(count, len(w)) for w in self.start(0)]

    def objective(self, x: Tensor, y: Tensor, sample: list[Tensor] | None) -> Tensor:
        if sample is None:
            return self.value(x, y)
        return self.value(x, y) + (sample[0] * x).sum() + (sample[1] * y).sum()

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        grad_x, grad_y = grad(self.value, argnums=(0, 1))(x, y)
        return {
            "distance": self.distance(x, y),
            "grad_phi_norm": grad(self.primal)(x).square().sum().sqrt(),
            "exact_grad_x_norm": grad_x.square().sum().sqrt(),
            "exact_grad_y_norm": grad_y.square().sum().sqrt(),
        }

    def constants(self) -> dict[str, float]:
        (l, mu), (x, y) = self.smoothness_and_pl(), self.start(0)
        delta = float(self.primal(x))
        a0 = delta - float(self.value(x, y))
        return {"l": l, "mu": mu, "sigma": self.sigma, "delta": delta, "a0": a0}
