"""The schemas of where runs are computed and logged."""

import os
from dataclasses import dataclass, field
from typing import Annotated, Any

from omegaconf import MISSING, OmegaConf

from ncpl.optim.limits import Count, Limit, NonNegative, number, one_of

Whole = Annotated[int, number(lambda v: 0 <= v < 2**32, "a whole number from 0 to 2³² − 1")]
_OLD_MODES = {"dryrun": "offline", "run": "online"}  # W&B still reads these.
_PROJECT = Limit(
    lambda name: 0 < len(name) <= 128 and not set(name) & set("/\\#?%:"),
    "at most 128 characters, none of them / \\ # ? % :",
)


@dataclass
class Slurm:
    cluster: Annotated[str, one_of("slurm", "local")] = "slurm"
    partition: str | None = None
    minutes: Count = MISSING
    memory_gb: Count | None = MISSING
    gpus: Whole = 0
    max_requeues: Whole = 20
    extra: dict[str, Any] = field(default_factory=dict)


@dataclass
class Hardware:
    device: str = MISSING
    precision: Annotated[str, one_of("float64", "float32")] = MISSING
    workers: Whole | None = None
    threads: Count = 1
    compile: Annotated[str, one_of("auto", "true", "false")] = "auto"
    max_batch: Count = 256
    checkpoint_seconds: NonNegative = 20
    slurm: Slurm | None = None


@dataclass
class Wandb:
    mode: Annotated[str, one_of("offline", "online", "disabled")] = MISSING
    project: Annotated[str, _PROJECT] = MISSING
    entity: str | None = None
    points: Count = MISSING
    tags: list[str] = field(default_factory=list)
    live: Whole = 8


def _from_environment(key: str, fallback: Any) -> Any:
    """Read WANDB_MODE and its like, for ``${wandb_env:MODE,offline}``. Empty counts as unset."""
    value = os.environ.get(f"WANDB_{key}") or fallback
    if key != "MODE":
        return value
    if os.environ.get("WANDB_DISABLED", "").lower() in ("true", "1"):
        return "disabled"
    return _OLD_MODES.get(value, value)


OmegaConf.register_new_resolver("wandb_env", _from_environment, replace=True)
