"""Turns what a config says in gradient calls or epochs into steps."""

import math
from collections.abc import Collection
from fractions import Fraction

from ncpl.config.composer import Config
from ncpl.config.schema import MOST_STEPS
from ncpl.engine.pace import Pace
from ncpl.errors import InputError

_MOST_ROWS = 10_000_000


def needs_pace(config: Config) -> bool:
    """Say whether a config's steps or rows depend on what a step costs."""
    return bool(config["gradient_calls"] or _in_epochs(config))


def settle(config: Config, pace: Pace | None, overridden: Collection[str]) -> None:
    """Set ``steps`` from a budget. Add ``pace``: an epoch in steps, and the one stream's slots."""
    if config["epochs"] and (config["gradient_calls"] or "steps" in overridden):
        other = "gradient_calls" if config["gradient_calls"] else "steps"
        raise InputError(
            f"epochs={config['epochs']:g} and {other}={config[other]} both say how long a run is. "
            "Drop one, or add epochs=null."
        )
    if pace and (asked := _in_epochs(config)):
        if not pace.finite:
            raise InputError(
                f"{asked} needs a finite set of examples, but problem={config['problem']['name']} "
                "has no finite_sum(). Define that, or drop this key."
            )
        batches, epochs = Fraction(*pace.finite), Fraction(str(config["epochs"] or 0))
        stream = pace.slots if config["sampling"] == "stream" else []
        # Without one stream, an epoch takes both gradients on every example.
        epoch = batches / len(stream) if stream else 2 * batches / pace.calls
        config["pace"] = {"epoch": float(epoch), "stream": stream}
        if epochs and stream:
            config["steps"] = max(1, math.floor(epochs * epoch))
        elif epochs:
            config["gradient_calls"] = max(1, math.floor(epochs * 2 * batches))
    if pace and config["gradient_calls"]:
        config["steps"] = max(1, config["gradient_calls"] // pace.calls)
    _check_counts(config)


def row_spacing(config: Config) -> float | None:
    """Return the steps from one row of history to the next, unless they are drawn at random."""
    every = config.get("eval_every")
    return max(1.0, config.get("pace", {}).get("epoch", 1)) if every == "epoch" else every


def _in_epochs(config: Config) -> str | None:
    """Return the first override that needs a finite sum."""
    asked = {
        f"epochs={config['epochs'] or 0:g}": config["epochs"],
        "eval_every=epoch": config["eval_every"] == "epoch",
        f"sampling={config['sampling']}": config["sampling"] != "shuffled",
    }
    return next(filter(asked.get, asked), None)


def _check_counts(config: Config) -> None:
    steps, every = config["steps"], row_spacing(config)
    if steps > MOST_STEPS:
        raise InputError(f"epochs={config['epochs']:g} is over {MOST_STEPS:,} steps. Give fewer.")
    if (steps / every if every else min(steps, config["rows"])) > _MOST_ROWS:
        remedy = "Raise eval_every" if every else "Lower rows"
        raise InputError(f"A history may have {_MOST_ROWS:,} rows, and these are more. {remedy}.")
