"""An optimal transport map, learnt as a game after Korotin, Selikhanovych and Burnaev (2023)."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncpl.problems.base import Problem
from ncpl.problems.datasets import Side, Size


@dataclass(kw_only=True)
class NeuralTransport(Problem):
    """mean[‖a − T(a)‖²/2 − h(T(a)) + h(b)], for a map T and a potential h, both networks.

    a is standard normal on the plane. b is the image of another such point under the gradient of
    a convex function, which is therefore the best map, by Brenier's theorem.
    """

    hidden: Side = 16
    batch_size: Size = 32

    criterion = "error"
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.points = torch.randn(128, 2)

    def start(self, seed: int) -> tuple[nn.Module, nn.Module]:
        return self._network(2), self._network(1)

    def sample(self, count: int) -> tuple[Tensor, Tensor]:
        source, other = torch.randn(2, count, self.batch_size, 2, dtype=torch.float32).double()
        return source, best_map(other)

    def objective(self, x: nn.Module, y: nn.Module, sample: tuple[Tensor, Tensor]) -> Tensor:
        source, target = sample
        moved = x(source)
        value: Tensor = (source - moved).square().sum(1).mean() / 2 + (y(target) - y(moved)).mean()
        return value

    def metrics(self, x: nn.Module, y: nn.Module) -> dict[str, Tensor]:
        return {"error": (x(self.points) - best_map(self.points)).square().sum(1).mean()}

    def _network(self, outputs: int) -> nn.Module:
        return nn.Sequential(nn.Linear(2, self.hidden), nn.ReLU(), nn.Linear(self.hidden, outputs))


def best_map(a: Tensor) -> Tensor:
    """Return the gradient of ‖a‖²/4 + log cosh(a₁ + a₂) + a₁ + a₂."""
    return a / 2 + a.sum(-1, keepdim=True).tanh() + 1
