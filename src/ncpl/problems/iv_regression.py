"""Instrumental-variable regression as a game, after Bennett, Kallus and Schnabel (2019)."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncpl.problems.base import Problem
from ncpl.problems.datasets import Side, Size


@dataclass(kw_only=True)
class IVRegression(Problem):
    """mean[(r − g(t))·h(z) − h(z)²/4], for the networks g and h.

    The treatment is t = z + e and the response r = |t| + 2e, with z uniform in ±3 and e ~ N(0, 1).
    So e confounds them, and least squares would miss |t|. Both also have a little noise.
    """

    hidden: Side = 8
    batch_size: Size = 32

    criterion = "error"
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.grid = torch.linspace(-3, 3, 64)[:, None]

    def start(self, seed: int) -> tuple[nn.Module, nn.Module]:
        return self._network(), self._network()

    def sample(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        z = 6 * torch.rand(count, self.batch_size, 1) - 3
        confounder, of_t, of_r = torch.randn(3, *z.shape, dtype=torch.float32)
        t = z + confounder + 0.1 * of_t
        return z, t, t.abs() + 2 * confounder + 0.1 * of_r

    def objective(self, x: nn.Module, y: nn.Module, sample: tuple[Tensor, ...]) -> Tensor:
        z, t, r = sample
        test = y(z)
        value: Tensor = ((r - x(t) - test / 4) * test).mean()
        return value

    def metrics(self, x: nn.Module, y: nn.Module) -> dict[str, Tensor]:
        return {"error": (x(self.grid) - self.grid.abs()).square().mean()}

    def _network(self) -> nn.Module:
        return nn.Sequential(nn.Linear(1, self.hidden), nn.ReLU(), nn.Linear(self.hidden, 1))
