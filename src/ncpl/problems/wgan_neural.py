"""The WGAN of Figure 2."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncpl.problems.datasets import Side
from ncpl.problems.wgan import WGAN

_FAR = 40.0  # A standard normal has no mass beyond this, even in float64.


@dataclass(kw_only=True)
class NeuralWGAN(WGAN):
    """G(e) = w₂ · relu(w₁e + b₁) + b₂."""

    hidden: Side = 5

    def start(self, seed: int) -> tuple[dict[str, Tensor], Tensor]:
        first, second = nn.Linear(1, self.hidden), nn.Linear(self.hidden, 1)
        x = {
            "w1": first.weight[:, 0],
            "b1": first.bias,
            "w2": second.weight[0],
            "b2": second.bias[0],
        }
        return {key: w.detach() for key, w in x.items()}, 2 * torch.rand(2) - 1

    def generate(self, x: dict[str, Tensor], e: Tensor) -> Tensor:
        # Broadcasting rather than matrix products: it fuses, and rounds alike in any batch.
        units = torch.relu(x["w1"][:, None] * e + x["b1"][:, None])
        return (x["w2"][:, None] * units).sum(0) + x["b2"]

    def moments(self, x: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        # G is linear between its kinks, so its moments are sums of truncated Gaussian moments.
        kinks = (-x["b1"] / x["w1"]).detach().nan_to_num(_FAR).clamp(-_FAR, _FAR).sort().values
        far = torch.full_like(kinks[:1], _FAR)
        edges = torch.cat([-far, kinks, far])
        density = torch.exp(-edges * edges / 2) / math.sqrt(2 * math.pi)
        mass = torch.erf(edges / math.sqrt(2)).diff() / 2
        first, second = -density.diff(), mass - (edges * density).diff()

        middles = (edges[1:] + edges[:-1]) / 2
        weights = x["w2"] * (middles[:, None] * x["w1"] + x["b1"] > 0)
        slope, offset = (weights * x["w1"]).sum(1), (weights * x["b1"]).sum(1) + x["b2"]
        mean = (slope * first + offset * mass).sum()
        offset = offset - mean
        variance = (slope**2 * second + 2 * slope * offset * first + offset**2 * mass).sum()
        return mean, variance.clamp(min=0).sqrt()

    def step_seconds(self) -> float:
        return 6e-6
