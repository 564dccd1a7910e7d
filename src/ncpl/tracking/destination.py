"""Where a run is to be logged, and the store's ledger of what was. It does not import W&B."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from ncpl.errors import InputError
from ncpl.store import Run, Store
from ncpl.store.identity import digest


@dataclass(frozen=True)
class Destination:
    """The ``wandb`` section of a config."""

    mode: str
    project: str
    entity: str | None = None
    points: int = 100
    tags: list[str] = field(default_factory=list)

    @classmethod
    def online(cls, path: str) -> "Destination":
        """Read ENTITY/PROJECT."""
        entity, _, project = path.partition("/")
        if not entity or not project or "/" in project:
            raise InputError(
                f"{path} is not a W&B project. Write ENTITY/PROJECT, as in its address."
            )
        return cls("online", project, entity)

    @property
    def path(self) -> str:
        return f"{self.entity}/{self.project}"


@dataclass(frozen=True)
class Delivery:
    """One stored run on its way to W&B."""

    store: str
    id: str
    destination: Destination


def wandb_id(run: Run) -> str:
    """Return the run's id in W&B. A failure gets its own, since the job will be tried again."""
    return run.id if run.status != "failed" else f"{run.id}-{digest(run.created)[:6]}"


def undelivered(delivery: Delivery) -> Run | None:
    """Return the run, if it is in the store and not in the ledger."""
    run = Store(delivery.store).find(delivery.id)
    return run if run and not receipt_of(delivery, run).exists() else None


def receipt_of(delivery: Delivery, run: Run) -> Path:
    """Return the file whose presence says that the run was logged."""
    to = delivery.destination
    server = os.environ.get("WANDB_BASE_URL") if to.mode == "online" else None
    folder = digest([to.mode, to.path, server])
    return Path(delivery.store, "wandb", "logged", folder, wandb_id(run))
