"""What the subcommands of ``ncpl`` do, other than ``train``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncpl.errors import InputError, StoreError

if TYPE_CHECKING:
    from ncpl.report.page.report import Report
    from ncpl.store import Run


def figures(store: str, out: Path, from_wandb: str | None) -> None:
    """Draw what the store allows, and print the commands that make the rest."""
    from ncpl.report.figures.saving import missing_commands, write_figures
    from ncpl.store.folder import DEFAULT

    if from_wandb:
        from ncpl.tracking.download import download

        print(download(from_wandb, store))
    shown = full_report(_load(store), store)
    drawn = write_figures(shown.plots, out, shown.catalogue.looks)
    print(f"{len(drawn)} figures in {out}: {' '.join(plot.name for plot in drawn) or 'none'}")
    if shown.catalogue.outdated:
        print(shown.catalogue.outdated)
    for plot in drawn:
        if plot.warning:
            print(f"{plot.name}: {plot.warning}")
    elsewhere = None if store == DEFAULT else store
    if commands := missing_commands(shown.plots, shown.program, elsewhere):
        print("Some figures lack runs. To make them:", *commands, sep="\n  ")


def report(store: str, out: Path) -> None:
    """Write the report."""
    shown = full_report(_load(store), store)
    print(f"Wrote {shown.write(out)}, with its tables and figures beside it.")
    for notice in shown.notices:
        print(notice)


def plot(store: str, filters: list[str], out: str, **options: Any) -> None:
    """Draw the figure that the options describe."""
    from ncpl.report import api

    source = store if options["trials"] else _load(store)
    api.plot(*filters, store=source, out=out, **options)
    print(_wrote(api.figure_files(out)))


def table(store: str, filters: list[str], out: str, **options: Any) -> None:
    """Print the table that the options describe, and write its files."""
    from ncpl.report import api

    print(api.table(*filters, store=_load(store), out=out, **options))
    print(_wrote(api.table_files(out)), file=sys.stderr)


def runs(store: str, filters: list[str], csv: bool) -> None:
    """List the runs that match every filter."""
    from ncpl.report.tables.csv_markdown import to_csv
    from ncpl.store import to_frame
    from ncpl.store.listing import listing, matching
    from ncpl.store.run import without_twins

    found = matching(_load(store), filters)
    print(to_csv(to_frame(found)) if csv else listing(without_twins(found)), end="")


def rm(store: str, filters: list[str], yes: bool, states: bool) -> None:
    """List the runs that match every filter, and remove them or their states once confirmed."""
    from ncpl.store.upkeep import remove

    def confirm(listing: str) -> bool:
        print(listing, end="", flush=True)
        if yes:
            return True
        if not sys.stdin.isatty():
            raise InputError("Nothing was removed, as there is no terminal to ask on. Add --yes.")
        print("Remove them? [y/N] ", end="", flush=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    print(remove(store, filters, confirm, states))


def merge(store: str, source: str) -> None:
    """Copy into the store the runs of another that it lacks."""
    from ncpl.store import upkeep

    print(upkeep.merge(store, source))


def export(store: str, folder: Path, filters: list[str]) -> None:
    """Write what a reviewer needs of the runs that match every filter."""
    from ncpl.export.folder import export

    print(*export(folder, _load(store), filters), sep="\n")


def upload(store: str, out: Path, project: str) -> None:
    """Send the runs that the project lacks, and the report as a summary run."""
    from ncpl.tracking.upload import upload_store

    shown = full_report(_load(store), store)
    shown.claim(out)
    print(upload_store(shown, store, out, project))


def dashboard(store: str, project: str, protocol: str, dry_run: bool) -> None:
    """Save the dashboard, or print it. The default store need not exist."""
    from ncpl.paper.dashboard import dashboard as sections
    from ncpl.store.folder import DEFAULT, Store
    from ncpl.tracking.publish import publish

    found = _load(store) if store != DEFAULT or Store(store).exists() else []
    print(publish(project, *sections(found, protocol), dry_run))


def full_report(runs: list["Run"], store: str | None = None) -> "Report":
    """Return the report on some runs and a store's searches, with all of its sections."""
    from ncpl.arena import report as arena
    from ncpl.paper import report as paper
    from ncpl.report.page.report import Report
    from ncpl.store import Store, searches

    found = (
        searches.records(Store(store), lambda text: print(text, file=sys.stderr)) if store else []
    )
    return Report(runs, program(), [arena.add_sections, paper.add_sections], found)


def program() -> str:
    """Return the command that trains, in the form that the user has used."""
    return "python train.py" if sys.argv[0].endswith(".py") else "ncpl train"


def _wrote(files: list[Path]) -> str:
    listed = ", ".join([str(files[0]), *(file.suffix for file in files[1:])])
    return f"Wrote {' and '.join(listed.rsplit(', ', 1)) if files[1:] else listed}."


def _load(store: str) -> list["Run"]:
    from ncpl.store import Store

    if not Store(store).exists():
        raise StoreError(
            f"There is no store at {store}. Give --store the folder that training wrote, "
            f"or make one with: {program()} -m experiment=paper"
        )
    return Store(store).runs(lambda damage: print(damage, file=sys.stderr))
