"""Removes runs from a store, and copies them from one store to another."""

import os
import shutil
from collections.abc import Callable

from ncpl.errors import InputError, StoreError
from ncpl.provenance import archive, ledger
from ncpl.store import searches
from ncpl.store.checkpoints import KEPT
from ncpl.store.folder import Store
from ncpl.store.listing import counted, listing, matching
from ncpl.store.run import RECORD, Run


def remove(
    store: str | os.PathLike[str],
    filters: list[str],
    confirm: Callable[[str], bool],
    states: bool = False,
) -> str:
    """Delete the runs that match every filter, if ``confirm`` agrees to their listing.

    With ``states``, delete only what they kept for longer runs.
    """
    if not (filters or states):
        raise InputError(
            "Say which runs to remove, as in status=failed. To remove all, delete the folder."
        )
    opened = Store.open(store)
    kept = {file.stem: file for file in opened.root.glob(f"{KEPT}/*/*.npz")}
    runs = [run for run in matching(opened.runs(), filters) if run.id in kept or not states]
    if not runs:
        return f"No run {'with a kept state ' * states}matches, so nothing was removed."
    if not confirm(listing(runs)):
        return "Nothing was removed."
    for file in (kept[run.id] for run in runs if run.id in kept):
        file.unlink(missing_ok=True)
    if states:
        return f"Removed the kept states of {counted(len(runs), 'run')}. The runs stay."
    writable = Store.create(store)
    for run in runs:
        writable.remove(run.path.name)
    return (
        f"Removed {counted(len(runs), 'run')} from {opened.root}. Copies in W&B stay as they are."
    )


def merge(store: str | os.PathLike[str], source: str | os.PathLike[str]) -> str:
    """Copy into ``store`` the intact runs of ``source`` that it lacks, or has only as failed."""
    origin = Store.open(source)
    if origin.root.resolve() == Store(store).root.resolve():
        raise InputError(f"{source} is the store itself. Name another one to merge into it.")
    notes: list[str] = []
    runs = origin.runs(lambda damage: notes.append(f"Left out: {damage}"))
    target, copied, present = Store.create(store), 0, 0
    for run in runs:
        own = target.find(run.path.name)
        if own is None or (own.status == "failed" and run.status != "failed"):
            files = {name: (run.path / name).read_bytes() for name in (RECORD, *run.files)}
            target.write(run.path.name, files)
            copied += 1
        elif _differ(own, run):
            notes.append(f"Left out: run {run.id} is in both stores, but read different data.")
        else:
            present += 1
    for file in origin.root.glob(f"{ledger.FOLDER}/*.json"):
        here = ledger.Ledger(target, file.stem)
        here.adopt(ledger.Ledger(origin, file.stem).editions())
    notes += copy_code(origin, target, runs)
    count = _copy_searches(origin, target, notes)
    lines = [f"Copied {counted(copied, 'run')} from {origin.root} into {target.root}."]
    if count:
        lines.append(f"Copied {count} {'search' if count == 1 else 'searches'} too.")
    if present:
        lines.append(f"Skipped {counted(present, 'run')} that it already had.")
    return "\n".join([*notes, *lines])


def copy_code(origin: Store, target: Store, runs: list[Run]) -> list[str]:
    """Copy the user's code behind some runs, without running it. Return notes on any damage."""
    notes = []
    for key in sorted({kept["key"] for run in runs for kept in run.kept.values()}):
        try:
            archive.keep(target, archive.read(archive.folder_of(origin.root, key), ""))
        except StoreError as error:
            notes.append(f"Left out: {error}")
    return notes


def _copy_searches(origin: Store, target: Store, notes: list[str]) -> int:
    records = searches.records(origin, lambda damage: notes.append(f"Left out: {damage}"))
    lacking = [record.id for record in records if not searches.find(target, record.id)]
    for name in lacking:
        with target.replacing(searches.path_of(target, name)) as scratch:
            shutil.copyfile(searches.path_of(origin, name), scratch)
    return len(lacking)


def _differ(own: Run, other: Run) -> bool:
    return other.status != "failed" and own.settings.get("data") != other.settings.get("data")
