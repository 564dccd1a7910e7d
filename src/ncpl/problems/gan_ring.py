"""A GAN for eight Gaussians on a ring, the usual test of mode collapse."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ncpl.optim.limits import Positive
from ncpl.problems.datasets import Side
from ncpl.problems.gan import GAN, directions, sliced_wasserstein

_MODES, _RADIUS, _LATENT, _JUDGED = 8, 2.0, 2, 1024


@dataclass(kw_only=True)
class RingGAN(GAN):
    """Both players have two hidden layers. A mode is covered if 2% of the samples lie within 3σ."""

    hidden: Side = 32
    std: Positive = 0.1
    #: In the generator's hidden layers.
    batch_norm: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        angles = 2 * math.pi * torch.arange(_MODES) / _MODES
        self.centres = _RADIUS * torch.stack([angles.cos(), angles.sin()], 1)
        # Every run is judged on the same points. Quasi-random ones lower the distance's floor.
        uniform = torch.quasirandom.SobolEngine(_LATENT, scramble=True, seed=0).draw(_JUDGED)
        self.latent = torch.special.ndtri(uniform.double())
        self.real = self.centres.repeat(_JUDGED // _MODES, 1) + self.std * torch.randn(_JUDGED, 2)
        self.along = directions(2, 16)

    def start(self, seed: int) -> tuple[nn.Module, nn.Module]:
        return self._network(_LATENT, 2, self.batch_norm), self._network(2, 1, False)

    def sample(self, count: int) -> tuple[Tensor, Tensor]:
        shape = count, self.batch_size
        real = self.centres[torch.randint(_MODES, shape)] + self.std * torch.randn(*shape, 2)
        return torch.randn(*shape, _LATENT), real

    def metrics(self, x: nn.Module, y: nn.Module) -> dict[str, Tensor]:
        fake = x.eval()(self.latent)
        near = (fake[:, None] - self.centres).square().sum(2) < (3 * self.std) ** 2
        shares = near.to(fake).mean(0)
        return {
            "sliced_wasserstein": sliced_wasserstein(fake, self.real, self.along),
            "modes_covered": (shares >= 0.02).sum(),
            "share_near_a_mode": shares.sum(),
        }

    def picture(self, x: nn.Module, y: nn.Module, axes: Any) -> None:
        for points, colour in ((self.real, "0.8"), (x.eval()(self.latent), "#0072B2")):
            axes.scatter(*points.cpu().T, s=3, color=colour, linewidths=0)
        axes.set(xlim=(-3, 3), ylim=(-3, 3), aspect="equal")

    def step_seconds(self) -> float:
        return 1e-7 * self.batch_size * self.hidden

    def _network(self, inputs: int, outputs: int, batch_norm: bool) -> nn.Module:
        layers: list[nn.Module] = []
        for width in (inputs, self.hidden):
            layers += [nn.Linear(width, self.hidden)]
            layers += [nn.BatchNorm1d(self.hidden), nn.ReLU()] if batch_norm else [nn.ReLU()]
        return nn.Sequential(*layers, nn.Linear(self.hidden, outputs))
