"""What W&B shows of a run: its names, config, rows, summary and files."""

import hashlib
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from ncpl.store import Run, ranking
from ncpl.store.identity import digest
from ncpl.store.run import PICTURE, RECORD
from ncpl.tracking.rows import Row, chart_rows

#: Summary keys of a W&B run that was logged to its end: the id in the store, a digest of the
#: result, and how many rows were sent.
COMPLETE, STAMP, ROWS = "ncpl_id", "ncpl_result", "ncpl_rows"
SUPERSEDED = "superseded"


class Described(Protocol):
    """A stored run, or the job that will become one."""

    @property
    def config(self) -> dict[str, Any]: ...
    @property
    def code(self) -> dict[str, str]: ...
    @property
    def departures(self) -> dict[str, Any]: ...
    @property
    def stated(self) -> bool: ...
    @property
    def cell(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Heading:
    """All that is known of a W&B run before it trains, within the lengths that W&B allows."""

    name: str
    group: str
    job_type: str
    tags: list[str]
    config: dict[str, Any]

    @classmethod
    def of(cls, run: Described, setting: str, tags: list[str]) -> "Heading":
        """``setting`` is a digest shared by the runs that differ only in their seed."""
        config = run.config
        problem, method, protocol = (
            str(config[group]["name"]) for group in ("problem", "optimizer", "protocol")
        )
        changes = [f"{key}={value}" for key, value in run.departures.items()]
        label = " ".join([problem, method, f"protocol={protocol}", *changes])
        # Runs of edited code must not be averaged with those from before.
        group = digest([setting, run.code])
        of_problem = sorted(key for key in run.departures if key.startswith("problem."))
        filters = {
            "problem_name": problem,
            "method": method,
            "protocol_name": protocol,
            "in_grid": _yes(bool(run.cell)),
            "as_stated": _yes(run.stated and len(of_problem) == len(run.departures)),
            "problem_changes": " ".join(of_problem) or "none",
            "held_out": _yes(config["seed"] in ranking.HELD_OUT),
            SUPERSEDED: "no",
        }
        return cls(
            name=f"{label[:110]} seed={config['seed']}",
            group=f"{label[:118]} #{group[:6]}",
            job_type=method[:64],
            tags=[tag[:64] for tag in (problem, protocol, *tags) if tag],
            config=config | filters,
        )

    def superseded(self) -> "Heading":
        """Return the heading of a run whose numbers the store no longer holds."""
        return replace(
            self,
            name=f"({SUPERSEDED}) {self.name}"[:128],
            group=SUPERSEDED,
            tags=[*self.tags, SUPERSEDED],
            config=self.config | {SUPERSEDED: "yes"},
        )


def stamp(run: Run) -> str:
    """Return a digest that changes with the run's numbers."""
    return digest([run.status, run.files])


def rows_of(run: Run, points: int) -> list[Row]:
    """Return the rows for the run's charts."""
    if run.history.empty:
        return []
    return chart_rows(run.history, int(run.history["step"].iloc[-1]), points)


def summary_of(run: Run, rows: int) -> dict[str, Any]:
    """Return the summary of a W&B run that has this many rows."""
    summary = {**run.summary, "status": run.status, COMPLETE: run.id, STAMP: stamp(run), ROWS: rows}
    if picture := run.picture:
        return summary | {"picture": _image(picture)}
    return summary


def files_of(run: Run) -> list[Path]:
    """Return the files from which the stored run can be rebuilt."""
    return [run.path / name for name in (*run.files, RECORD)]


def _image(png: bytes) -> dict[str, Any]:
    """Point to the run's picture as ``wandb.Image`` would, so that W&B shows it."""
    width, height = struct.unpack(">II", png[16:24])
    file = {"path": PICTURE, "size": len(png), "sha256": hashlib.sha256(png).hexdigest()}
    return {"_type": "image-file", "format": "png", "width": width, "height": height, **file}


def _yes(value: bool) -> str:
    return "yes" if value else "no"
