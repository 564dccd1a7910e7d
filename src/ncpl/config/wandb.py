"""The schema of ``wandb``, whose defaults come from W&B's own environment variables."""

import os
from dataclasses import dataclass, field
from typing import Annotated, Any

from omegaconf import MISSING, OmegaConf

from ncpl.config.hardware import Whole
from ncpl.optim.limits import Limit, one_of, up_to

_OLD_MODES = {"dryrun": "offline", "run": "online"}  # W&B still reads these.
_PROJECT = Limit(
    lambda name: 0 < len(name) <= 128 and not set(name) & set("/\\#?%:"),
    "at most 128 characters, none of them / \\ # ? % :",
)


@dataclass
class Wandb:
    mode: Annotated[str, one_of("offline", "online", "disabled")] = MISSING
    project: Annotated[str, _PROJECT] = MISSING
    entity: str | None = None
    points: Annotated[int, up_to(1_000_000)] = MISSING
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
