"""Group distributionally robust training, after Sagawa, Koh, Hashimoto and Liang (2020).

Default data: Optical Recognition of Handwritten Digits, by E. Alpaydin and C. Kaynak (UCI
repository).
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from ncpl.problems.images import ConvClassifier
from ncpl.problems.simplex import project_simplex


@dataclass(kw_only=True)
class GroupDRO(ConvClassifier):
    """Σ yₖLₖ(x) with y on the simplex, where Lₖ is a network's mean cross-entropy on class k.

    As in the authors' code, a batch gives each group the mean over its members there, or else 0.
    """

    criterion = "validation_worst_group_accuracy"

    def start(self, seed: int) -> tuple[nn.Module, Tensor]:
        return self.network(self.classes), torch.full((self.classes,), 1 / self.classes)

    def predict(self, x: nn.Module, sample: Tensor) -> Tensor:
        images, labels = (tensor[sample] for tensor in self.train)
        return self._by_group(
            cross_entropy(self.logits(x, images), labels, reduction="none"), labels
        )

    def objective(self, x: Tensor, y: Tensor, sample: Tensor) -> Tensor:
        return (y * x).sum()

    def project_y(self, y: Tensor) -> Tensor:
        return project_simplex(y)

    def metrics(self, x: nn.Module, y: Tensor) -> dict[str, Tensor]:
        found = {}
        for part, (images, labels) in {"validation": self.validation, "test": self.test}.items():
            right = (self.logits(x, images).argmax(1) == labels).to(y.dtype)
            found[f"{part}_worst_group_accuracy"] = self._by_group(right, labels).amin()
            found[f"{part}_accuracy"] = right.mean()
        return found

    def _by_group(self, values: Tensor, labels: Tensor) -> Tensor:
        members = labels == torch.arange(self.classes, device=labels.device)[:, None]
        return (members * values).sum(1) / members.sum(1).clamp(min=1)
