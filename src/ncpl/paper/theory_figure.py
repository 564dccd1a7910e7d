"""The figure of ``experiment=theory``: Tables 1 and 2, and Theorem 1's bound, against runs."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ncpl.paper import rates
from ncpl.report import names, style, verdicts
from ncpl.report.catalogue import Catalogue
from ncpl.report.drawing import Plot, join
from ncpl.store import Run, ranking

_STEPSIZES = {"theorem": "the theorems' stepsizes", "given": "tuned stepsizes"}
_PROBLEMS = {"quadratic": "o", "rank_deficient": "s", "sine": "^"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Series = dict[tuple[str, str], list[Run]]


def theory_plots(catalogue: Catalogue) -> Iterator[Plot]:
    """Yield the figure, if the store has a run for it."""
    exact = {(s, m): rates.rate_runs(catalogue, m, s) for s in _STEPSIZES for m in rates.TABLE_1}
    pairs = [(problem, "agda") for problem in _PROBLEMS] + [("quadratic", "smoothed_agda")]
    noisy = {pair: rates.noisy_runs(catalogue, *pair) for pair in pairs}
    if runs := [run for series in (exact, noisy) for own in series.values() for run in own]:
        seeds = len({run.seed for own in noisy.values() for run in own})
        yield Plot(
            "theory",
            "Complexity on problems with known constants",
            f"Top: noise-free quadratic, until the distance has shrunk by {rates.EPSILON:g}. "
            "Circles come from the spectral radius of one step, squares from whole runs; tuned is "
            f"the best of 24 settings. Bottom: protocol=text, mean over steps and {seeds} seeds. "
            "The error is the root of what each theorem bounds. The tables give worst-case upper "
            "bounds, so a smaller exponent of κ does not contradict them. Catalyst's cost has "
            "further logarithmic factors, which raise its fitted exponent at small κ.",
            runs,
            "-m experiment=theory",
            6.8,
            partial(_draw, exact, noisy),
            all(noisy.values()),
        )


def _draw(exact: Series, noisy: Series, figure: Figure) -> pd.DataFrame:
    top, (left, right) = grid = figure.subplots(2, 2)
    tables = []
    for axes, (stepsizes, words) in zip(top, _STEPSIZES.items(), strict=True):
        tables += [
            _costs(axes, runs) for (kind, _), runs in exact.items() if kind == stepsizes and runs
        ]
        axes.set(title=f"Cost against κ, with {words}", xlabel="κ", ylabel="gradient calls")
    for (problem, method), runs in noisy.items():
        lengths = dict(sorted(ranking.group(runs, lambda run: int(run.config["steps"])).items()))
        if runs and problem == "quadratic":
            tables.append(_errors(left, method, lengths))
        if runs and method == "agda":
            tables.append(_bound(right, problem, lengths))
    left.set(title="Error against T, under noise", xlabel="T", ylabel="error")
    right.set(title="Theorem 1: AGDA against its bound (dashed)", xlabel="T", ylabel="mean ‖∇Φ‖²")
    for axes in grid.flat:
        if not axes.lines:
            axes.set_axis_off()
            continue
        axes.set(xscale="log", yscale="log")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.19), fontsize=7)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(_power))
            axis.set_minor_formatter(NullFormatter())
        if math.log10(axes.get_ylim()[1] / axes.get_ylim()[0]) < 1.5:
            axes.yaxis.set_minor_formatter(
                FuncFormatter(lambda v, _: f"{v:.2g}" if f"{v:e}"[0] in "25" else "")
            )
    return join(tables)


def _power(value: float, _: object) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def _costs(axes: Axes, runs: list[Run]) -> pd.DataFrame:
    method, costs = runs[0].optimizer, rates.cost_by_kappa(runs)
    fit, stated = verdicts.exponent(list(costs), list(costs.values())), rates.TABLE_1[method]
    missed = sum(map(math.isinf, costs.values()))
    label = f"{names.method_name(method)}: exponent {fit.effect:.2f} (Table 1: {stated:g})"
    label += f", {missed} not reached" * bool(missed)
    marker = "s" if method.startswith("catalyst") else "o"
    axes.plot(
        list(costs), list(costs.values()), marker=marker, ms=3, label=label, **style.line(method)
    )
    panel = f"calls against kappa, {_STEPSIZES[runs[0].config['optimizer']['stepsizes']]}"
    columns = {"x": list(costs), "y": list(costs.values()), "fitted": fit.effect, "stated": stated}
    return pd.DataFrame({"panel": panel, "series": method, **columns})


def _errors(axes: Axes, method: str, lengths: dict[int, list[Run]]) -> pd.DataFrame:
    errors = [math.sqrt(rates.mean_square(runs)) for runs in lengths.values()]
    fit = verdicts.exponent(list(lengths), errors)
    label = f"{names.method_name(method)}: exponent {verdicts.signed(fit.effect)} (Table 2: −0.25)"
    axes.plot(list(lengths), errors, marker="o", ms=3, label=label, **style.line(method))
    columns = {"x": list(lengths), "y": errors, "fitted": fit.effect, "stated": -0.25}
    return pd.DataFrame({"panel": "error against T", "series": method, **columns})


def _bound(axes: Axes, problem: str, lengths: dict[int, list[Run]]) -> pd.DataFrame:
    from ncpl.optim.theory import agda_bound  # Imports torch, which no other figure needs.

    def bound(steps: int, runs: list[Run]) -> float:
        known = [runs[0].summary.get(name) or 0.0 for name in ("l", "mu", "sigma", "delta", "a0")]
        return (
            agda_bound(known[0], known[1], known[2], known[3], steps, known[4])
            if known[0]
            else math.nan
        )

    measured = [rates.mean_square(runs) for runs in lengths.values()]
    bounds = [bound(steps, runs) for steps, runs in lengths.items()]
    held = sum(value <= limit for value, limit in zip(measured, bounds, strict=True))
    look: dict[str, Any] = style.line("agda") | {"marker": _PROBLEMS[problem], "ms": 3.5}
    label = f"{names.problem_name(problem)}: within the bound at {held} of {len(lengths)} T"
    axes.plot(list(lengths), measured, label=label, **look)
    axes.plot(
        list(lengths), bounds, "--", color="0.5", linewidth=0.8, marker=look["marker"], ms=3.5
    )
    columns = {"x": list(lengths), "y": measured, "bound": bounds}
    return pd.DataFrame({"panel": "Theorem 1", "series": problem, **columns})
