"""A problem that is nonconvex in x and nonconcave in y, yet PL in y."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.problems.analytic import Analytic


@dataclass(kw_only=True)
class Sine(Analytic):
    """f = x² + 3sin²x·sin²y − 4y² − 10sin²y. The maximum is at y = 0, so Φ = x²."""

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        return torch.tensor([2.0]), torch.tensor([2.0])

    def value(self, x: Tensor, y: Tensor) -> Tensor:
        return (x**2 + (3 * x.sin() ** 2 - 10) * y.sin() ** 2 - 4 * y**2).sum()

    def primal(self, x: Tensor) -> Tensor:
        return x[0] ** 2

    def distance(self, x: Tensor, y: Tensor) -> Tensor:
        return x[0] ** 2 + y[0] ** 2

    def smoothness_and_pl(self) -> tuple[float, float]:
        # |∂²f/∂y²| ≤ 8 + 20. The PL ratio is least, 1.2603, at sin x = 0 and y = ±2.18.
        return 28.0, 1.26
