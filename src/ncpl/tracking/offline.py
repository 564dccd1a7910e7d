"""Writes stored runs as the folders that ``wandb sync`` sends. It does not import W&B."""

import datetime
import shutil
from pathlib import Path

from ncpl.store import Run, Store
from ncpl.store.identity import digest
from ncpl.tracking import runfile, view
from ncpl.tracking.destination import Destination, Receipt, wandb_root


def log_offline(store: Store, run: Run, to: Destination) -> bool:
    """Write a run's folder, once however many sweeps ask. Say whether it was new."""
    receipt, heading = Receipt(store, run.id, to), view.Heading.of(run, run.setting, to.tags)
    created = datetime.datetime.fromisoformat(run.created)
    time, parent = created.timestamp(), wandb_root(store) / "wandb"
    # Each project gets a folder of its own, and a second attempt overwrites the first.
    project = digest(to.path)[:4]
    prefix = f"offline-run-{created:%Y%m%d_%H%M%S}_{project}"
    with store.lock("wandb"):
        if receipt.covers(run):
            return False
        wandb_id, earlier = run.id, receipt.wandb_id
        if earlier:
            # Its old numbers may have been synced, from here or from a copy: mark them as old.
            for folder in parent.glob(f"offline-run-*-{earlier}"):
                # Release 0.1 did not name the project.
                if f"_{project}-" in folder.name or folder.name.count("_") == 1:
                    shutil.rmtree(folder)
            records = [runfile.run_record(earlier, to, heading.superseded(), time)]
            records += runfile.closing_records({"status": view.SUPERSEDED}, [], 0)
            _write(parent / prefix, earlier, records, [])
            wandb_id = f"{run.id}-{digest(run.created)[:6]}"

        rows, files = view.rows_of(run, to.points), view.files_of(run)
        records = [runfile.run_record(wandb_id, to, heading, time)]
        records += [runfile.row_record(row, time) for row in rows]
        summary, names = view.summary_of(run, len(rows)), [file.name for file in files]
        records += runfile.closing_records(summary, names, int(run.status == "failed"))
        _write(parent / prefix, wandb_id, records, files)
        receipt.write(run, wandb_id)
    return True


def _write(prefix: Path, wandb_id: str, records: list[bytes], files: list[Path]) -> None:
    """The files are copied, not linked, so that the folder can be moved."""
    folder = Path(f"{prefix}-{wandb_id}")
    (folder / "files").mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / "files" / file.name)
    unfinished = folder / "unfinished"
    unfinished.write_bytes(runfile.framed(records))
    unfinished.replace(folder / f"run-{wandb_id}.wandb")
