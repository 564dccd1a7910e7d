import pytest
import torch

from ncpl.problems.quadratic import Quadratic
from ncpl.problems.rank_deficient import RankDeficient
from ncpl.problems.separating import Separating
from ncpl.problems.sine import Sine


@pytest.mark.parametrize(
    "problem", [Quadratic(kappa=7.0), RankDeficient(kappa=7.0), Separating(kappa=7.0), Sine()]
)
def test_constants_hold_at_random_points_and_are_tight(problem):
    torch.manual_seed(0)
    (l, mu), size = problem.smoothness_and_pl(), len(problem.start(0)[1])
    x, y = (
        3 * torch.randn(5000, len(problem.start(0)[0])).double(),
        3 * torch.randn(5000, size).double(),
    )
    slope = torch.vmap(torch.func.grad(problem.value, 1))(x, y)
    gap = torch.vmap(problem.primal)(x) - torch.vmap(problem.value)(x, y)
    assert (gap >= 0).all()
    assert mu * (1 - 1e-9) <= (slope.square().sum(1) / (2 * gap)).min() < 1.05 * mu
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


def test_separating_gap_is_the_difference_of_best_responses():
    problem, centre = Separating(kappa=3.0), torch.tensor([0.4, -0.2])
    x, y = torch.tensor([1.0, 0.7]), torch.tensor([0.5, -1.0])
    tries = torch.cartesian_prod(*[torch.linspace(-1, 1, 401)] * 2)
    pulled = torch.vmap(problem.value, (0, None))(tries, y) + (tries - centre).square().sum(1)
    expected = problem.primal(x) + (x - centre).square().sum() - pulled.min()
    assert problem.proximal_gap(x, y, centre, 1.0).item() == pytest.approx(
        expected.item(), abs=1e-4
    )
