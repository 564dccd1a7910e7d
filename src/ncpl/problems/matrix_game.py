"""A matrix game of Nemirovski and others (2009), as Alacaoglu and Malitsky (2022) run it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.problems.base import Problem
from ncpl.problems.datasets import Side
from ncpl.problems.simplex import project_simplex


@dataclass(kw_only=True)
class MatrixGame(Problem):
    """yᵀAx on two simplices, with Aᵢⱼ = ((|i − j| + 1)/(2n − 1))². Both players start uniform."""

    n: Side = 50

    criterion = "gap"

    def __post_init__(self) -> None:
        super().__post_init__()
        places = torch.arange(self.n, dtype=torch.float64)
        self.matrix = (((places[:, None] - places).abs() + 1) / (2 * self.n - 1)) ** 2

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        return torch.full((self.n,), 1 / self.n), torch.full((self.n,), 1 / self.n)

    def objective(self, x: Tensor, y: Tensor, sample: None) -> Tensor:
        return (y * (self.matrix @ x)).sum()

    def project_x(self, x: Tensor) -> Tensor:
        return project_simplex(x)

    def project_y(self, y: Tensor) -> Tensor:
        return project_simplex(y)

    def primal(self, x: Tensor) -> Tensor:
        return (self.matrix @ x).amax()

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        gap = self.primal(x) - (y @ self.matrix).amin()
        # Rounding can take the gap below 0, where a score has no logarithm.
        return {"gap": gap.abs(), "value": self.objective(x, y, None)}
