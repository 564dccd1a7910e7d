"""Keeps each run's weights from the row at which its criterion was best."""

import numpy as np

from ncpl.engine.batch import Arrays, Batch
from ncpl.engine.batching.stepper import BatchedStepper
from ncpl.engine.one_at_a_time import SingleStepper
from ncpl.engine.recording.result import weights
from ncpl.engine.recording.rows import view_of
from ncpl.engine.states import under


class Best:
    """Steps from row to row. ``arrays`` is its whole state, with the runs along the first axis.

    Of a single run it holds the weights. Of a batch it holds the state, which is quicker to take.
    """

    def __init__(self, batch: Batch, stepper: BatchedStepper | SingleStepper) -> None:
        self._rule, self._stepper, runs = batch.rules[0], stepper, len(batch.seeds)
        self._is_single = isinstance(stepper, SingleStepper)
        self.arrays: Arrays = {"loss": np.full(runs, np.inf), "step": np.full(runs, -1)}

    def advance(self, first: int, end: int) -> int:
        """Take the steps in [first, end), or up to the next row. Return the step reached."""
        stepper, recorder, held = self._stepper, self._stepper.recorder, {}
        if recorder.due(first, first + 1):
            held = self._now(0, stacked=True) if self._is_single else stepper.snapshot()
        end = min([end, *recorder.due(first + 1, end)])
        stepper.advance(first, end)
        if held:
            problem, row = stepper.model.problem, recorder.row(first)
            norms = row["grad_x_norm"] + row["grad_y_norm"]
            value = (row | {"grad_norm": norms})[problem.criterion]
            loss = -value if problem.higher_is_better else value
            new = {f"held/{name}": array for name, array in held.items()}
            self._offer(new | {"loss": loss, "step": np.full(len(loss), first)})
        return end

    def weights(self, run: int, step: int) -> Arrays:
        """Return the players that a run's metrics saw at its best step, which may be its last."""
        if step != self.arrays["step"][run]:
            return self._now(run)
        if self._is_single:
            return {name: array[run] for name, array in under("held/", self.arrays).items()}
        last = self._stepper.snapshot()
        self._stepper.restore(under("held/", self.arrays), step)
        found = self._now(run)
        self._stepper.restore(last, step)
        return found

    def _offer(self, new: Arrays) -> None:
        is_better = new["loss"] < self.arrays["loss"]
        if is_better.all():  # A run that steps alone may have gained or reshaped a tensor.
            self.arrays = new
        elif is_better.any():
            for name, array in new.items():
                self.arrays.setdefault(name, array)[is_better] = array[is_better]

    def _now(self, run: int, stacked: bool = False) -> Arrays:
        with self._stepper.holding(run) as (model, carry):
            view = view_of(carry, self._rule)
            found = weights(model, *(view.average or view.last))
        return {name: array[None] for name, array in found.items()} if stacked else found
