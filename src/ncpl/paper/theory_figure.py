"""The figures of ``experiment=theory``: Table 1, Table 2, and the theorems' bounds."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ncpl.paper import bounds, noise, rates
from ncpl.report import names, style, verdicts
from ncpl.report.catalogue import Catalogue
from ncpl.report.drawing import Plot, join
from ncpl.store import Run

_ARGUMENTS = "-m experiment=theory"
_STEPSIZES = {"theorem": "the theorems' stepsizes", "given": "tuned"}
_COST_PANELS = [("quadratic", "theorem"), *((name, "given") for name in rates.TUNED_PROBLEMS)]
_PROBLEM_COLOURS = {"quadratic": "#332288", "rank_deficient": "#44AA99", "separating": "#CC6677"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def theory_plots(catalogue: Catalogue) -> Iterator[Plot]:
    """Yield the figures for which the store has runs."""
    panels = [
        [own for method in rates.TABLE_1 if (own := rates.rate_runs(catalogue, method, kind, name))]
        for name, kind in _COST_PANELS
    ]
    if runs := [run for panel in panels for own in panel for run in own]:
        note = (
            f"Without noise, until the distance has shrunk by {rates.EPSILON:g}. Each label gives "
            "the fitted exponent of κ, with Table 1's in brackets. Circles come from the spectral "
            "radius of one step, squares from whole runs; tuned is the best stored setting at each "
            "κ. Table 1 gives worst-case upper bounds, so a smaller exponent does not contradict "
            "it. Catalyst's cost has further logarithmic factors, which weigh heavily at small κ."
        )
        title, draw = "Table 1: cost against κ", partial(_draw_costs, panels)
        yield Plot("theory", title, note, runs, _ARGUMENTS, 3.8, draw, all(panels))

    noisy = list(noise.noisy_rates(catalogue).values())
    noisy_runs = [run for rate in noisy for run in rate.runs]
    if noisy:
        note = (
            "The quadratic, with each theorem's stepsizes. Lines are exact expectations; circles "
            "are sampled runs. The error is the root of what the theorem bounds: the mean over "
            "t < T of ‖∇Φ‖² for AGDA, and of ‖∇ₓf‖² + κ‖∇ᵧf‖² for Smoothed-AGDA. Right: at "
            "T = 2⁸⁰, with the fitted exponent of κ, and Table 2's in brackets."
        )
        title, draw = "Table 2: the error under noise", partial(_draw_noise, noisy)
        complete = len(noisy) == len(noise.TABLE_2)
        yield Plot("theory_noise", title, note, noisy_runs, _ARGUMENTS, 3.2, draw, complete)

    checks = {method: bounds.checks(catalogue, method) for method in bounds.SOURCES}
    if any(checks.values()):
        note = (
            "What each theorem bounds (solid) and its bound (dashed), both divided by the value at "
            "the start. A method that stood still would stay on the black line, and break the "
            "bound. Theorem 2's constants are those of its proof."
        )
        runs = noisy_runs + [run for own in checks.values() for c in own for run in c.runs]
        title, draw = "The theorems' bounds", partial(_draw_bounds, checks)
        yield Plot("theory_bounds", title, note, runs, _ARGUMENTS, 3.5, draw, all(checks.values()))


def _draw_costs(panels: list[list[list[Run]]], figure: Figure) -> pd.DataFrame:
    tables = []
    for axes, (problem, kind), panel in zip(
        figure.subplots(1, 3), _COST_PANELS, panels, strict=True
    ):
        title = f"{names.problem_name(problem)}, {_STEPSIZES[kind]}"
        for runs in panel:
            method = runs[0].optimizer
            curve = _against_kappa(axes, method, rates.cost_by_kappa(runs), rates.TABLE_1[method])
            tables.append(curve.assign(panel=title))
        _finish(axes, title, "κ", "gradient calls")
    return join(tables)


def _against_kappa(
    axes: Axes, method: str, costs: dict[float, float], stated: float
) -> pd.DataFrame:
    kappas, values = list(costs), list(costs.values())
    fit = verdicts.exponent(kappas, values)
    fitted = f"{fit.effect:.2f}" if fit.count else "no fit"
    label = f"{names.method_name(method)}: {fitted} ({stated:g})"
    if missed := [f"{kappa:g}" for kappa in kappas if math.isinf(costs[kappa])]:
        label += f"\nnot reached at κ = {', '.join(missed)}"
    marker = "s" if method.startswith("catalyst") else "o"
    axes.plot(kappas, values, marker=marker, ms=3, label=label, **style.line(method))
    columns = {"x": kappas, "y": values, "fitted": fit.effect, "stated": stated}
    return pd.DataFrame({"series": method, **columns})


def _draw_noise(noisy: list[noise.NoisyRate], figure: Figure) -> pd.DataFrame:
    left, right = figure.subplots(1, 2)
    tables, lengths = [], np.array(noise.LENGTHS, float)
    for rate in noisy:
        method, errors, sampled = rate.method, rate.errors(), rate.sampled()
        label = f"{names.method_name(method)}, κ = {rate.kappa:g}, σ = {rate.sigma:g}"
        left.plot(
            lengths, errors, label=f"{label}: slope −¼ {rate.onset_text()}", **style.line(method)
        )
        colour = style.line(method)["color"]
        left.plot(list(sampled), list(sampled.values()), "o", ms=4, mfc="none", color=colour)
        constants = dict(zip(noise.KAPPAS, rate.sample_constants(), strict=True))
        curves = {
            "exact error against T": pd.DataFrame({"x": lengths, "y": errors}),
            "sampled error against T": pd.DataFrame({"x": sampled.keys(), "y": sampled.values()}),
            "samples against κ": _against_kappa(right, method, constants, noise.TABLE_2[method]),
        }
        tables += [curve.assign(series=method, panel=panel) for panel, curve in curves.items()]
    _finish(left, "Error against T", "T", "error")
    _finish(right, "Steps needed for an error ε", "κ", "T · ε⁴")
    return join(tables)


def _draw_bounds(checks: dict[str, list[bounds.Check]], figure: Figure) -> pd.DataFrame:
    tables = []
    for axes, (method, own) in zip(figure.subplots(1, 3), checks.items(), strict=True):
        for check in own:
            lengths = np.array(check.lengths, float)
            how = "runs" if check.runs else "exact"
            label = f"{names.problem_name(check.problem).split()[0]}, "
            label += f"κ = {check.kappa:g}, σ = {check.sigma:g}, {how}"
            look: dict[str, Any] = {"color": _PROBLEM_COLOURS[check.problem], "ms": 2.5}
            look["marker"] = "o" if check.runs else ""
            axes.plot(lengths, np.divide(check.measured, check.start), label=label, **look)
            axes.plot(lengths, np.divide(check.bounds, check.start), "--", linewidth=0.8, **look)
            columns = {
                "x": lengths,
                "y": check.measured,
                "bound": check.bounds,
                "start": check.start,
            }
            tables.append(
                pd.DataFrame({"panel": bounds.SOURCES[method], "series": label, **columns})
            )
        if own:
            axes.axhline(1, color="black", linewidth=0.6)
        title = f"{bounds.SOURCES[method]}: {names.method_name(method)}"
        steps = "T, in outer steps" if method == "catalyst_agda" else "T"
        _finish(axes, title, steps, "relative to the start")
    return join(tables)


def _finish(axes: Axes, title: str, xlabel: str, ylabel: str) -> None:
    """Give a panel its words, logarithmic axes and a legend below, or hide it if it is empty."""
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_axis_off()
        return
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xscale="log", yscale="log")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize=7, handlelength=1.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=7))
        axis.set_major_formatter(FuncFormatter(_power))
        axis.set_minor_formatter(NullFormatter())


def _power(value: float, _: object) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)
