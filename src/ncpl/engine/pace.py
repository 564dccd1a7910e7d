"""What one step of a method costs, for budgets that are not given in steps."""

import dataclasses
import statistics
from typing import NamedTuple

from ncpl.engine.batch import Batch
from ncpl.engine.preflight import trying

_COUNTED_STEPS = 3


class Pace(NamedTuple):
    """A usual step, whatever the rule's float fields are."""

    calls: int
    #: The slots that it takes samples from, in order.
    slots: list[int]
    #: The problem's examples and batch size, if it is a finite sum.
    finite: tuple[int, int] | None


def pace_of(batch: Batch) -> Pace:
    """Take a few steps of a batch's first run, and count."""
    with trying(dataclasses.replace(batch, budget=None)) as run:
        carry, counts = run.start(), []
        for step in range(_COUNTED_STEPS):
            game = run.game(carry, step)
            carry = game.take_step().carry
            counts.append(game.calls_asked)
        calls = max(1, statistics.median_low(counts))
        return Pace(calls, list(run.samples.blocks), run.model.problem.finite_sum())
