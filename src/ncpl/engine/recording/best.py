"""Keeps each run's weights from the row at which its criterion was best."""

import numpy as np

from ncpl.engine.batch import Arrays
from ncpl.problems import Problem


class Best:
    """``arrays`` is its whole state, with the runs along the first axis."""

    def __init__(self, problem: Problem, runs: int) -> None:
        self._criterion, self._sign = problem.criterion, -1 if problem.higher_is_better else 1
        self.arrays: Arrays = {"loss": np.full(runs, np.inf), "step": np.full(runs, -1)}

    def offer(self, step: int, row: Arrays, weights: Arrays) -> None:
        """Take the weights of the runs whose row is better than all before it."""
        norms = row["grad_x_norm"] + row["grad_y_norm"]
        loss = self._sign * (norms if self._criterion == "grad_norm" else row[self._criterion])
        is_better = loss < self.arrays["loss"]
        new = {f"weights/{name}": array for name, array in weights.items()}
        new |= {"loss": loss, "step": np.full(len(loss), step)}
        if is_better.all():  # A run that steps alone may have gained or reshaped a tensor.
            self.arrays = new
        elif is_better.any():
            for name, array in new.items():
                self.arrays.setdefault(name, array)[is_better] = array[is_better]

    def weights(self) -> Arrays:
        """Return what was offered with each run's best row."""
        return under("weights/", self.arrays)


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays whose names have a prefix, without it."""
    return {k.removeprefix(prefix): a for k, a in arrays.items() if k.startswith(prefix)}
