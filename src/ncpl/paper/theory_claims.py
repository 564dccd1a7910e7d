"""The paper's claims on rates and bounds."""

import math
from collections.abc import Iterator

from ncpl.paper import bounds, noise, rates
from ncpl.paper.finding import Finding
from ncpl.report import verdicts
from ncpl.report.catalogue import Catalogue
from ncpl.report.names import method_name, problem_name
from ncpl.report.verdicts import EXPONENT_MARGIN, Estimate
from ncpl.store import Run

_PAIR = ("agda", "smoothed_agda")
_GROWTH = {1.0: "κ", 2.0: "κ²", 4.0: "κ⁴"}
_SLACK, _DIFFERENCE = "stated minus fitted exponent", "difference of fitted exponents"
_BOUND_NOTES = {"smoothed_agda": "with the constants of its proof"}

#: A cost for each κ.
Costs = dict[float, float]


def theory_findings(catalogue: Catalogue) -> Iterator[Finding]:
    """Yield the findings on rates and bounds, with or without runs to judge them."""
    yield from _table_1(catalogue)
    yield from _tuned(catalogue)
    yield from _table_2(catalogue)
    yield from _bounds(catalogue)


def _table_1(catalogue: Catalogue) -> Iterator[Finding]:
    runs = {method: rates.rate_runs(catalogue, method, "theorem") for method in _PAIR}
    costs = {method: rates.cost_by_kappa(runs[method]) for method in _PAIR}
    for method in _PAIR:
        stated = rates.TABLE_1[method]
        yield Finding(
            f"Quadratic: {method_name(method)}'s cost grows at most like {_GROWTH[stated]}",
            bounds.SOURCES[method],
            "either",
            _SLACK,
            _slack(costs[method], stated),
            -EXPONENT_MARGIN,
            tuple(runs[method]),
            check=True,
        )
    yield Finding(
        "Quadratic: Smoothed-AGDA scales better in κ than AGDA, with the theorems' stepsizes",
        "Table 1",
        "either",
        _DIFFERENCE,
        _advantage(*costs.values()),
        EXPONENT_MARGIN,
        tuple(run for own in runs.values() for run in own),
        check=True,
    )


def _tuned(catalogue: Catalogue) -> Iterator[Finding]:
    for problem in rates.TUNED_PROBLEMS:
        runs = [rates.rate_runs(catalogue, method, "given", problem) for method in _PAIR]
        yield Finding(
            f"{problem_name(problem)}: Smoothed-AGDA scales better in κ than AGDA, "
            "with tuned stepsizes",
            "our question",
            "either",
            _DIFFERENCE,
            _advantage(*map(rates.cost_by_kappa, runs)),
            EXPONENT_MARGIN,
            tuple(run for own in runs for run in own),
        )


def _table_2(catalogue: Catalogue) -> Iterator[Finding]:
    found = noise.noisy_rates(catalogue)
    costs: dict[str, Costs] = {method: {} for method in _PAIR}
    for method in _PAIR:
        name, stated = method_name(method), noise.TABLE_2[method]
        runs: tuple[Run, ...] = ()
        pace, note = Estimate(), ""
        if rate := found.get(method):
            runs, pace = tuple(rate.runs), _exactly(-float(rate.slopes()[-1]))
            note = f"at κ = {rate.kappa:g}, σ = {rate.sigma:g}, {rate.onset_text()}"
            costs[method] = dict(zip(noise.KAPPAS, rate.sample_constants(), strict=True))
        yield Finding(
            f"Noisy quadratic: {name}'s error falls like T^(−1/4)",
            "Table 2",
            "either",
            "exponent of 1/T at T = 2⁸⁰",
            pace,
            -noise.SLOPE - noise.SLOPE_MARGIN,
            runs,
            note=note,
        )
        yield Finding(
            f"Noisy quadratic: {name} needs samples that grow no faster than {_GROWTH[stated]}",
            "Table 2",
            "either",
            _SLACK,
            _slack(costs[method], stated),
            -EXPONENT_MARGIN,
            runs,
        )
    yield Finding(
        "Noisy quadratic: Smoothed-AGDA's samples scale better in κ than AGDA's",
        "Table 2",
        "either",
        _DIFFERENCE,
        _advantage(*costs.values()),
        EXPONENT_MARGIN,
        tuple(run for rate in found.values() for run in rate.runs),
        note="each with its own theorem's stepsizes and measure",
    )


def _bounds(catalogue: Catalogue) -> Iterator[Finding]:
    for method, source in bounds.SOURCES.items():
        checks = bounds.checks(catalogue, method)
        margins = [margin for check in checks for margin in check.margins()]
        yield Finding(
            f"Quadratics: {method_name(method)} stays within its bound",
            source,
            "either",
            "fewest decades to spare, where standing still would break it",
            _exactly(min(margins), len(margins)) if margins else Estimate(),
            0.0,
            tuple(run for check in checks for run in check.runs),
            note=_BOUND_NOTES.get(method, ""),
        )


def _slack(costs: Costs, stated: float) -> Estimate:
    return verdicts.exponent(list(costs), [kappa**stated / cost for kappa, cost in costs.items()])


def _advantage(plain: Costs, smoothed: Costs) -> Estimate:
    kappas = [kappa for kappa in plain if kappa in smoothed]
    return verdicts.exponent(kappas, [plain[kappa] / smoothed[kappa] for kappa in kappas])


def _exactly(value: float, count: int = 1) -> Estimate:
    return Estimate(value, value, value, count, confident=not math.isnan(value))
