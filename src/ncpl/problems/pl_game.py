"""The synthetic game of Laguel, Syed, Aybat and Gürbüzbalaban (2024)."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.func import grad

from ncpl.optim.limits import NonNegative, Positive
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Seed, Side


@dataclass(kw_only=True)
class PLGame(Problem):
    """f = ‖x‖² + sin(3√(‖x‖² + 1)) + xᵀKy − ‖y‖² − 3sin²‖y‖, with K symmetric and random.

    f is not concave in y. It is PL in y where ‖Kᵀx‖ < 1.54, which includes the minimisers of Φ.
    Further out it can have a second local maximum in y, so no PL constant holds everywhere.
    """

    dimension: Side = 30
    #: ‖K‖.
    coupling: NonNegative = 10.0
    #: The standard deviation of the Gaussian noise in each entry of a gradient.
    noise: NonNegative = 1.0
    #: Each entry of the start is uniform in ±``radius``.
    radius: Positive = 20.0
    data_seed: Seed = 0

    criterion = "exact_grad_norm"
    fast_arithmetic = True
    block = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        entries = np.random.RandomState(self.data_seed).randn(self.dimension, self.dimension)
        symmetric = entries + entries.T
        self.matrix = torch.from_numpy(self.coupling * symmetric / np.linalg.norm(symmetric, 2))

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        x, y = self.radius * (2 * torch.rand(2, self.dimension) - 1)
        return x, y

    def sample(self, count: int) -> Tensor | None:
        return self.noise * torch.randn(count, 2, self.dimension) if self.noise else None

    def objective(self, x: Tensor, y: Tensor, sample: Tensor | None) -> Tensor:
        of_x, of_y = (x * x).sum(), (y * y).sum()
        length = (of_y + 1e-20).sqrt()  # The root has no derivative at 0, though f has.
        value = of_x + (3 * (of_x + 1).sqrt()).sin() - of_y - 3 * length.sin() ** 2
        value = value + (x @ self.matrix * y).sum()
        return value if sample is None else value + (sample[0] * x + sample[1] * y).sum()

    def primal(self, x: Tensor) -> Tensor:
        # The best y points along Kᵀx. Its length r solves 2r + 3sin(2r) = ‖Kᵀx‖, and is the root
        # next to the multiple of π nearest ‖Kᵀx‖/2. Newton's method approaches it from one side.
        pull = x.detach() @ self.matrix
        strength = pull.square().sum().sqrt()
        r = math.pi * (strength / (2 * math.pi)).round()
        for _ in range(6):
            r = r - (2 * r + 3 * (2 * r).sin() - strength) / (2 + 6 * (2 * r).cos())
        return self.objective(x, r * pull / strength.clamp(min=1e-30), None)

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        of_x, of_y = (g.square().sum() for g in grad(self.objective, (0, 1))(x, y, None))
        return {
            "exact_grad_norm": (of_x + of_y).sqrt(),
            "exact_grad_x_norm": of_x.sqrt(),
            "exact_grad_y_norm": of_y.sqrt(),
        }
