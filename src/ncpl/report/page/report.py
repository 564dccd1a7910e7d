"""Assembles the report: its tables in three formats, its figures, and one self-contained page."""

import base64
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import jinja2
import pandas as pd

from ncpl.report import files, labels
from ncpl.report.figures import saving
from ncpl.report.figures.plot import Plot
from ncpl.report.leaderboard.boards import boards
from ncpl.report.leaderboard.figures import board_plots
from ncpl.report.leaderboard.phase_portraits import portrait_plots
from ncpl.report.leaderboard.problem_pictures import picture_plots
from ncpl.report.leaderboard.table import leaderboard_table
from ncpl.report.page import inventory
from ncpl.report.page.section import Section
from ncpl.report.runs.catalogue import Catalogue, code_warning
from ncpl.report.tables import latex
from ncpl.report.tables.table import SUFFIXES, Table
from ncpl.store import Run
from ncpl.store.searches import Record


class Report:
    """A list of sections on some runs and searches. ``program`` is how the user calls training.

    It starts with the leaderboard. Each of ``additions`` is then called with the report and adds
    to its ``sections``, and the lists of runs and of environments close it.
    """

    def __init__(
        self,
        runs: list[Run],
        program: str = "ncpl train",
        additions: Iterable[Callable[["Report"], None]] = (),
        searches: Iterable[Record] = (),
    ) -> None:
        self.searches = list(searches)
        self.runs, self.program, self.catalogue = runs, program, Catalogue(runs)
        self.boards = boards(self.catalogue)
        self.sections = [self._leaderboard()]
        for add_sections in additions:
            add_sections(self)
        self.sections += [
            Section(
                "Runs", tables={"runs": inventory.runs_table(runs)}, context={"searchable": True}
            ),
            Section("Provenance", tables={"provenance": inventory.provenance_table(runs)}),
        ]
        self.sections = _with_finished_plots(self.sections, self.catalogue)
        self._contents = inventory.contents_table(runs, self.catalogue.looks)

    @property
    def plots(self) -> list[Plot]:
        return [plot for section in self.sections for plot in section.plots]

    @property
    def tables(self) -> dict[str, Table]:
        own = {name: table for section in self.sections for name, table in section.tables.items()}
        return {"contents": self._contents} | own

    @property
    def notices(self) -> list[str]:
        unset = latex.notes("".join(own.tex for own in self.tables.values() if not own.data.empty))
        return [notice for section in self.sections for notice in section.notices] + unset

    def claim(self, out: Path) -> None:
        """Raise unless the report can be written into a folder."""
        stems = {out / name: SUFFIXES for name, own in self.tables.items() if not own.data.empty}
        stems |= {out / "figures" / plot.name: saving.SUFFIXES for plot in self.plots if plot.runs}
        named = [file for stem, suffixes in stems.items() for file in files.named(stem, suffixes)]
        files.claim([out / "index.html", *named])

    def write_tables(self, out: Path) -> None:
        """Write each table that has rows as CSV, LaTeX and Markdown."""
        for name, table in self.tables.items():
            if not table.data.empty:
                table.write(files.named(out / name, SUFFIXES))

    def write(self, out: Path) -> Path:
        """Write the report into a folder, and return the page."""
        self.claim(out)
        drawn = saving.write_figures(self.plots, out / "figures", self.catalogue.looks)
        self.write_tables(out)
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parents[2]),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.globals["program"] = self.program
        environment.globals["images"] = {
            p.name: base64.b64encode((out / "figures" / f"{p.name}.png").read_bytes()).decode()
            for p in drawn
        }
        bodies = [(section.title, _body(section, environment)) for section in self.sections]
        page = environment.get_template("report/page/page.html").render(
            sections=[(title, body) for title, body in bodies if body],
            contents=_plain(self._contents),
            missing=saving.missing_commands(drawn, self.program, None),
            statuses=Counter(run.status for run in self.runs),
            searched=bool(self.searches),
            outdated=self.catalogue.outdated,
            superseded=self.catalogue.superseded,
        )
        files.write(out / "index.html", page)
        return out / "index.html"

    def _leaderboard(self) -> Section:
        looks, kinds = self.catalogue.looks, (board_plots, picture_plots, portrait_plots)
        mixed = {
            board.title: code_warning(self.catalogue.with_rivals(board.selection.runs))
            for board in self.boards
        }
        return Section(
            "Leaderboard",
            [plot for kind in kinds for plot in kind(self.boards, looks)],
            {"leaderboard": leaderboard_table(self.boards)},
            "report/page/leaderboard.html",
            {"notes": [(board.title, board.comparison.notes) for board in self.boards]},
            uploaded=["leaderboard"],
            notices=[f"{title}: {warning}" for title, warning in mixed.items() if warning],
        )


def _with_finished_plots(sections: list[Section], catalogue: Catalogue) -> list[Section]:
    """Give each figure its rivals, and a number if another has its file, as by inheritance."""
    taken: set[str] = set()

    def distinct(plot: Plot) -> Plot:
        name, count = plot.name, 1
        while name.lower() in taken:  # Some disks ignore case.
            count += 1
            name = f"{plot.name}_{count}"
        taken.add(name.lower())
        return replace(plot, name=name, rivals=catalogue.with_rivals(plot.runs))

    return [replace(section, plots=list(map(distinct, section.plots))) for section in sections]


def _plain(table: Table) -> pd.DataFrame:
    return table.text.map(labels.plain).rename(columns=labels.plain)


def _body(section: Section, environment: jinja2.Environment) -> str:
    html = environment.get_template(section.template).render(
        plots=[plot for plot in section.plots if plot.runs],
        tables={name: _plain(table) for name, table in section.tables.items()},
        notices=section.notices,
        **section.context,
    )
    return html.strip()
