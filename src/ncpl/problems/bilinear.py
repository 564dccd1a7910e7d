"""The stochastic bilinear game of Chavdarova, Pagliardini, Stich, Fleuret and Jaggi (2021)."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ncpl.optim.limits import Count
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Seed, Side, check_batch


@dataclass(kw_only=True)
class Bilinear(Problem):
    """The mean over i of bᵢᵀx + xᵢyᵢ + cᵢᵀy, with n examples in n dimensions.

    The entries of bᵢ, cᵢ and the start are Gaussian with variance 1/n. f is (1/n)-smooth.
    """

    n: Side = 100
    #: None takes all the examples, so that the gradients have no noise.
    batch_size: Count | None = None
    data_seed: Seed = 0

    criterion = "distance"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_batch(*reversed(self.finite_sum()))
        normal = np.random.RandomState(self.data_seed).randn
        self.b, self.c = (torch.from_numpy(normal(self.n, self.n) / self.n**0.5) for _ in "bc")
        self.solution = -torch.cat([self.c.sum(0), self.b.sum(0)])

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        return torch.randn(self.n) / self.n**0.5, torch.randn(self.n) / self.n**0.5

    def finite_sum(self) -> tuple[int, int]:
        return self.n, self.batch_size or self.n

    def objective(self, x: Tensor, y: Tensor, sample: Tensor) -> Tensor:
        return (x * y)[sample].mean() + (
            self.b[sample].mean(0) * x + self.c[sample].mean(0) * y
        ).sum()

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        return {"distance": (torch.cat([x, y]) - self.solution).square().sum()}
