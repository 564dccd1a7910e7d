"""What the theorems' stepsizes achieve, and what the theorems promise. Imports torch."""

import functools

import torch

from ncpl.optim import rules, theory
from ncpl.paper import exact
from ncpl.problems.analytic import Analytic
from ncpl.problems.quadratic import Quadratic
from ncpl.problems.rank_deficient import RankDeficient
from ncpl.problems.separating import Separating

_PROBLEMS = {"quadratic": Quadratic, "rank_deficient": RankDeficient, "separating": Separating}
_METHODS = {"agda": (rules.AGDARule, "phi"), "smoothed_agda": (rules.SmoothedAGDARule, "f")}


def quadratic(name: str, kappa: float, sigma: float) -> Analytic:
    """Return one of the quadratic problems."""
    problem: Analytic = _PROBLEMS[name](kappa=kappa, sigma=sigma)
    return problem


@functools.cache
def mean_square(name: str, kappa: float, sigma: float, method: str, steps: int) -> float:
    """Return the exact value of what a method's theorem bounds, under the theorem's stepsizes."""
    problem, (rule, measure) = quadratic(name, kappa, sigma), _METHODS[method]
    known = problem.constants()
    settings = theory.STEPSIZES[rule](known["l"], known["mu"], sigma, known["delta"], steps)
    return exact.mean_square(problem, rule(**settings), steps, measure)


def bound(problem: Analytic, method: str, steps: int) -> float:
    """Return a method's bound after some steps, which for Catalyst-AGDA are outer steps."""
    known = problem.constants()
    l, mu, sigma, delta, a0 = (known[name] for name in ("l", "mu", "sigma", "delta", "a0"))
    if method == "agda":
        return theory.agda_bound(l, mu, sigma, delta, steps, a0)
    if method == "catalyst_agda":
        return theory.catalyst_agda_bound(l, delta, steps, a0)
    x, y = problem.start(0)
    gap = problem.proximal_gap(x, y, x, l)
    assert isinstance(gap, torch.Tensor)
    return theory.smoothed_agda_bound(l, mu, sigma, delta, steps, 2 * float(gap))
