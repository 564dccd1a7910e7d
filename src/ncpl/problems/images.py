"""What the problems on labelled images share: the data's three parts, and a small conv net."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ncpl.optim.limits import Count, SettingError
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Side, check_batch, split
from ncpl.problems.files import naming, read_idx_folder

_VALIDATED_EVERY = 5
_EVALUATED_AT_ONCE = 500


def labelled_images(path: str | None) -> tuple[list[tuple[Any, Any]], int]:
    """Return (images, labels) for training, validation and testing, and the value of white.

    Of a folder's training images, every fifth of each class is set aside for validation.
    """
    if path is None:
        return [(rows.reshape(-1, 8, 8), labels) for rows, labels in split("digits")], 16
    with naming("path", path):
        (images, labels), test = read_idx_folder(path)
    held = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        held[np.flatnonzero(labels == label)[::_VALIDATED_EVERY]] = True
    return [(images[~held], labels[~held]), (images[held], labels[held]), test], 255


@dataclass(kw_only=True)
class ConvClassifier(Problem):
    """A mean over images. They are held as bytes, and their classes are numbered from 0."""

    batch_size: Count = 64
    #: Of the first convolution. The second has twice as many.
    channels: Side = 8
    #: The width of one hidden layer, in place of the convolutions.
    hidden: Side | None = None
    #: A folder with the four IDX files of Fashion-MNIST or its like. None takes the 8 × 8 digits.
    path: str | None = None

    higher_is_better = True
    log_score = False

    def __post_init__(self) -> None:
        super().__post_init__()
        parts, white = labelled_images(self.path)
        labels = [np.unique(labels).tolist() for _, labels in parts]
        if not labels[0] == labels[1] == labels[2] or len(labels[0]) < 2:
            remedy = (
                f"the labels are {labels[0]} for training, {labels[1]} for validation and "
                f"{labels[2]} for testing. Give two or more classes, each with images for all three"
            )
            raise SettingError("path", self.path, remedy)
        self.classes, self.white = len(labels[0]), torch.tensor(float(white))
        self.train, self.validation, self.test = (
            (
                torch.tensor(a[:, None], dtype=torch.uint8),
                torch.tensor(np.searchsorted(labels[0], b)),
            )
            for a, b in parts
        )
        self.prepare()
        check_batch(self.batch_size, len(self.train[0]))

    def prepare(self) -> None:
        """Change the three parts to suit the task."""

    def finite_sum(self) -> tuple[int, int]:
        return len(self.train[0]), self.batch_size

    def network(self, outputs: int) -> nn.Sequential:
        """Return two strided convolutions, or one layer of ``hidden`` units, and a last layer."""
        if self.hidden:
            first = nn.Linear(self.train[0][0].numel(), self.hidden)
            return nn.Sequential(nn.Flatten(), first, nn.ReLU(), nn.Linear(self.hidden, outputs))
        narrow, wide = self.channels, 2 * self.channels
        height, width = (-(-side // 6) for side in self.train[0].shape[2:])
        return nn.Sequential(
            nn.Conv2d(1, narrow, 5, stride=3, padding=2),
            nn.ReLU(),
            nn.Conv2d(narrow, wide, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(wide * height * width, outputs),
        )

    def logits(self, net: nn.Module, images: Tensor) -> Tensor:
        """Return the network's outputs, for a few hundred images at a time to save memory."""
        parts = (part[:, 0] / self.white for part in images.split(_EVALUATED_AT_ONCE))
        # With the channel last in memory, a CPU convolves a third faster.
        return torch.cat([net(part[..., None].movedim(-1, 1)) for part in parts])

    def step_seconds(self) -> float:
        return 5e-4 + 5e-9 * self.batch_size * self.channels * self.train[0][0].numel()
