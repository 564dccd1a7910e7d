"""The two problems with networks whose true answer is known."""

import pytest
import torch
from support import sweep

from ncpl.problems.iv_regression import IVRegression
from ncpl.problems.neural_transport import best_map


def test_the_true_effect_meets_the_moment_condition_and_least_squares_would_not():
    torch.manual_seed(0)
    z, t, r = (own.flatten() for own in IVRegression(batch_size=1000).sample(100))
    assert abs(((r - t.abs()) * z).mean()) < 0.05
    assert ((r - t.abs()) * t).mean() == pytest.approx(2, abs=0.1)


def test_the_best_map_is_the_gradient_of_a_convex_function():
    slopes = torch.vmap(torch.func.jacrev(best_map))(torch.randn(50, 2))
    torch.testing.assert_close(slopes, slopes.mT)
    assert torch.linalg.eigvalsh(slopes).min() > 0.49


@pytest.mark.parametrize("problem", ["iv_regression", "neural_transport"])
def test_the_default_run_nears_the_true_answer(store, problem):
    (run,) = sweep(store, f"problem={problem}", "optimizer=agda", "steps=400", "rows=2")
    assert run.history["error"].iloc[-1] < run.history["error"][0] / 3
