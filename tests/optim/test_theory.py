import math

import pytest
import torch

from ncpl.optim import stationarity, theory
from ncpl.problems.quadratic import Quadratic
from ncpl.problems.rank_deficient import RankDeficient
from ncpl.problems.sine import Sine


def test_stepsizes_and_bound_against_values_worked_out_from_the_theorems():
    assert theory.agda(2, 0.5) == pytest.approx({"tau1": 1 / 2176, "tau2": 0.5})
    noisy = {"l": 2, "mu": 0.5, "sigma": 5, "delta": 8, "T": 10_000}  # √(Δ/(Tl))/σ = 0.004
    assert theory.agda(**noisy) == pytest.approx({"tau1": 0.004 / 64, "tau2": 0.068})
    expected = {"tau1": 1 / 6, "tau2": 1 / 288, "p": 4, "beta": 1 / 921_600}
    assert theory.smoothed_agda(2, 0.5) == pytest.approx(expected)
    assert theory.smoothed_agda(**noisy)["tau1"] == pytest.approx(0.002)
    assert theory.smoothed_agda(**noisy)["tau2"] == pytest.approx(0.004 / 96)
    assert theory.catalyst_agda(2, 0.5)["beta"] == pytest.approx(1 / (264 * 256))
    assert theory.agda_bound(**noisy, a0=1) == pytest.approx(27.8528 + 0.4352 + 3.2 + 3942.4)
    with pytest.raises(ValueError, match="exact gradients"):
        theory.catalyst_agda(**noisy)


def at(problem, x, y):
    x, y = (torch.tensor(w, dtype=torch.float64, requires_grad=True) for w in (x, y))
    return (lambda: problem.value(x, y)), [x], [y]


@pytest.mark.parametrize(
    ("problem", "y", "expected"),
    [(Quadratic(), [1, 1], 0.75), (RankDeficient(), [1, 2, 3], 0.75), (Sine(), [0.5], 3.0)],
)
def test_inner_solve_finds_the_closed_form(problem, y, expected):
    closure, xs, ys = at(problem, [1.5], y)
    assert stationarity.grad_phi_norm(closure, xs, ys) == pytest.approx(expected, rel=1e-6)
    assert ys[0].tolist() == y
    assert ys[0].grad is None


def test_inner_solve_says_when_there_is_no_maximum():
    _, (x,), (y,) = at(None, [1.0], [1.0])
    with pytest.raises(ArithmeticError):
        stationarity.grad_phi_norm(lambda: x @ y, [x], [y], max_steps=20)


def with_noise(closure, xs, ys, sigma):
    torch.manual_seed(0)
    return lambda: (
        closure() + sum(sigma / len(w) ** 0.5 * (torch.randn_like(w) @ w) for w in xs + ys)
    )


@pytest.mark.parametrize("sigma", [0, 0.03])
def test_from_phi_to_f(sigma):
    epsilon = 0.01
    closure, xs, ys = at(RankDeficient(kappa=2.0), [2 * epsilon], [1, 2, -3])
    assert min(stationarity.grad_f_norms(closure, xs, ys)) > 10 * epsilon
    stationarity.phi_to_f(with_noise(closure, xs, ys, sigma), ys, 1, 0.5, epsilon, sigma)
    norm_x, norm_y = stationarity.grad_f_norms(closure, xs, ys)
    assert norm_x <= (1 + math.sqrt(2)) * epsilon
    assert norm_y <= math.sqrt(2) * epsilon


@pytest.mark.parametrize("sigma", [0, 0.01])
def test_from_f_to_phi_reaches_the_proximal_point(sigma):
    _, xs, ys = at(None, [1.0], [1.0])
    (x,), (y,) = xs, ys

    def closure():
        return x @ y - y @ y / 2

    noisy = with_noise(closure, xs, ys, sigma) if sigma else closure
    stationarity.f_to_phi(noisy, xs, ys, 1, 1, 0.02, sigma)
    assert x.item() == pytest.approx(2 / 3, abs=0.02)  # It minimises x²/2 + (x − 1)².
    with pytest.raises(ValueError, match="max_steps"):
        stationarity.f_to_phi(closure, xs, ys, 1, 0.01, 1e-3, sigma=1)


@pytest.mark.parametrize("problem", [Quadratic(kappa=7.0), RankDeficient(kappa=7.0), Sine()])
def test_constants_hold_at_random_points(problem):
    torch.manual_seed(0)
    (l, mu), size = problem.smoothness_and_pl(), len(problem.start(0)[1])
    x, y = 3 * torch.randn(5000, 1).double(), 3 * torch.randn(5000, size).double()
    slope = torch.vmap(torch.func.grad(problem.value, 1))(x, y)
    gap = torch.vmap(problem.primal)(x) - torch.vmap(problem.value)(x, y)
    assert (gap >= 0).all()
    assert (slope.square().sum(1) >= 2 * mu * gap * (1 - 1e-9)).all()
    hessian = torch.vmap(torch.func.jacrev(torch.func.grad(problem.value, (0, 1)), (0, 1)))(x, y)
    norms = [torch.linalg.matrix_norm(block, 2).max() for row in hessian for block in row]
    assert 0.9 * l < max(norms) <= l * (1 + 1e-9)
    assert torch.linalg.matrix_rank(hessian[1][1][0]) == min(size, 2)


def test_quadratic_gap_is_the_difference_of_best_responses():
    problem, centre = Quadratic(kappa=3.0), torch.tensor([0.4])
    x, y = torch.tensor([1.0]), torch.tensor([0.5, -1.0])
    tries = torch.linspace(-3, 3, 6001)[:, None]
    lowest = (torch.vmap(problem.value, (0, None))(tries, y) + (tries - centre)[:, 0] ** 2).min()
    expected = problem.primal(x) + 0.6**2 - lowest
    assert problem.proximal_gap(x, y, centre, 1.0).item() == pytest.approx(
        expected.item(), abs=1e-5
    )
