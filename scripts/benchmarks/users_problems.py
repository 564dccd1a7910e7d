"""The problems of the plain scripts, as their author would hand them to ncpl."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from benchmarks import plain_conv
from ncpl.problems import Problem


@dataclass(kw_only=True)
class Conv(Problem):
    examples: int = 59_000
    dropout: float = 0.0

    criterion = "validation"
    higher_is_better = True
    log_score = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.data, self.held = plain_conv.parts(self.examples)

    def start(self, seed: int) -> tuple[nn.Module, Tensor]:
        return plain_conv.network(self.dropout), torch.full((10,), 0.1)

    def finite_sum(self) -> tuple[int, int]:
        return self.examples, plain_conv.BATCH

    def objective(self, x: nn.Module, y: Tensor, sample: Tensor) -> Tensor:
        return plain_conv.loss(x, y, self.data, sample)

    def project_y(self, y: Tensor) -> Tensor:
        return plain_conv.project(y)

    def metrics(self, x: nn.Module, y: Tensor) -> dict[str, Tensor]:
        return plain_conv.evaluate(x, self.held)


@dataclass(kw_only=True)
class Perturbed(Problem):
    """y is a sparse embedding that holds a perturbation of 100 numbers for each example."""

    examples: int = 50_000

    criterion = "loss"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = torch.randn(self.examples, 100, dtype=torch.float32)
        self.labels = self.inputs[:, :10].argmax(1)

    def start(self, seed: int) -> tuple[nn.Module, nn.Module]:
        shifts = torch.zeros(self.examples, 100, dtype=torch.float32)
        net = nn.Sequential(nn.Linear(100, 64), nn.ReLU(), nn.Linear(64, 10))
        return net, nn.Embedding.from_pretrained(shifts, freeze=False, sparse=True)

    def finite_sum(self) -> tuple[int, int]:
        return self.examples, 128

    def objective(self, x: nn.Module, y: nn.Module, sample: Tensor) -> Tensor:
        shift: Tensor = y(sample)
        loss = cross_entropy(x(self.inputs[sample] + shift), self.labels[sample])
        return loss - 2 * shift.square().sum(1).mean()

    def metrics(self, x: nn.Module, y: nn.Module) -> dict[str, Tensor]:
        return {"loss": cross_entropy(x(self.inputs[:1000]), self.labels[:1000])}
