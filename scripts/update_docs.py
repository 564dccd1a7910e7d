"""Put the picture and the tables of an audit into docs/replication.md."""

import argparse
import shutil
import tempfile
from pathlib import Path

import ncpl
from ncpl.paper.report import PaperReport
from ncpl.report.figures import write_figures

DOCS = Path(__file__).parents[1] / "docs"
TABLES = ("claims", "speed", "ablations")
PICTURE = "figures/verdicts.png"


def write_parts(store: Path, out: Path) -> None:
    """Write those files of a store's report that the page takes."""
    report = PaperReport(ncpl.load_runs(store))
    report.write_tables(out)
    picture = [plot for plot in report.plots if plot.name == "verdicts"]
    write_figures(picture, out / "figures", report.catalogue.looks)


def update(report: Path, partial: bool) -> None:
    """Change the page only if all its parts are there."""
    for file in (PICTURE, *(f"{name}.md" for name in TABLES)):
        if not (report / file).is_file():
            raise SystemExit(f"There is no {file} to copy. Run make audit first.")
    claims = (report / "claims.md").read_text("utf-8").splitlines()
    lacking = [row.split(" | ")[0].removeprefix("| ") for row in claims if "| no runs |" in row]
    if lacking and not partial:
        raise SystemExit(
            "These claims have no runs. Make them with -m experiment=audit,adaptive,theory, or "
            "pass --partial:\n  " + "\n  ".join(lacking)
        )
    text = (DOCS / "replication.md").read_text("utf-8")
    for name in TABLES:
        marker, table = f"<!-- {name} -->\n", (report / f"{name}.md").read_text("utf-8")
        before, _, after = text.split(marker)
        text = f"{before}{marker}\n{table}\n{marker}{after}"
    (DOCS / "replication.md").write_text(text, "utf-8")
    shutil.copyfile(report / PICTURE, DOCS / "verdicts.png")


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
    parser.add_argument("--partial", action="store_true", help="allow claims that have no runs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.store:
            write_parts(args.store, Path(scratch))
        update(Path(scratch) if args.store else args.report, args.partial)
