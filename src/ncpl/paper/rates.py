"""What the runs on problems with known constants say about complexity."""

import math

import numpy as np
import pandas as pd

from ncpl.report.runs.catalogue import Catalogue
from ncpl.store import Run, ranking

#: The goal: to shrink the distance to the solution by this factor.
EPSILON = 1e-3
#: Table 1's exponents of κ, for ‖∇f‖ ≤ ε.
TABLE_1 = {
    "gda": 2.0,
    "multi_gda": 2.0,
    "agda": 2.0,
    "smoothed_agda": 1.0,
    "catalyst_agda": 1.0,
    "catalyst_eg": 0.5,
}
#: The powers of log κ that Table 1 leaves out, by method and stepsizes. Both Catalysts' inner loops
#: lengthen with log(1/β), where the theorems' β is a power of κ. Catalyst-EG's innermost loop adds
#: another logarithm (Zhang et al., Theorems 4.2 and 4.3), which is still there when β is tuned.
LOGARITHMS = {
    ("catalyst_agda", "theorem"): 1,
    ("catalyst_eg", "theorem"): 2,
    ("catalyst_eg", "given"): 1,
}
#: The problems on which tuned methods are compared.
TUNED_PROBLEMS = ("quadratic", "separating")
#: The problems and stepsizes with which all methods are compared, and their titles.
COMPARISONS = {
    ("quadratic", "theorem"): "Quadratic, the theorems' stepsizes",
    ("quadratic", "given"): "Quadratic, tuned",
    ("separating", "given"): "Separating quadratic, tuned",
}
#: Settings that make a method another than Table 1's.
_ADDITIONS = {
    f"optimizer.{key}" for key in ("schedule", "warmup", "decay", "clip", "weight_decay", "output")
}


def rate_runs(
    catalogue: Catalogue, method: str, stepsizes: str, problem: str = "quadratic"
) -> list[Run]:
    """Return a method's noise-free runs on a quadratic, with "theorem" or "given" stepsizes."""
    return [
        run
        for run in catalogue.of(problem, None, method)
        if run.config["optimizer"]["stepsizes"] == stepsizes
        and not run.config["problem"]["sigma"]
        and run.config["hardware"]["precision"] == "float64"
        and "problem.kappa" in run.departures
        and not run.departures.keys() & _ADDITIONS
        and (method == "multi_gda" or "optimizer.y_steps" not in run.departures)
        # A Catalyst run that is left at its theorem's β is no part of the tuning.
        and (stepsizes == "theorem" or run.config["optimizer"].get("beta", 1) is not None)
    ]


def cost_by_kappa(runs: list[Run]) -> dict[float, float]:
    """Return, for each κ, the fewest gradient calls with which any of the runs reaches ε."""
    groups = ranking.group(runs, lambda run: float(run.config["problem"]["kappa"]))
    return {kappa: min(map(calls_to_epsilon, groups[kappa])) for kappa in sorted(groups)}


def calls_to_epsilon(run: Run) -> float:
    """Return the cost of reaching ε: by the spectral radius if there is one, else as measured."""
    if run.status != "completed":
        return math.inf
    if (contraction := run.summary.get("contraction")) is not None:
        if contraction <= 0:
            return math.inf
        steps = 1.0 if contraction >= 1 else math.log(EPSILON) / math.log1p(-contraction)
        return steps * float(run.summary["gradient_calls"] or 0) / int(run.config["steps"])
    distance, calls = run.history["distance"].to_numpy(), run.history["gradient_calls"].to_numpy()
    last_far = np.flatnonzero(distance > EPSILON**2 * distance[0])[-1]  # The distance is squared.
    return float(calls[last_far + 1]) if last_far + 1 < len(calls) else math.inf


def theorem_runs(catalogue: Catalogue, problem: str, method: str) -> list[Run]:
    """Return the runs that follow a single-loop method's theorem in every setting."""
    return [
        run
        for run in catalogue.of(problem, None, method)
        if {key for key in run.departures if key.startswith("optimizer.")}
        == {"optimizer.stepsizes"}
        and run.status != "failed"
    ]


def squares(run: Run) -> pd.Series:
    """Return the curve that a theorem bounds: ‖∇ₓf‖² + κ‖∇ᵧf‖² for Smoothed-AGDA, else ‖∇Φ‖²."""
    history = run.history
    if run.optimizer != "smoothed_agda":
        return history["grad_phi_norm"] ** 2
    kappa = float(run.config["problem"]["kappa"])
    return history["exact_grad_x_norm"] ** 2 + kappa * history["exact_grad_y_norm"] ** 2


def mean_square(runs: list[Run]) -> float:
    """Return the mean of ``squares`` over the steps t < T and over seeds."""
    if any(run.status != "completed" for run in runs):
        return math.inf
    means = [np.average(squares(run)[:-1], weights=np.diff(run.history["step"])) for run in runs]
    return float(np.mean(means))
