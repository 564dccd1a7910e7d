"""What the two toy WGANs share: a quadratic critic that tells N(0, 0.1²) from a generator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncpl.optim.limits import Positive
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Size


@dataclass(kw_only=True)
class WGAN(Problem):
    """mean[D(real) − D(G(e))] − λ‖φ‖², with D(u) = φ₁u + φ₂u² and e ~ N(0, 1)."""

    batch_size: Size = 100
    lam: Positive = 1e-3
    real_std: Positive = 0.1
    #: Whether the real data is made from the generator's own e.
    shared_noise: bool = True

    criterion = "distance"
    fast_arithmetic = True
    block = 500

    def generate(self, x: Any, e: Tensor) -> Tensor:
        """Return G(e)."""
        raise NotImplementedError

    def moments(self, x: Any) -> tuple[Tensor, Tensor]:
        """Return the exact mean and standard deviation of G(e)."""
        raise NotImplementedError

    def sample(self, count: int) -> Tensor:
        # NumPy draws float64 normals several times faster than torch, and they are much of a step.
        rng = np.random.default_rng(torch.initial_seed())
        shape = count, 1 if self.shared_noise else 2, self.batch_size
        return torch.from_numpy(rng.standard_normal(shape))

    def objective(self, x: Any, y: Tensor, sample: Tensor) -> Tensor:
        fake, real = self.generate(x, sample[0]), self.real_std * sample[-1]
        gaps = (real - fake).mean(), (real * real - fake * fake).mean()
        return y[0] * gaps[0] + y[1] * gaps[1] - self.lam * (y * y).sum()

    def metrics(self, x: Any, y: Tensor) -> dict[str, Tensor]:
        mean, std = self.moments(x)
        return {"distance": mean**2 + (std - self.real_std) ** 2}

    def primal(self, x: Any) -> Tensor:
        mean, std = self.moments(x)
        return (mean**2 + (self.real_std**2 - mean**2 - std**2) ** 2) / (4 * self.lam)
