import functools

import numpy as np
import pytest

from ncpl.engine import Batch, Training
from ncpl.optim import rules
from ncpl.paper import exact, theorems
from ncpl.problems.separating import Separating
from ncpl.problems.sine import Sine

STEPS = {"tau1": 0.1, "tau2": 0.6}
SMOOTH = STEPS | {"p": 2.0, "beta": 0.3}


def sampled(rule, measure, sigma, seeds, steps):
    """Return each seed's mean over t < T, from the engine."""
    problem = functools.partial(Separating, kappa=3.0, sigma=sigma)
    batch = Batch(problem, [rule] * seeds, list(range(seeds)), steps, shared_batch=False)
    training = Training(batch)
    training.run()
    means = []
    for history in (training.result(run).history for run in range(seeds)):
        of_f = history["exact_grad_x_norm"] ** 2 + 3 * history["exact_grad_y_norm"] ** 2
        means.append((of_f if measure == "f" else history["grad_phi_norm"] ** 2)[:-1].mean())
    return np.array(means)


@pytest.mark.parametrize(
    ("rule", "measure"), [(rules.AGDARule(**STEPS), "phi"), (rules.SmoothedAGDARule(**SMOOTH), "f")]
)
def test_the_exact_error_is_the_mean_of_sampled_runs(rule, measure):
    quiet, noisy = (
        exact.mean_square(Separating(kappa=3.0, sigma=sigma), rule, 45, measure) for sigma in (0, 3)
    )
    assert quiet == pytest.approx(sampled(rule, measure, 0, 1, 45)[0], rel=1e-12)
    runs = sampled(rule, measure, 3, 200, 45)
    error = runs.std() / len(runs) ** 0.5
    assert abs(noisy - runs.mean()) < 3 * error
    assert noisy - quiet > 15 * error  # So a wrong share of the noise would show.


def test_the_error_keeps_its_digits_where_float64_has_none():
    """x stays, so ‖∇f‖² = 1 + 3exp(−2τ₂t), though 1 − τ₂ rounds to 1."""
    rule = rules.AGDARule(tau1=1e-40, tau2=1e-18)
    found = exact.mean_square(Separating(kappa=1 + 1e-12), rule, 10**18, "f")
    assert found == pytest.approx(1 + 3 * (1 - np.exp(-2)) / 2, rel=1e-9)


def test_what_is_not_linear_is_refused():
    with pytest.raises(ValueError, match="quadratic problem"):
        exact.mean_square(Sine(), rules.AGDARule(**STEPS), 4, "f")
    with pytest.raises(ValueError, match="one gradient"):
        exact.mean_square(Separating(), rules.MultiGDARule(**STEPS), 4, "f")


@pytest.mark.parametrize(("method", "measure"), [("agda", "phi"), ("smoothed_agda", "f")])
def test_standing_still_breaks_a_bound_that_the_method_keeps(method, measure):
    problem, steps = theorems.quadratic("quadratic", 2.0, 1.0), 2**64
    still = rules.AGDARule(**STEPS).with_values(tau1=0.0, tau2=0.0)
    moving = theorems.mean_square("quadratic", 2.0, 1.0, method, steps)
    bound = theorems.bound(problem, method, steps)
    assert moving < bound < exact.mean_square(problem, still, steps, measure) / 10
