import math

import numpy as np
import pytest
import torch
from torch import nn

from ncpl.engine import Batch, Training
from ncpl.optim.rules import GDARule
from ncpl.problems import Problem
from ncpl.problems.quadratic import Quadratic


class Plain(Problem):
    """f = x²/2 + 2xy − y², and so for its subclasses, in other forms."""

    def start(self, seed):
        return torch.tensor(1.0), torch.tensor([[2.0]])

    def objective(self, x, y, sample):
        return (x * x / 2 + 2 * x * y - y * y).sum()


class ModuleAndDict(Plain):
    def start(self, seed):
        layer = nn.Linear(1, 1, bias=False)
        nn.init.ones_(layer.weight)
        return layer, {"slope": torch.tensor(2.0)}

    def objective(self, x, y, sample):
        return super().objective(x(torch.ones(1)), y["slope"], sample)


class TwoLosses(Plain):
    def objective(self, x, y, sample):
        f = super().objective(x, y, sample)
        return f + y.sum() ** 3, x.sum() ** 3 - f


class Noisy(Plain):
    def sample(self, count):
        return 0.01 * torch.randn(count)

    def objective(self, x, y, sample):
        return super().objective(x, y, sample) + sample * x


class UndefinedAbove(Plain):
    def objective(self, x, y, sample):
        return super().objective(x, y, sample) + 0 * math.sqrt(2.1 - y.item())


class Constrained(Plain):
    def project_y(self, y):
        return y.clamp(max=2.1)


def result(problem):
    training = Training(Batch(problem, [GDARule(tau1=0.1, tau2=0.1)], [0], steps=20))
    training.run()
    return training.result(0)


@pytest.mark.parametrize(
    "problem", [Plain, ModuleAndDict, TwoLosses, Noisy, UndefinedAbove, Constrained]
)
def test_scalar_players_leave_their_path_and_the_field_around_it(problem):
    found, tolerance = result(problem), 5e-3 if problem is Noisy else 1e-12
    path = np.column_stack([found.history["position_x"], found.history["position_y"]])
    np.testing.assert_allclose(path[:2], [[1, 2], [0.5, 1.8]], atol=tolerance)
    x, y, along_x, along_y = found.final["field"].T
    np.testing.assert_allclose([along_x, along_y], [-x - 2 * y, 2 * x - 2 * y], atol=tolerance)
    assert x.min() < path[:, 0].min() < path[:, 0].max() < x.max()
    assert (y.max() > 2.1) == (problem not in (UndefinedAbove, Constrained))
    assert (len(x) > 290) == (problem is not UndefinedAbove)  # Only that one needs a loop.


def test_larger_players_leave_neither():
    found = result(Quadratic)
    assert "field" not in found.final
    assert "position_x" not in found.history
