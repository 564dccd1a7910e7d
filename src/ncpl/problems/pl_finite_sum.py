"""The finite-sum game on which Chen, Yao and Luo (2022) compare variance-reduced methods."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ncpl.optim.limits import Count, NonNegative, SettingError, Weight
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Examples, Seed, Side, check_batch


@dataclass(kw_only=True)
class PLFiniteSum(Problem):
    """The mean over i of ½(aᵢᵀx)² − ½(bᵢᵀy)² + (cᵢᵀx)(cᵢᵀy), plus the linear terms eᵀx + hᵀy.

    aᵢ and bᵢ are Gaussian with singular covariances, so f is neither strongly convex in x nor
    strongly concave in y. cᵢ has the covariance 0.1·UUᵀ, for a standard normal matrix U.
    """

    batch_size: Count = 60
    #: The linear terms move the solution from 0 to ``shift`` times a standard normal vector. At 0
    #: every example's gradient vanishes, and so does the noise.
    shift: NonNegative = 0.0
    examples: Examples = 6000
    dimension: Side = 10
    #: The covariances of a and b have ``rank`` eigenvalues, evenly spaced from ``smallest`` to 1.
    rank: Count = 5
    smallest: Weight = 1e-5
    data_seed: Seed = 0

    criterion = "exact_grad_norm"
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_batch(self.batch_size, self.examples)
        if self.rank > self.dimension:
            raise SettingError("rank", self.rank, f"use at most the dimension, {self.dimension}")
        normal, n, d = np.random.RandomState(self.data_seed).randn, self.examples, self.dimension
        spread = np.sqrt(np.linspace(1, self.smallest, self.rank))
        a, b = (
            spread * normal(n, self.rank) @ np.linalg.qr(normal(d, self.rank))[0].T for _ in "ab"
        )
        c = np.sqrt(0.1) * normal(n, d) @ normal(d, d)
        self.a, self.b, self.c = map(torch.from_numpy, (a, b, c))
        self.hessian = torch.from_numpy(np.block([[a.T @ a, c.T @ c], [c.T @ c, -b.T @ b]]) / n)
        self.solution = torch.from_numpy(self.shift * normal(2 * d))
        self.e, self.h = (part.clone() for part in (-self.hessian @ self.solution).split(d))

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        return torch.randn(self.dimension), torch.randn(self.dimension)

    def finite_sum(self) -> tuple[int, int]:
        return self.examples, self.batch_size

    def objective(self, x: Tensor, y: Tensor, sample: Tensor) -> Tensor:
        a, b, c = self.a[sample], self.b[sample], self.c[sample]
        terms = ((a @ x) ** 2 - (b @ y) ** 2) / 2 + (c @ x) * (c @ y)
        value: Tensor = terms.mean() + (self.e * x + self.h * y).sum()
        return value

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        offset = torch.cat([x, y]) - self.solution
        return {
            "exact_grad_norm": (self.hessian @ offset).square().sum().sqrt(),
            "distance": offset.square().sum(),
        }
