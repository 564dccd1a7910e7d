"""Distributionally robust training on digits, after Sinha, Namkoong and Duchi (2018).

Data: Optical Recognition of Handwritten Digits, by E. Alpaydin and C. Kaynak (UCI repository).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, normalize

from ncpl.optim.limits import Positive
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Size, split


@dataclass(kw_only=True)
class RobustDigits(Problem):
    """mean[loss(net(aᵢ + δᵢ), labelᵢ) − γ‖δᵢ‖²], over the whole training set.

    y holds δ/√n, which makes the curvature in y 2γ whatever the number of examples.
    """

    hidden: Size = 32
    gamma: Positive = 1.0
    #: False ignores the perturbations: ordinary training.
    robust: bool = True
    #: The Euclidean radius of the test attack. Pixels lie in [0, 1].
    attack_radius: Positive = 0.5
    #: True records the validation loss along the run. Each row takes 20 ascent steps.
    curve: bool = False

    criterion = "validation_loss"
    fast_arithmetic = True
    batched = False

    def __post_init__(self) -> None:
        super().__post_init__()
        parts = [(torch.tensor(a / 16), torch.tensor(label)) for a, label in split("digits")]
        self.train, self.validation, self.test = parts

    def start(self, seed: int) -> tuple[nn.Module, Tensor]:
        net = nn.Sequential(nn.Linear(64, self.hidden), nn.ELU(), nn.Linear(self.hidden, 10))
        return net, torch.zeros_like(self.train[0])

    def objective(self, x: nn.Module, y: Tensor, sample: None) -> Tensor:
        inputs, labels = self.train
        if self.robust:
            inputs = inputs.add(y, alpha=math.sqrt(len(y)))
        return cross_entropy(x(inputs), labels) - self.gamma * (y * y).sum()

    def metrics(self, x: nn.Module, y: Tensor) -> dict[str, Tensor]:
        return {"validation_loss": self._validation_loss(x)} if self.curve else {}

    def summary(self, x: nn.Module, y: Tensor) -> dict[str, float]:
        inputs, labels = self.test
        attack = _ascend(x, inputs, labels, self._projected_step, 20)
        return {
            **({} if self.curve else {"validation_loss": float(self._validation_loss(x))}),
            "test_accuracy": _accuracy(x(inputs), labels),
            "test_attacked_accuracy": _accuracy(x(inputs + attack), labels),
        }

    def _validation_loss(self, x: nn.Module) -> Tensor:
        """Return the training objective itself, on the validation examples."""
        inputs, labels = self.validation
        shift = _ascend(x, inputs, labels, self._penalised_step, 20 if self.robust else 0)
        attacked = cross_entropy(x(inputs + shift), labels, reduction="none")
        clean = cross_entropy(x(inputs), labels, reduction="none")
        # On a wild network the ascent may end below where it began, which would flatter it.
        return torch.maximum(attacked - self.gamma * (shift**2).sum(1), clean).mean()

    def _penalised_step(self, shift: Tensor, grad: Tensor, step: int) -> Tensor:
        return shift + (grad - 2 * self.gamma * shift) / (2 * self.gamma * (step + 2))

    def _projected_step(self, shift: Tensor, grad: Tensor, step: int) -> Tensor:
        moved = shift + self.attack_radius / 8 * normalize(grad, eps=1e-30)
        return moved.renorm(2, 0, self.attack_radius)


def _ascend(
    net: nn.Module,
    inputs: Tensor,
    labels: Tensor,
    update: Callable[[Tensor, Tensor, int], Tensor],
    steps: int,
) -> Tensor:
    shift = torch.zeros_like(inputs)
    for step in range(steps):
        with torch.enable_grad():
            shifted = (inputs + shift).requires_grad_()
            loss = cross_entropy(net(shifted), labels, reduction="sum")
        shift = update(shift, torch.autograd.grad(loss, shifted)[0], step)
    return shift


def _accuracy(logits: Tensor, labels: Tensor) -> float:
    return int((logits.argmax(1) == labels).sum()) / len(labels)
