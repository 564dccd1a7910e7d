"""Assembles the report: its tables in three formats, its figures, and one self-contained page."""

import base64
import functools
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2

from ncpl.report import formats, latex, tables
from ncpl.report.board_figures import board_plots
from ncpl.report.board_tables import leaderboard_table
from ncpl.report.catalogue import Catalogue
from ncpl.report.drawing import Plot
from ncpl.report.figures import missing_commands, output_folder, write_figures
from ncpl.report.leaderboard import boards
from ncpl.report.pictures import picture_plots
from ncpl.report.portraits import portrait_plots
from ncpl.report.tables import Table
from ncpl.store import Run


class Report:
    """What any list of runs shows. ``program`` is how the user calls training.

    A subclass adds figures and tables, and a template that extends this one.
    """

    template = "report/page.html"

    def __init__(self, runs: list[Run], program: str = "ncpl train") -> None:
        self.runs, self.program, self.catalogue = runs, program, Catalogue(runs)
        self.boards = boards(self.catalogue)

    @functools.cached_property
    def plots(self) -> list[Plot]:
        looks = self.catalogue.looks
        kinds = (board_plots, picture_plots, portrait_plots)
        return [plot for kind in kinds for plot in kind(self.boards, looks)]

    @functools.cached_property
    def tables(self) -> dict[str, Table]:
        return {
            "contents": tables.contents_table(self.runs, self.catalogue.looks),
            "leaderboard": leaderboard_table(self.boards, self.catalogue.looks),
            "runs": tables.runs_table(self.runs),
            "provenance": tables.provenance_table(self.runs),
        }

    def context(self) -> dict[str, Any]:
        """Return what the template shows."""
        return {
            "tables": {name: table.text for name, table in self.tables.items()},
            "program": self.program,
            "missing": missing_commands([p for p in self.plots if p.runs], self.program, None),
            "statuses": Counter(run.status for run in self.runs),
            "outdated": self.catalogue.outdated,
            "superseded": self.catalogue.superseded,
        }

    def write_tables(self, out: Path) -> None:
        """Write each table that has rows as CSV, LaTeX and Markdown."""
        for name, table in self.tables.items():
            if not table.data.empty:
                (out / f"{name}.csv").write_text(formats.to_csv(table.data), "utf-8")
                (out / f"{name}.tex").write_text(table.latex or latex.tabular(table.text), "utf-8")
                (out / f"{name}.md").write_text(formats.to_markdown(table.text), "utf-8")

    def write(self, out: Path) -> Path:
        """Write the report into a folder, and return the page."""
        drawn = write_figures(self.plots, output_folder(out) / "figures", self.catalogue.looks)
        self.write_tables(out)
        images = {
            p.name: base64.b64encode((out / "figures" / f"{p.name}.png").read_bytes()).decode()
            for p in drawn
        }
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parents[1]),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = environment.get_template(self.template)
        sections: dict[str, list[Plot]] = {}
        for plot in drawn:
            sections.setdefault(plot.section, []).append(plot)
        page = template.render(sections=sections, images=images, **self.context())
        (out / "index.html").write_text(page, "utf-8")
        return out / "index.html"
