"""The paper's claims on rates and bounds."""

from collections.abc import Iterator

from ncpl.paper import rates
from ncpl.paper.finding import Finding
from ncpl.report import verdicts
from ncpl.report.catalogue import Catalogue
from ncpl.report.names import method_name
from ncpl.report.verdicts import EXPONENT_MARGIN


def theory_findings(catalogue: Catalogue) -> Iterator[Finding]:
    """Yield the findings on rates, with or without runs to judge them."""
    methods = ("agda", "smoothed_agda")
    runs = {(m, s): rates.rate_runs(catalogue, m, s) for m in methods for s in ("theorem", "given")}
    costs = {key: rates.cost_by_kappa(found) for key, found in runs.items()}
    for method, source in zip(methods, ("Theorem 1", "Theorem 2"), strict=True):
        cost, bound = costs[method, "theorem"], rates.TABLE_1[method]
        slack = verdicts.exponent(
            list(cost), [kappa**bound / calls for kappa, calls in cost.items()]
        )
        growth = "κ²" if bound == 2 else "κ"
        yield Finding(
            f"Quadratic: {method_name(method)}'s cost grows at most like {growth}",
            source,
            "either",
            "stated minus fitted exponent",
            slack,
            -EXPONENT_MARGIN,
            tuple(runs[method, "theorem"]),
        )
    for stepsizes, words, source in (
        ("theorem", "the theorems'", "Table 1"),
        ("given", "tuned", "our question"),
    ):
        plain, smoothed = (costs[method, stepsizes] for method in methods)
        kappas = [kappa for kappa in plain if kappa in smoothed]
        yield Finding(
            f"Quadratic: Smoothed-AGDA scales better in κ than AGDA, with {words} stepsizes",
            source,
            "either",
            "difference of fitted exponents",
            verdicts.exponent(kappas, [plain[kappa] / smoothed[kappa] for kappa in kappas]),
            EXPONENT_MARGIN,
            tuple(run for method in methods for run in runs[method, stepsizes]),
        )
