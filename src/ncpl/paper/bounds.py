"""The theorems' bounds against what happens, where a method that stood still would break them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ncpl.paper import noise, rates
from ncpl.report.catalogue import Catalogue
from ncpl.store import Run, ranking

SOURCES = {"agda": "Theorem 1", "smoothed_agda": "Theorem 2", "catalyst_agda": "Appendix D"}
#: A bound counts as tested only where it lies this many times below the starting error.
WELL_BELOW = 10
_PROBLEMS = ("quadratic", "rank_deficient", "separating")


@dataclass(frozen=True)
class Check:
    """What a theorem bounds, and its bound, at some lengths T."""

    problem: str
    kappa: float
    sigma: float
    lengths: list[int]
    measured: list[float]
    bounds: list[float]
    #: The value at the start, which a method that never moved would score at every T.
    start: float
    #: The runs that were measured; none if the values are exact.
    runs: tuple[Run, ...] = ()

    def margins(self) -> list[float]:
        """Return the decades to spare at each T where the bound is a real test, or is broken."""
        return [
            math.log10(bound) - math.log10(value) if value else math.inf
            for value, bound in zip(self.measured, self.bounds, strict=True)
            if bound * WELL_BELOW <= self.start or value > bound
        ]


def checks(catalogue: Catalogue, method: str) -> list[Check]:
    """Return the checks of a method's bound that could have failed, or did."""
    if method == "catalyst_agda":
        found = [catalyst_check(run) for run in _catalyst_runs(catalogue)]
    else:
        found = [*_exact_checks(catalogue, method), *_sampled_checks(catalogue, method)]
    return [check for check in found if check.margins()]


def sampled_check(runs: list[Run]) -> Check:
    """Check runs of AGDA or Smoothed-AGDA on one problem, with the mean over seeds at each T."""
    by_length = ranking.group(runs, lambda run: int(run.config["steps"]))
    measured = {steps: rates.mean_square(by_length[steps]) for steps in sorted(by_length)}
    start = float(rates.squares(runs[0]).iloc[0])
    return _check(_problem_of(runs[0]), runs[0].optimizer, measured, start, runs)


def catalyst_check(run: Run) -> Check:
    """Check the outer iterates of a Catalyst-AGDA run that recorded every step."""
    squares = rates.squares(run).to_numpy()
    # A step tests the point where it starts, so the count rises one row after an outer iterate.
    sums = np.cumsum(squares[:-1][np.diff(run.history["outer_steps"]) > 0])
    lengths = np.unique(np.geomspace(1, len(sums), 12).round()).tolist() if len(sums) else []
    measured = {steps: float(sums[steps - 1]) / steps for steps in map(int, lengths)}
    return _check(_problem_of(run), run.optimizer, measured, float(squares[0]), [run])


def _exact_checks(catalogue: Catalogue, method: str) -> Iterator[Check]:
    if rate := noise.noisy_rates(catalogue).get(method):
        from ncpl.paper import theorems  # Imports torch, which no other figure needs.

        for name in ("quadratic", "separating"):
            problem = name, rate.kappa, rate.sigma
            measured = {T: theorems.mean_square(*problem, method, T) for T in noise.LENGTHS[2::4]}
            yield _check(problem, method, measured, theorems.mean_square(*problem, method, 1), [])


def _sampled_checks(catalogue: Catalogue, method: str) -> Iterator[Check]:
    runs = [run for name in _PROBLEMS for run in rates.theorem_runs(catalogue, name, method)]
    return map(sampled_check, ranking.group(runs, _problem_of).values())


def _catalyst_runs(catalogue: Catalogue) -> list[Run]:
    """Return the runs that meet the theorem's terms, which fix β and leave the stepsizes free."""
    free = {
        "problem.kappa",
        *(f"optimizer.{k}" for k in ("tau1", "tau2", "stepsizes", "max_inner")),
    }
    return [
        run
        for name in _PROBLEMS
        for run in catalogue.of(name, None, "catalyst_agda")
        if run.departures.keys() <= free
        and run.summary.get("inner_cap_hits") == 0
        and run.config["rows"] >= run.config["steps"]
        and "outer_steps" in run.history
    ]


def _problem_of(run: Run) -> tuple[str, float, float]:
    return run.problem, run.config["problem"]["kappa"], run.config["problem"]["sigma"]


def _check(
    problem: tuple[str, float, float],
    method: str,
    measured: dict[int, float],
    start: float,
    runs: list[Run],
) -> Check:
    from ncpl.paper import theorems  # Imports torch, which no other figure needs.

    bounds = [theorems.bound(theorems.quadratic(*problem), method, steps) for steps in measured]
    return Check(*problem, list(measured), list(measured.values()), bounds, start, tuple(runs))
