"""Gives a method the arena's tools before its searches start, or refuses its config."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from ncpl.arena.referee import AVERAGED, option_of
from ncpl.arena.rules import Rules
from ncpl.config import targets
from ncpl.config.axes import Axis, Grid, grid_of, table_grid
from ncpl.config.composer import Composer
from ncpl.config.job import Job
from ncpl.config.overrides import parse
from ncpl.config.ranges import Range
from ncpl.config.resolving import interpolations
from ncpl.errors import InputError
from ncpl.search.search import usual_point
from ncpl.store.identity import flatten, without

_DECADES = 5
#: A ``${...}`` that reads neither another key of the method, nor the environment or the folder.
_READS_OUTSIDE = re.compile(r"\$\{(?!\.\w|optimizer\.|oc\.env:|hydra:runtime\.cwd)")


def admit(
    composer: Composer, make: Callable[[Sequence[str]], Job], overrides: Sequence[str], space: Grid
) -> tuple[tuple[str, ...], Grid]:
    """Return the overrides and the space with which a method enters. ``make`` gives a job."""
    rules, given = Rules.read(), {parse(override).key_or_group for override in overrides}
    choices = [override for override in overrides if composer.chooses(parse(override))]
    if (
        method := option_of(overrides, "")
    ) in rules.spaces:  # It replaces that of the method's file.
        tables = rules.spaces[method], composer.sketch(choices)["optimizer"]["space"]
        ours, usual = (table_grid(table, composer, "optimizer.") for table in tables)
        texts = {axis.override.input_line for axis in usual}
        asked = [axis for axis in space if axis.override.input_line not in texts]
        space = [axis for axis in [*ours, *asked] if axis.key not in given]
    job = usual_point(make, overrides, list(map(Range.of, space)), 0)[1]
    rule, options = targets.build(job.config, "optimizer"), targets.options(job.config)
    # A rule's own field of a tool's name keeps its meaning, and its range.
    usable = {
        "ema_decay": "ema_decay" in options,
        "decay": "decay" in options and rule.has_stepsizes(),
        "order": getattr(rule, "order", None) in rules.tools["order"].split(","),
    }
    tools = {f"++optimizer.{key}": text for key, text in rules.tools.items() if usable[key]}
    axes = {a.key: a for a in [*space, *table_grid(tools, composer)] if a.key not in given}
    stepsizes = [key for key in axes if _is_stepsize(key.removeprefix("optimizer."), rule)]
    axes |= {key: _widened(axes[key], composer) for key in stepsizes}
    _check_config(composer, choices, [*axes, *given - {"optimizer"}], rules.reference)
    # Methods whose spaces begin alike try the same values there, and differ less by luck.
    first = [*stepsizes, *(key.lstrip("+") for key in tools)]
    places = [key for key in dict.fromkeys([*first, *sorted(axes)]) if key in axes]
    averaged = AVERAGED if usable["ema_decay"] else ()
    return (*averaged, *overrides), [axes[key] for key in places]


def _is_stepsize(key: str, rule: Any) -> bool:
    """A torch optimizer's stepsizes are no fields of its rule."""
    return key in rule.scheduled_fields() or key in ("x.lr", "y.lr")


def _widened(axis: Axis, composer: Composer) -> Axis:
    """Give a stepsize as wide a range as the others have, around the middle of its own."""
    own: Any = Range.of(axis)
    if not own.is_numeric:
        return axis
    low, high = (min(own.values), max(own.values)) if own.values else (own.low, own.high)
    if high <= 0 or ("log" in own.tags and high / low >= 0.999 * 10**_DECADES):
        return axis
    middle = math.sqrt(max(low, high / 10**_DECADES) * high)
    ends = (f"{middle * 10 ** (side * _DECADES / 2):.3e}" for side in (-1, 1))
    return grid_of([own.override(f"tag(log,interval({','.join(ends)}))")], composer)[0]


def _check_config(
    composer: Composer, choices: list[str], replaced: list[str], reference: str
) -> None:
    """Raise if a method's file reads the problem, or sets anything but the method."""
    method, written = option_of(choices, ""), interpolations(composer.with_hydra(choices))
    for key, text in without(written, *replaced).items():
        reads = _READS_OUTSIDE.search(text) or key.startswith("optimizer.space.")
        if key.startswith("optimizer.") and reads:
            raise InputError(
                f"optimizer={method} cannot enter the arena: {key} is {text}, which can read the "
                "problem. A method has one config for all problems. Write a plain value there, "
                "or tune the key in its space."
            )
    plain = [f"optimizer={reference}", *(o for o in choices if not o.startswith("optimizer"))]
    ours, theirs = (without(flatten(composer.sketch(own)), "optimizer") for own in (choices, plain))
    if changed := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
        raise InputError(
            f"optimizer={method} cannot enter the arena: its YAML file changes {changed[0]}. "
            "Keep to the keys of the optimizer."
        )
