"""The figures of ``experiment=theory``: Table 1, Table 2, and the theorems' bounds."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ncpl.paper import bounds, noise, rates, tuned_noise, verdicts
from ncpl.report import names
from ncpl.report.figures import style
from ncpl.report.figures.curves import join
from ncpl.report.figures.legends import key, legend
from ncpl.report.figures.plot import Plot
from ncpl.report.runs.catalogue import Catalogue
from ncpl.store import Run

_ARGUMENTS = "-m experiment=theory"
_PART_DASHES = {"whole": "-", "start": "--", "noise": ":"}
_PART_COLOURS = {"start": "#332288", "noise": "#CC6677"}
_PROBLEM_COLOURS = {"quadratic": "#332288", "rank_deficient": "#44AA99", "separating": "#CC6677"}


def theory_plots(catalogue: Catalogue) -> Iterator[Plot]:
    """Yield the figures for which the store has runs."""
    panels = [
        [own for method in rates.TABLE_1 if (own := rates.rate_runs(catalogue, method, kind, name))]
        for name, kind in rates.COMPARISONS
    ]
    if runs := [run for panel in panels for own in panel for run in own]:
        note = (
            f"Without noise, until the distance has shrunk by {rates.EPSILON:g}. Each label gives "
            "the fitted exponent of κ, with Table 1's in brackets. Circles come from the spectral "
            "radius of one step, squares from whole runs; tuned is the best stored setting at each "
            "κ. Table 1 gives worst-case upper bounds, so a smaller exponent does not contradict "
            "it, and it omits the Catalysts' logarithms. On the right, Φ itself flattens like 1/κ."
        )
        title, draw = "Table 1: cost against κ", partial(_draw_costs, panels)
        yield Plot("theory", title, note, runs, _ARGUMENTS, 3.8, draw, all(panels))

    noisy = list(noise.noisy_rates(catalogue).values())
    noisy_runs = [run for rate in noisy for run in rate.runs]
    checks = {method: bounds.checks(catalogue, method) for method in bounds.SOURCES}
    if any(checks.values()):
        note = (
            "The fewest decades by which a bound exceeds the error, over the T at which a method "
            "that stood still would break it tenfold; the noise's term is tested at every T. Below "
            "zero a bound would be broken. Lines without markers are exact expectations up to "
            "T = 2¹⁰⁰, and markers are runs. Theorem 2's constants are those of its proof."
        )
        runs = noisy_runs + [run for own in checks.values() for c in own for run in c.runs]
        title, draw = "The margins of the theorems' bounds", partial(_draw_margins, checks)
        yield Plot("theory_bounds", title, note, runs, _ARGUMENTS, 3.7, draw, all(checks.values()))

    if noisy:
        note = (
            "The quadratic, with each theorem's stepsizes for each T. The squared error is what "
            "the theorem bounds: the mean over t < T of ‖∇Φ‖² for AGDA, and of ‖∇ₓf‖² + κ‖∇ᵧf‖² "
            "for Smoothed-AGDA. It is the sum of the two solid lines, which are exact."
        )
        title, draw = "Table 2: the two parts of the error", partial(_draw_parts, noisy)
        complete = len(noisy) == len(noise.TABLE_2)
        yield Plot("theory_noise", title, note, noisy_runs, _ARGUMENTS, 2.8, draw, complete)
        note = (
            f"Exact errors at σ = {tuned_noise.SIGMA:g}, with the best settings found for each "
            f"method, T and κ. The lines go from pale to dark as κ takes the values "
            f"{', '.join(f'{kappa:g}' for kappa in tuned_noise.KAPPAS)}. "
            "The grey line marks the ε for which samples are counted."
        )
        title = "Both methods tuned under noise"
        yield Plot("theory_tuned", title, note, noisy_runs, _ARGUMENTS, 4.6, _draw_tuned)


def _draw_costs(panels: list[list[list[Run]]], figure: Figure) -> pd.DataFrame:
    tables = []
    for axes, title, panel in zip(
        figure.subplots(1, 3), rates.COMPARISONS.values(), panels, strict=True
    ):
        tables += [_against_kappa(axes, runs).assign(panel=title) for runs in panel]
        _finish(axes, title, "κ", "gradient calls")
    return join(tables)


def _against_kappa(axes: Axes, runs: list[Run]) -> pd.DataFrame:
    method, costs = runs[0].optimizer, rates.cost_by_kappa(runs)
    kappas, values, stated = list(costs), list(costs.values()), rates.TABLE_1[method]
    fit = verdicts.exponent(kappas, values)
    fitted = f"{fit.effect:.2f}" if fit.count else "no fit"
    label = f"{names.method_name(method)}: {fitted} ({stated:g})"
    if missed := [f"{kappa:g}" for kappa in kappas if math.isinf(costs[kappa])]:
        label += f"\nnot reached at κ = {', '.join(missed)}"
    marker = "s" if method.startswith("catalyst") else "o"
    axes.plot(kappas, values, marker=marker, ms=3, label=label, **style.line(method))
    columns = {"x": kappas, "y": values, "fitted": fit.effect, "stated": stated}
    return pd.DataFrame({"series": method, **columns})


def _draw_margins(checks: dict[str, list[bounds.Check]], figure: Figure) -> pd.DataFrame:
    tables = []
    for axes, (method, own) in zip(figure.subplots(1, 3, sharey=True), checks.items(), strict=True):
        for label in dict.fromkeys(map(_series, own)):
            series = [check for check in own if _series(check) == label]
            first = series[0]
            points = [(check.kappa, min(check.margins())) for check in series]
            curve = pd.DataFrame(points, columns=["x", "y"]).groupby("x", as_index=False).min()
            look: dict[str, Any] = {"color": _PROBLEM_COLOURS[first.problem]}
            look["linestyle"] = _PART_DASHES[first.part] if first.sigma or first.runs else "-."
            axes.plot(curve.x, curve.y, label=label, marker="o" if first.runs else "", ms=3, **look)
            tables.append(curve.assign(panel=bounds.SOURCES[method], series=label))
        title = f"{bounds.SOURCES[method]}: {names.method_name(method)}"
        if own:
            axes.axhline(0, color="black", linewidth=0.6)
        _finish(axes, title, "κ", "decades to spare", yscale="linear")
    return join(tables)


def _series(check: bounds.Check) -> str:
    label = f"{names.problem_name(check.problem).split()[0]}, "
    if check.part != "whole":
        return f"{label}the {check.part}'s part"
    return f"{label}σ = {check.sigma:g}" + (", runs" if check.runs else "")


def _draw_parts(noisy: list[noise.NoisyRate], figure: Figure) -> pd.DataFrame:
    tables, lengths = [], np.array(noise.LENGTHS, float)
    panels = figure.subplots(1, len(noisy), sharey=True, squeeze=False)[0]
    for axes, rate in zip(panels, noisy, strict=True):
        sampled = {steps: error**2 for steps, error in rate.sampled().items()}
        curves: dict[str, tuple[Any, Any, dict[str, Any]]] = {}
        for (part, colour), error, term in zip(
            _PART_COLOURS.items(), rate.parts(rate.kappa), rate.terms(), strict=True
        ):
            curves[f"the {part}'s part"] = lengths, error, {"color": colour}
            curves[f"the {part}'s term in the bound"] = lengths, term, {"color": colour, "ls": "--"}
        circles = {"color": "black", "ls": "", "marker": "o", "ms": 4, "mfc": "none"}
        curves["sampled runs"] = list(sampled), list(sampled.values()), circles
        for label, (x, y, look) in curves.items():
            axes.plot(x, y, label=label, **look)
            tables.append(pd.DataFrame({"panel": rate.method, "series": label, "x": x, "y": y}))
        title = f"{names.method_name(rate.method)}, κ = {rate.kappa:g}, σ = {rate.sigma:g}"
        _finish(axes, title, "T", "squared error", own_legend=False)
    legend(figure, panels[0].lines, 3)
    return join(tables)


def _draw_tuned(figure: Figure) -> pd.DataFrame:
    tables, lengths = [], np.array(tuned_noise.LENGTHS, float)
    shades = np.linspace(0.3, 1, len(tuned_noise.KAPPAS))
    panels = figure.subplots(2, len(tuned_noise.GOALS))
    for axes, case in zip(panels.flat, tuned_noise.CASES, strict=True):
        for method in noise.TABLE_2:
            look = style.line(method) | {"linestyle": "-" if method == "agda" else "--"}
            for kappa, shade in zip(tuned_noise.KAPPAS, shades, strict=True):
                errors = case.errors(method, kappa)
                axes.plot(lengths, errors, alpha=shade, **look)
                about = vars(case) | {"series": method, "kappa": kappa}
                tables.append(pd.DataFrame(about | {"x": lengths, "y": errors}))
        axes.axhline(tuned_noise.EPSILON, color="0.5", linewidth=0.6)
        _finish(axes, names.problem_name(case.problem), "T", case.goal, own_legend=False)
    dashes = zip(noise.TABLE_2, ("-", "--"), strict=True)
    legend(figure, [key(m, names.method_name(m), linestyle=own) for m, own in dashes], 2)
    return join(tables)


def _finish(
    axes: Axes, title: str, xlabel: str, ylabel: str, yscale: str = "log", own_legend: bool = True
) -> None:
    """Give a panel its words, logarithmic axes and a legend below, or hide it if it is empty."""
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_axis_off()
        return
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xscale="log", yscale=yscale)
    if own_legend:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize=7, handlelength=2.2)
