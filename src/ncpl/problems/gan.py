"""What the two GANs share: their losses, and a distance between sets of samples."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, softplus

from ncpl.optim.limits import NonNegative, one_of
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Size


@dataclass(kw_only=True)
class GAN(Problem):
    """x is a generator and y a critic. A sample is a batch of latent points and of real ones."""

    #: The loss of Goodfellow et al. (2014), or that of Gulrajani et al. (2017).
    loss: Annotated[str, one_of("non_saturating", "wgan_gp")] = "non_saturating"
    #: The weight of WGAN-GP's gradient penalty.
    penalty: NonNegative = 0.1
    batch_size: Size = 64

    criterion = "sliced_wasserstein"
    fast_arithmetic = True

    def objective(
        self, x: nn.Module, y: nn.Module, sample: tuple[Tensor, Tensor]
    ) -> tuple[Tensor, Tensor]:
        latent, real = sample
        fake = x(latent)
        on_real, on_fake = y(real), y(fake)
        if self.loss == "non_saturating":
            return softplus(-on_fake).mean(), (softplus(-on_real) + softplus(on_fake)).mean()

        share = torch.rand(len(real), *[1] * (real.ndim - 1), device=real.device)
        between = (share * real + (1 - share) * fake).detach().requires_grad_()
        (slope,) = torch.autograd.grad(y(between).sum(), between, create_graph=True)
        penalty = (slope.flatten(1).norm(dim=1) - 1).square().mean()
        return -on_fake.mean(), (on_fake - on_real).mean() + self.penalty * penalty


def directions(dimensions: int, count: int) -> Tensor:
    """Return random unit vectors, as rows."""
    return normalize(torch.randn(count, dimensions), dim=1)


def sliced_wasserstein(first: Tensor, second: Tensor, along: Tensor) -> Tensor:
    """Return the root mean square, over directions, of W₂ between two equally large sets."""
    a, b = ((along @ points.flatten(1).T).sort().values for points in (first, second))
    return (a - b).square().mean().sqrt()
