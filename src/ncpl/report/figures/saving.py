"""Writes every figure that a store allows, and says how to make the rest."""

import contextlib
import io
import shlex
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
from fontTools import subset
from matplotlib.figure import Figure

from ncpl.report import files
from ncpl.report.figures import style
from ncpl.report.figures.plot import Plot
from ncpl.report.forking import on_all_cores
from ncpl.report.looks import Looks
from ncpl.report.tables.csv_markdown import to_csv
from ncpl.store import Run
from ncpl.store.identity import digest

_PACKAGE = Path(__file__).parents[2]
SUFFIXES = (".pdf", ".png", ".csv")


def save(figure: Figure, table: pd.DataFrame, targets: Iterable[Path], stamp: str = "") -> None:
    """Write a figure in the format of each file, and what it shows as CSV."""
    about = str(figure.get_label())
    metadata = {
        ".pdf": {"CreationDate": None, "Subject": about},
        ".svg": {"Date": None, "Description": about},
    }
    with _without_layout_tables():
        if layout := figure.get_layout_engine():  # Left to savefig, it is done twice a format.
            layout.execute(figure)
            figure.set_layout_engine(None)
        for file in targets:
            content = io.BytesIO()
            if file.suffix == ".csv":
                content.write(to_csv(table).encode())
            else:
                figure.savefig(content, format=file.suffix[1:], metadata=metadata.get(file.suffix))
            files.write(file, content.getvalue(), stamp)
    figure.set_layout_engine(layout)


@contextlib.contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself, and trimming a font's rules for that is half of its time."""
    dropped = getattr(subset.Options, "_drop_tables_default", [])
    count = len(dropped)
    dropped += ["GSUB", "GPOS", "GDEF", "MATH", "kern"]
    try:
        yield
    finally:
        del dropped[count:]


def write_figures(plots: list[Plot], out: Path, looks: Looks) -> list[Plot]:
    """Write the figures that have runs as PDF, PNG and CSV, unless they are up to date."""
    code = digest([file.read_text("utf-8") for file in sorted(_PACKAGE.rglob("*.py"))])
    code += looks.digest
    ready = [plot for plot in plots if plot.runs]
    files.claim(file for plot in ready for file in files.named(out / plot.name, SUFFIXES))

    def draw(plot: Plot) -> set[str]:
        ends = [run.summary.get("step") for run in plot.runs if isinstance(run, Run)]  # If cut.
        stamp = digest([code, plot.caption, ends, sorted(r.id + r.created for r in plot.runs)])
        targets = files.named(out / plot.name, SUFFIXES)
        if all(files.is_ours(file, stamp) for file in targets):
            return set()
        with style.applied():
            figure, data = plot.render()
            save(figure, data, targets, stamp)
            return style.unprintable(figure)

    words = set().union(*on_all_cores(draw, sorted(ready, key=lambda plot: -plot.height)))
    for note in style.notes(words):
        print(note, file=sys.stderr)
    return ready


def missing_commands(plots: list[Plot], program: str, store: str | None) -> list[str]:
    """Return the commands that make the missing runs, with experiments joined where they can be."""
    wanted: dict[tuple[str, ...], dict[str, None]] = {}
    for plot in (plot for plot in plots if not plot.complete):
        _, experiment, *rest = shlex.split(plot.arguments)
        wanted.setdefault(tuple(rest), {})[experiment.removeprefix("experiment=")] = None
    where = [] if store is None else [f"store={store}"]
    return [
        f"{program} {shlex.join(['-m', 'experiment=' + ','.join(experiments), *rest, *where])}"
        for rest, experiments in wanted.items()
    ]
