"""A classifier that minimises its worst class's loss, after Nouiehed and others (2019).

Default data: Optical Recognition of Handwritten Digits, by E. Alpaydin and C. Kaynak (UCI
repository).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ncpl.optim.limits import Count, NonNegative, SettingError
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Size, check_batch
from ncpl.problems.images import labelled_images
from ncpl.problems.simplex import project_simplex

#: Fashion-MNIST's T-shirts, coats and shirts, and three digits that are as easily confused.
_CLASSES_OF_FILES, _CLASSES_OF_DIGITS = [0, 4, 6], [3, 8, 9]


@dataclass(kw_only=True)
class FairClassifier(Problem):
    """Σ yₖLₖ(x) − λ‖y‖², where Lₖ is a network's mean cross-entropy on class k.

    y lies on the simplex. With λ = 0, f is merely concave in y.
    """

    batch_size: Count = 16
    lam: NonNegative = 0.05
    hidden: Size = 8
    #: A folder with the four IDX files of Fashion-MNIST or its like. None takes the 8 × 8 digits.
    path: str | None = None
    #: The labels to tell apart. None takes 0, 4 and 6 from files, and else the digits 3, 8 and 9.
    classes: list[int] | None = None

    criterion = "worst_class_loss"
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        usual = _CLASSES_OF_DIGITS if self.path is None else _CLASSES_OF_FILES
        classes = usual if self.classes is None else list(self.classes)
        if len(set(classes)) < max(2, len(classes)):
            raise SettingError("classes", classes, "list two or more different labels")
        parts, white = labelled_images(self.path)
        self.train, self.validation, self.test = (_chosen(*part, classes, white) for part in parts)
        check_batch(self.batch_size, len(self.train[0]))

    def start(self, seed: int) -> tuple[nn.Module, Tensor]:
        pixels, classes = (tensor.shape[1] for tensor in self.train)
        layers = nn.Linear(pixels, self.hidden), nn.Tanh(), nn.Linear(self.hidden, classes)
        return nn.Sequential(*layers), torch.full((classes,), 1 / classes)

    def finite_sum(self) -> tuple[int, int]:
        return len(self.train[0]), self.batch_size

    def predict(self, x: nn.Module, sample: Tensor) -> Tensor:
        return _class_losses(x, self.train[0][sample], self.train[1][sample])

    def objective(self, x: Tensor, y: Tensor, sample: Tensor) -> Tensor:
        return (y * (x - self.lam * y)).sum()

    def project_y(self, y: Tensor) -> Tensor:
        return project_simplex(y)

    def primal(self, x: nn.Module) -> Tensor:
        losses = _class_losses(x, *self.train)
        if not self.lam:
            return losses.amax()
        best = project_simplex(losses.detach() / (2 * self.lam))
        return (best * (losses - self.lam * best)).sum()

    def metrics(self, x: nn.Module, y: Tensor) -> dict[str, Tensor]:
        return {"worst_class_loss": _class_losses(x, *self.validation).amax()}

    def summary(self, x: nn.Module, y: Tensor) -> dict[str, float]:
        images, weights = self.test
        right = x(images).argmax(1) == weights.argmax(1)
        by_class = [int(right[member].sum()) / int(member.sum()) for member in weights.T > 0]
        return {
            "test_accuracy": int(right.sum()) / len(right),
            "test_worst_class_accuracy": min(by_class),
        }


def _class_losses(net: nn.Module, images: Tensor, weights: Tensor) -> Tensor:
    """Return each class's loss, as a mean over all the rows, so that a batch's is unbiased."""
    losses: Tensor = -(weights * net(images).log_softmax(1)).mean(0)
    return losses


def _chosen(images: Any, labels: Any, classes: list[int], white: int) -> tuple[Tensor, Tensor]:
    """Return these classes' images, and one-hot labels divided by each class's share."""
    if absent := [label for label in classes if label not in labels]:
        remedy = (
            f"the label {absent[0]} has too few images to train, validate and test on. "
            f"Choose among {np.unique(labels).tolist()}"
        )
        raise SettingError("classes", classes, remedy)
    kept = np.isin(labels, classes)
    members = labels[kept, None] == np.array(classes)
    return torch.from_numpy(images[kept] / white).flatten(1), torch.from_numpy(
        members / members.mean(0)
    )
