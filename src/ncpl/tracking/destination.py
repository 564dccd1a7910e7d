"""Where runs are to be logged, and the store's receipts for them. It does not import W&B."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ncpl.errors import InputError
from ncpl.store import Run, Store
from ncpl.store.identity import digest
from ncpl.tracking.view import stamp


@dataclass(frozen=True)
class Destination:
    """The ``wandb`` section of a config."""

    mode: str
    project: str
    entity: str | None = None
    points: int = 100
    tags: list[str] = field(default_factory=list)
    live: int = 8

    @classmethod
    def online(cls, path: str) -> "Destination":
        """Read ENTITY/PROJECT. Without it, take W&B's own environment variables."""
        if not path and os.environ.get("WANDB_PROJECT"):
            return cls(
                "online", os.environ["WANDB_PROJECT"], os.environ.get("WANDB_ENTITY") or None
            )
        entity, _, project = path.partition("/")
        if not entity or not project or "/" in project:
            raise InputError(
                f"{path or 'Nothing'} is not a W&B project. "
                "Write ENTITY/PROJECT, as in its address, or set WANDB_PROJECT."
            )
        return cls("online", project, entity)

    @property
    def path(self) -> str:
        return f"{self.entity}/{self.project}" if self.entity else self.project


def wandb_root(store: Store) -> Path:
    """Return the folder in which W&B's own wandb/ folder lies."""
    return Path(os.environ.get("WANDB_DIR") or store.root).expanduser().absolute()


def time_limit(variable: str, default: float) -> float:
    """Return the seconds that one of W&B's environment variables allows."""
    try:
        return float(os.environ.get(variable, default)) or default
    except ValueError as error:
        raise InputError(f"{variable} must be a number of seconds.") from error


class Receipt:
    """The store's note of which result of a run a destination has, and under which id."""

    def __init__(self, store: Store, run_id: str, to: Destination) -> None:
        place = os.environ.get("WANDB_BASE_URL" if to.mode == "online" else "WANDB_DIR") or None
        folder = digest([to.mode, f"{to.entity}/{to.project}", place])
        self._store, self._offline = store, to.mode == "offline"
        self._file = store.root / "wandb" / "logged" / folder / run_id

    @property
    def wandb_id(self) -> str | None:
        """The id under which the run was logged, if it was."""
        if not self._file.exists():
            return None
        return self._file.read_text("utf-8").partition("\n")[0].partition(" ")[2] or self._file.name

    @property
    def summary(self) -> dict[str, Any]:
        """The summary that was logged offline. Earlier releases did not note it."""
        return dict(json.loads(self._file.read_text("utf-8").partition("\n")[2] or "{}"))

    def covers(self, run: Run) -> bool:
        """Say whether this very result was logged."""
        if not self._file.exists():
            return False
        noted = self._file.read_text("utf-8").partition(" ")[0]
        if not noted:  # Release 0.1 left empty receipts, and checked no arrival.
            return self._offline and not run.config["recompute"]
        return noted == stamp(run)

    def write(self, run: Run, wandb_id: str, summary: dict[str, Any] | None = None) -> None:
        with self._store.replacing(self._file) as scratch:
            scratch.write_text(f"{stamp(run)} {wandb_id}\n{json.dumps(summary or {})}", "utf-8")

    def remove(self) -> None:
        self._file.unlink(missing_ok=True)
