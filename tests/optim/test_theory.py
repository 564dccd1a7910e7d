import math

import pytest
import torch

from ncpl.optim import rules, stationarity, theory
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
    # 24p/β = 307,200/τ₂ is the largest factor, and τ₂ = 1/24,000.
    descent = 9 / 10_000 + 50 * (8e-6 + 5 / 24_000**2)
    expected = 307_200 * 24_000 * descent + 168 * 0.02**2
    assert theory.smoothed_agda_bound(**noisy, b0=1) == pytest.approx(expected, rel=1e-12)
    assert theory.catalyst_agda_bound(l=2, delta=8, T=4, a0=1) == 79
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


def test_catalysts_own_cap_leaves_room_for_the_theorems_inner_loop():
    rule = rules.CatalystAGDARule(**theory.catalyst_agda(l=1, mu=0.1))
    proved = 9720 * math.log(754e4 * 264e4)  # The steps that shrink the gap by β, at κ = 10.
    steps, like = torch.tensor([10_000, int(proved), int(2 * proved)]), torch.zeros(())
    assert rule.at_cap(steps, rule.beta, like).tolist() == [False, False, True]
    assert rule.with_values(max_inner=10_000).at_cap(steps, rule.beta, like).all()
