import math

import pytest
import torch

from ncpl.engine import Batch, Training
from ncpl.optim.rules import GDARule
from ncpl.problems import Problem


class Cornered(Problem):
    """x₁ and y are held at their bounds, and x₂ is free, with slope 3."""

    def start(self, seed):
        return torch.zeros(2), torch.ones(1)

    def objective(self, x, y, sample):
        return 4 * x[0] + 3 * x[1] + 2 * y[0] - y[0] ** 2 / 2

    def project_x(self, x):
        return x.clamp(min=torch.tensor([0.0, -9.0]))

    def project_y(self, y):
        return y.clamp(max=1)


class WithPhi(Cornered):
    def primal(self, x):
        return 4 * x[0] + 3 * x[1] + 1.5


@pytest.mark.parametrize(("problem", "phi"), [(WithPhi, 3), (Cornered, math.nan)])
def test_stationarity_leaves_out_what_a_constraint_holds_back(problem, phi):
    training = Training(Batch(problem, [GDARule(tau1=0.1, tau2=0.1)], [0], 2, stationarity=True))
    training.run()
    found = [training.result(0).summary[f"stationarity_{name}"] for name in ("f", "phi")]
    assert found == pytest.approx([3, phi], rel=1e-6, nan_ok=True)
