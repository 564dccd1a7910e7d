"""The report, with the paper's figures, claims and ablations added."""

import dataclasses
import functools
from typing import Any

from ncpl.arena.report import ArenaReport
from ncpl.paper import tables
from ncpl.paper.ablations import ablations
from ncpl.paper.claims import findings
from ncpl.paper.experiments import PROTOCOLS
from ncpl.paper.figures import NO_PL, paper_plots
from ncpl.paper.finding import Finding
from ncpl.paper.heatmaps import heatmap_plots
from ncpl.paper.theory_figure import theory_plots
from ncpl.paper.verdict_figure import verdict_plots
from ncpl.report.catalogue import code_warning
from ncpl.report.drawing import Plot
from ncpl.report.tables import Table
from ncpl.report.verdicts import MARGIN


class PaperReport(ArenaReport):
    """What a list of runs shows, of the paper and in general."""

    template = "paper/page.html"

    @functools.cached_property
    def findings(self) -> list[Finding]:
        return findings(self.catalogue)

    @functools.cached_property
    def plots(self) -> list[Plot]:
        """The figures. Those of the paper are there even when they have no runs."""
        plots: list[Plot] = []
        for protocol in PROTOCOLS:
            own = [*paper_plots(self.catalogue, protocol), *heatmap_plots(self.catalogue, protocol)]
            if any(plot.runs for plot in own):
                plots += own
        if not plots:
            plots += paper_plots(self.catalogue, PROTOCOLS[0])
        return [
            *verdict_plots(self.findings),
            *plots,
            *theory_plots(self.catalogue),
            *map(_with_caveat, super().plots),
        ]

    @functools.cached_property
    def tables(self) -> dict[str, Table]:
        return {
            "claims": tables.claims_table(self.findings),
            "speed": tables.speed_table(self.findings),
            "ablations": tables.ablations_table(ablations(self.catalogue)),
            **super().tables,
        }

    def context(self) -> dict[str, Any]:
        judged = [finding for finding in self.findings if finding.judged]
        unbounded = any(f.protocol == "text" and f.source == "Figure 3" for f in judged)
        return super().context() | {
            "judged": {finding.claim for finding in judged},
            "margin": MARGIN,
            "no_pl": NO_PL if unbounded else "",
            "mixed": code_warning(run for finding in judged for run in finding.runs),
        }


def _with_caveat(plot: Plot) -> Plot:
    if any(r.problem == "robust_regression" and r.config["problem"]["lam"] <= 1 for r in plot.runs):
        return dataclasses.replace(plot, note=f"{plot.note} {NO_PL}")
    return plot
