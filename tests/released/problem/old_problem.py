"""A user's file, as it was written for the first release."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncpl.problems import Problem


@dataclass
class ShiftedSine(Problem):
    """mean[(net(a + y₀ + y₁a) − sin a)²] − λ‖y‖², with a ~ N(0, 1)."""

    lam: float
    batch_size: int

    criterion = "test_error"

    def start(self, seed: int) -> tuple[nn.Module, Tensor]:
        return nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1)), torch.zeros(2)

    def sample(self, count: int) -> Tensor:
        return torch.randn(count, self.batch_size, 1)

    def objective(self, x: nn.Module, y: Tensor, sample: Tensor) -> Tensor:
        errors = x(sample + y[0] + y[1] * sample) - sample.sin()
        return errors.square().mean() - self.lam * y.square().sum()

    def metrics(self, x: nn.Module, y: Tensor) -> dict[str, Tensor]:
        points = torch.linspace(-2, 2, 41, device=y.device)[:, None]
        return {"test_error": (x(points) - points.sin()).square().mean()}
