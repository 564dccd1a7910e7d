"""Which settings make a run what it is, and their digests."""

from collections.abc import Mapping
from typing import Any

from ncpl.provenance.digests import digest as digest

_NUMERICAL = (
    "problem",
    "optimizer",
    "protocol",
    "seed",
    "steps",
    "rows",
    "diverge_above",
    "stationarity",
)
#: These count only away from their defaults, which the runs that lack them have.
OPTIONAL = {
    "eval_every": None,
    "score_at": "tail",
    "timed": False,
    "sampling": "shuffled",
    "instance": "none",
}


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a nested config with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def settings_of(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of a config that decides a run's numbers, with dotted keys."""
    budget = {"budget": calls} if (calls := config.get("gradient_calls")) else {}
    return flatten({key: config[key] for key in _NUMERICAL}) | {
        **budget,
        **{key: config[key] for key, usual in OPTIONAL.items() if config.get(key, usual) != usual},
        "hardware.device": config["hardware"]["device"].partition(":")[0],
        "hardware.precision": config["hardware"]["precision"],
    }


def without(settings: Mapping[str, Any], *prefixes: str) -> dict[str, Any]:
    """Drop the keys that equal a prefix, or lie below it."""
    below = tuple(f"{prefix}." for prefix in prefixes)
    return {k: v for k, v in settings.items() if k not in prefixes and not k.startswith(below)}
