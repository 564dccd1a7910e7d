"""The robust regression of Figure 3."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ncpl.optim.limits import Count, Positive, SettingError
from ncpl.problems.base import Problem
from ncpl.problems.datasets import Examples, Size


@dataclass(kw_only=True)
class RobustRegression(Problem):
    """c · mean[(net(aᵢ) − yᵢ)² − λ(yᵢ − y₀ᵢ)²] for a ReLU network, with c = ``scale``.

    For λ ≤ 1 the maximum over y is infinite, so the paper's PL assumption fails.
    """

    batch_size: Count = 100
    scale: Positive = 1.0
    lam: Positive = 1.005
    examples: Examples = 1000
    features: Size = 500
    data_seed: int = 7
    #: Draws y's starting offset. None gives each run its own, from the run's seed.
    offset_seed: int | None = 123

    batched = False
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.batch_size > self.examples:
            remedy = f"there are {self.examples} examples, so use at most that (the full batch)"
            raise SettingError("batch_size", self.batch_size, remedy)
        rng = np.random.RandomState(self.data_seed)
        inputs = rng.standard_normal((self.examples, self.features))
        signal = inputs @ rng.standard_normal(self.features)
        self.inputs = torch.from_numpy(inputs)
        self.targets = torch.from_numpy(signal + 100 * rng.standard_normal(self.examples))

    def start(self, seed: int) -> tuple[dict[str, Tensor], Tensor]:
        x = {}
        for i, shape in enumerate(itertools.pairwise([self.features, 256, 64, 1]), 1):
            layer = nn.Linear(*shape)
            # In by out, for a faster backward.
            x[f"w{i}"], x[f"b{i}"] = layer.weight.detach().T, layer.bias.detach()
        rng = np.random.RandomState(seed if self.offset_seed is None else self.offset_seed)
        return x, self.targets + torch.from_numpy(10 * rng.standard_normal(self.examples))

    def sample(self, count: int) -> Tensor | None:
        if self.batch_size == self.examples:
            return None
        return torch.stack([torch.randperm(self.examples)[: self.batch_size] for _ in range(count)])

    def predict(self, x: dict[str, Tensor], sample: Tensor | None) -> Tensor:
        units = torch.addmm(x["b1"], _rows(self.inputs, sample), x["w1"]).relu_()
        units = torch.addmm(x["b2"], units, x["w2"]).relu_()
        return torch.addmm(x["b3"], units, x["w3"])[:, 0]

    def objective(self, x: Tensor, y: Tensor, sample: Tensor | None) -> Tensor:
        y, targets = _rows(y, sample), _rows(self.targets, sample)
        return self.scale * ((x - y) ** 2 - self.lam * (y - targets) ** 2).mean()

    def primal(self, x: dict[str, Tensor]) -> Tensor | None:
        if self.lam <= 1:
            return None
        error = ((self.predict(x, None) - self.targets) ** 2).mean()
        return self.scale * self.lam / (self.lam - 1) * error

    def step_seconds(self) -> float:
        return 1e-3 + 4e-8 * self.batch_size * self.features


def _rows(tensor: Tensor, sample: Tensor | None) -> Tensor:
    return tensor if sample is None else tensor.index_select(0, sample)
