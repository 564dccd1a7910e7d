"""Joins the saved states of single runs into a batch's, and says when a longer run may use them."""

from collections.abc import Hashable, Sequence

import numpy as np

from ncpl.engine.batch import Arrays, Batch


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays whose names have a prefix, without it."""
    return {k.removeprefix(prefix): a for k, a in arrays.items() if k.startswith(prefix)}


def likeness(state: Arrays | None) -> Hashable:
    """Return what the states of runs must share to go on in one batch."""
    if state is None:
        return None
    shapes: Hashable = frozenset((name, a.shape) for name, a in state.items())
    places = (
        state[name].tobytes() for name in ("step", "length", "history/steps") if name in state
    )
    return shapes, *places


def joined(states: Sequence[Arrays]) -> Arrays:
    """Return the state of a batch, given those of its runs."""
    return {name: np.concatenate([state[name] for state in states]) for name in states[0]}


def obstacle_to_going_on(
    shorter: Arrays, batch: Batch, rows: list[int], unscored: float
) -> str | None:
    """Say why a batch cannot go on from a shorter one's state.

    ``rows`` are the steps that it would have recorded by then. Its score reads none in the first
    share of its steps that is ``unscored``.
    """
    if batch.options_of(0).ends_with_run:
        return f"its {batch.options_of(0).schedule} schedule depends on the run's length"
    if not shorter["step"][0]:
        return "the state of that run could not be saved"
    recorded = shorter["history/steps"][0]
    has_rows = np.array_equal(rows, recorded) or (unscored and np.isin(rows, recorded).all())
    if not has_rows and shorter["length"][0] > unscored * batch.steps:
        return "its score needs rows that the other lacks. With eval_every, both have the same"
    return None
