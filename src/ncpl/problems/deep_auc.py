"""Deep AUC maximisation with the margin loss of Yuan, Yan, Sonka and Yang (2021), as in LibAUC.

Default data: Optical Recognition of Handwritten Digits, by E. Alpaydin and C. Kaynak (UCI
repository).
"""

from dataclasses import dataclass
from typing import Annotated, Any

import torch
from torch import Tensor, nn

from ncpl.optim.limits import Positive, number
from ncpl.problems.images import ConvClassifier


@dataclass(kw_only=True)
class DeepAUC(ConvClassifier):
    """A network's score h in (0, 1) should rank the upper half of the classes above the lower.

    With p the share of positives, a positive example gives (1 − p)[(h − a)² − 2yh] and a negative
    one p[(h − b)² + 2yh]; each adds p(1 − p)(2my − y²). x is the network with a and b, and y ≥ 0.
    """

    #: Positive training images are dropped until they are at most this share.
    positives: Annotated[float, number(lambda v: 0 < v < 1, "a number in (0, 1)")] = 0.1
    #: m.
    margin: Positive = 1.0

    criterion = "validation_auc"

    def prepare(self) -> None:
        parts = self.train, self.validation, self.test
        (images, positive), *held = ((a, labels >= self.classes // 2) for a, labels in parts)
        most = max(1, int(self.positives / (1 - self.positives) * int((~positive).sum())))
        kept = ~positive | (positive.cumsum(0) * most % positive.sum() < most)  # Evenly spaced.
        self.train = images[kept], positive[kept]
        self.share = float(positive[kept].double().mean())
        self.validation, self.test = ((a[positive], a[~positive]) for a, positive in held)

    def start(self, seed: int) -> tuple[nn.Module, Tensor]:
        net = self.network(1)
        net.a, net.b = nn.Parameter(torch.zeros(())), nn.Parameter(torch.zeros(()))
        return net, torch.zeros(())

    def predict(self, x: Any, sample: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scores' spread about a and b, and how far they fall short of the margin."""
        (images, positive), p = (tensor[sample] for tensor in self.train), self.share
        h = self.logits(x, images)[:, 0].sigmoid()
        spread = torch.where(positive, (1 - p) * (h - x.a) ** 2, p * (h - x.b) ** 2).mean()
        return spread, p * (1 - p) * self.margin + torch.where(positive, (p - 1) * h, p * h).mean()

    def objective(self, x: tuple[Tensor, Tensor], y: Tensor, sample: Tensor) -> Tensor:
        spread, shortfall = x
        return spread + 2 * y * shortfall - self.share * (1 - self.share) * y * y

    def project_y(self, y: Tensor) -> Tensor:
        return y.clamp(min=0)

    def metrics(self, x: nn.Module, y: Tensor) -> dict[str, Tensor]:
        parts = {"validation_auc": self.validation, "test_auc": self.test}
        return {
            name: _auc(*(self.logits(x, a)[:, 0] for a in sides)) for name, sides in parts.items()
        }


def _auc(positives: Tensor, negatives: Tensor) -> Tensor:
    """Return the share of pairs in which the positive scores higher. A tie counts as half."""
    ordered = negatives.sort().values
    below, up_to = (torch.searchsorted(ordered, positives, right=right) for right in (False, True))
    return (below + up_to).to(positives.dtype).mean() / (2 * len(negatives))
