"""The Dirac-GAN of Mescheder, Geiger and Nowozin (2018)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.limits import NonNegative
from ncpl.problems.planar import Planar


@dataclass(kw_only=True)
class DiracGAN(Planar):
    """f = −log(1 + exp(−xy)) − γy²/2. The data are the point 0, and the generator's the point x.

    The critic is linear with slope y. γ weighs its gradient penalty; at 0 the field only rotates.
    """

    gamma: NonNegative = 0.3

    radius = 2.0

    def objective(self, x: Tensor, y: Tensor, sample: None) -> Tensor:
        return (-torch.logaddexp(torch.zeros_like(x), -x * y) - self.gamma * y * y / 2).sum()
