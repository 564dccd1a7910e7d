"""A small convolutional GAN for 8 × 8 digits.

Data: Optical Recognition of Handwritten Digits, by E. Alpaydin and C. Kaynak (UCI repository).
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ncpl.problems.datasets import Side, Size, split
from ncpl.problems.gan import GAN, directions, sliced_wasserstein

_LATENT, _SHOWN = 16, 7


@dataclass(kw_only=True)
class DigitsGAN(GAN):
    """Pixels lie in [−1, 1]. Runs are ranked on the validation images, which they never see."""

    channels: Side = 16
    batch_size: Size = 32

    batched = False

    def __post_init__(self) -> None:
        super().__post_init__()
        images = [torch.tensor(pixels / 8 - 1).view(-1, 1, 8, 8) for pixels, _ in split("digits")]
        self.train, self.validation, self.test = images
        self.latent = torch.randn(len(self.test), _LATENT)
        self.along = directions(64, 64)

    def start(self, seed: int) -> tuple[nn.Module, nn.Module]:
        narrow, wide = self.channels, 2 * self.channels
        generator = nn.Sequential(
            nn.Linear(_LATENT, wide * 4, bias=False),
            nn.Unflatten(1, (wide, 2, 2)),
            nn.BatchNorm2d(wide),
            nn.ReLU(),
            nn.ConvTranspose2d(wide, narrow, 4, stride=2, padding=1, bias=False),
            nn.BatchNorm2d(narrow),
            nn.ReLU(),
            nn.ConvTranspose2d(narrow, 1, 4, stride=2, padding=1),
            nn.Tanh(),
        )
        critic = nn.Sequential(
            nn.Conv2d(1, narrow, 4, stride=2, padding=1),
            nn.LeakyReLU(0.2),
            nn.Conv2d(narrow, wide, 4, stride=2, padding=1),
            nn.LeakyReLU(0.2),
            nn.Flatten(),
            nn.Linear(wide * 4, 1),
        )
        return generator, critic

    def sample(self, count: int) -> tuple[Tensor, Tensor]:
        shape = count, self.batch_size
        return torch.randn(*shape, _LATENT), self.train[torch.randint(len(self.train), shape)]

    def metrics(self, x: nn.Module, y: nn.Module) -> dict[str, Tensor]:
        return {"sliced_wasserstein": self._distance(x.eval()(self.latent), self.validation)}

    def summary(self, x: nn.Module, y: nn.Module) -> dict[str, float]:
        return {
            "test_sliced_wasserstein": float(self._distance(x.eval()(self.latent), self.test)),
            "real_test_sliced_wasserstein": float(self._distance(self.train, self.test)),
        }

    def picture(self, x: nn.Module, y: nn.Module, axes: Any) -> None:
        images = x.eval()(self.latent[: _SHOWN**2]).cpu()
        tiles = nn.functional.pad(images, [1] * 4, value=-1).view(_SHOWN, _SHOWN, 10, 10)
        sheet = tiles.transpose(1, 2).reshape(10 * _SHOWN, -1).numpy()
        axes.imshow(sheet, "gray_r", vmin=-1, vmax=1)
        axes.set_axis_off()

    def step_seconds(self) -> float:
        return 5e-3

    def _distance(self, images: Tensor, held_out: Tensor) -> Tensor:
        return sliced_wasserstein(images[: len(held_out)], held_out, self.along)
