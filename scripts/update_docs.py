"""Put a store's pictures and the theory's tables into docs/, or the arena's into docs/arena.md."""

import argparse
import shutil
import tempfile
from pathlib import Path

import pandas as pd

import ncpl
from ncpl.arena import figures, shipped, tables
from ncpl.arena.field import Field
from ncpl.arena.referee import Findings
from ncpl.arena.rules import Rules
from ncpl.commands import full_report
from ncpl.report.figures import style
from ncpl.report.figures.saving import write_figures
from ncpl.report.tables.csv_markdown import to_markdown

DOCS = Path(__file__).parents[1] / "docs"
THEORY_TABLES = ("tuned_noise", "pl_game")
#: Each picture of verdicts, and whether it shows the claims that hold under either protocol.
VERDICTS = {"verdicts": False, "verdicts_theory": True}
#: These are renewed if the store has their runs. A GAN's is that of its default run.
FIGURES = (
    *VERDICTS,
    *("fig1", "theory", "theory_bounds", "theory_noise", "theory_tuned"),
    *("portrait_forsaken", "portrait_coupled_quartic"),
)
GANS = ("gan_ring", "gan_digits")
ARENA_TABLES = ("rules", "leaders", "smoothing", "checks")
ARENA_PICTURES = ("arena_standings_functions", "arena_standings_learning")


def write_parts(store: Path, out: Path) -> None:
    """Write those files of a store's report that the pages take."""
    report = full_report(ncpl.load_runs(store))
    report.write_tables(out)
    plots = [plot for plot in report.plots if plot.name in FIGURES]
    write_figures(plots, out / "figures", report.catalogue.looks)
    for run in report.runs:
        is_default = not run.departures and (run.optimizer, run.seed) == ("smoothed_agda", 0)
        if run.problem in GANS and is_default and run.picture:
            (out / "figures" / f"{run.problem}.png").write_bytes(run.picture)


def update(report: Path, partial: bool) -> None:
    """Copy what the report has, unless a picture of verdicts would lose some of its rows."""
    pictures = [report / "figures" / f"{name}.png" for name in (*FIGURES, *GANS)]
    if not (pictures := [picture for picture in pictures if picture.is_file()]):
        raise SystemExit(
            "There are no pictures to copy. Run make audit or experiment=theory first."
        )
    for name in VERDICTS.keys() & {picture.stem for picture in pictures}:
        claims = pd.read_csv(report / "claims.csv")
        own = claims[(claims["protocol"] == "either") == VERDICTS[name]]
        if (lacking := own["claim"][own["verdict"] == "no runs"].tolist()) and not partial:
            raise SystemExit(
                "These claims have no runs. Make them with -m experiment=audit,adaptive,theory, "
                "or pass --partial:\n  " + "\n  ".join(lacking)
            )
    files = [report / f"{name}.md" for name in THEORY_TABLES]
    fill(
        DOCS / "theory.md", {file.stem: file.read_text("utf-8") for file in files if file.is_file()}
    )
    for picture in pictures:
        shutil.copyfile(picture, DOCS / picture.name)


def update_arena() -> None:
    """Show the shipped results, if they are all there."""
    field = Field(Rules.read(), Findings())
    if shipped.lacking(field.entries.values(), field.rules):
        raise SystemExit("The shipped results do not fit the arena. Run scripts/update_arena.py.")
    made = tables.tables(field)
    parts = {
        name: to_markdown(made[name].text) for name in (f"arena_{name}" for name in ARENA_TABLES)
    }
    fill(DOCS / "arena.md", parts | {"arena_origin": f"{field.origin}\n"})
    with style.applied():
        for plot in figures.plots(field):
            if plot.name in ARENA_PICTURES:
                plot.render()[0].savefig(DOCS / f"{plot.name}.png", dpi=140)


def fill(page: Path, parts: dict[str, str]) -> None:
    """Put each part between the two comments that bear its name."""
    text = page.read_text("utf-8")
    for name, part in parts.items():
        marker = f"<!-- {name} -->\n"
        before, _, after = text.split(marker)
        text = f"{before}{marker}\n{part}\n{marker}{after}"
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--store", type=Path, metavar="DIR", help="compute them from a store")
    source.add_argument(
        "--report",
        type=Path,
        default=Path("outputs/report"),
        metavar="DIR",
        help="copy them from what ncpl report wrote (default: %(default)s)",
    )
    source.add_argument("--arena", action="store_true", help="update docs/arena.md instead")
    parser.add_argument("--partial", action="store_true", help="allow claims that have no runs")
    args = parser.parse_args()
    if args.arena:
        update_arena()
    else:
        with tempfile.TemporaryDirectory() as scratch:
            if args.store:
                write_parts(args.store, Path(scratch))
            update(Path(scratch) if args.store else args.report, args.partial)
