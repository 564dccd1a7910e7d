"""The bilinear game and the matrix game, against their formulas and a linear program."""

import numpy as np
import pytest
import torch
from scipy.optimize import linprog
from support import sweep

from ncpl.problems.bilinear import Bilinear
from ncpl.problems.matrix_game import MatrixGame


def test_the_bilinear_game_is_its_formula_and_its_solution_is_stationary():
    problem, rows = Bilinear(n=7), [5, 0, 5]
    (x, y), b, c = np.random.RandomState(0).randn(2, 7), problem.b.numpy(), problem.c.numpy()
    terms = [b[i] @ x + x @ np.diag(np.eye(7)[i]) @ y + c[i] @ y for i in rows]
    found = problem.objective(torch.tensor(x), torch.tensor(y), torch.tensor(rows))
    assert float(found) == pytest.approx(np.mean(terms), rel=1e-12)
    slopes = torch.func.grad(problem.objective, (0, 1))(*problem.solution.split(7), torch.arange(7))
    assert torch.cat(slopes).norm() < 1e-14


def test_on_the_bilinear_game_gda_spirals_out_and_extragradient_converges(store):
    runs = sweep(store, "problem=bilinear", "optimizer=gda,extragradient", "steps=100", "rows=2")
    outwards, inwards = (run.history["distance"].to_numpy() for run in runs)
    turn = (30 / 100) ** 2  # A step turns each pair (xᵢ, yᵢ) by τ/n.
    assert outwards[-1] / outwards[0] == pytest.approx((1 + turn) ** 100)
    assert inwards[-1] / inwards[0] == pytest.approx((1 - turn + turn**2) ** 100)


def test_the_matrix_game_has_the_value_of_its_linear_program(store):
    problem, ones = MatrixGame(), np.ones((50, 1))
    rows = np.hstack([problem.matrix, -ones])  # The least v with Ax ≤ v.
    program = linprog(np.eye(51)[-1], rows, 0 * ones, [[1] * 50 + [0]], [1])
    assert program.fun == pytest.approx(0.0663707785, abs=1e-10)
    x, y = torch.tensor(program.x[:-1]), -torch.tensor(program.ineqlin.marginals)
    assert problem.metrics(x, y)["gap"] < 1e-12

    (run,) = sweep(store, "problem=matrix_game", "optimizer=extragradient", "steps=600", "rows=2")
    assert abs(run.summary["value"] - program.fun) <= run.summary["gap"] < 1e-3
