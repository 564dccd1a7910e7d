"""What goes into the engine, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule
from ncpl.problems import Problem

Arrays = dict[str, np.ndarray]
#: A batch's steps may fill this share of a device. The rest is for its samples and its rows.
_DEVICE_SHARE = 0.5
_FEWEST_ROWS = 20


@dataclass(frozen=True)
class Batch:
    """Runs that differ only in their seeds and in the float fields of their rules and options."""

    #: Returns a problem that the engine may change.
    make_problem: Callable[[], Problem]
    rules: list[Rule]
    seeds: list[int]
    steps: int
    rows: int = 2000
    shared_batch: bool = True
    diverge_above: float = 1e12
    stationarity: bool = False
    dtype: torch.dtype = torch.float64
    device: str = "cpu"
    #: False steps a single run with plain autograd, so that any code works.
    vectorise: bool = True
    #: None compiles when that should save time.
    compile: bool | None = None
    #: One for each run. None gives every run the defaults.
    options: list[StepOptions] | None = None
    #: A run ends before the step that would take it past this many gradient calls. ``steps`` then
    #: only says about how many steps that will be.
    budget: int | None = None
    #: What compiles: "lanes", "inductor", or "auto" for the one that should be quicker.
    backend: str = "auto"
    #: The steps from one row to the next, in place of ``rows`` random ones. It need not be whole.
    every: float | None = None
    #: The slots that take turns at one shuffled stream. Without any, each slot has its own.
    stream: tuple[int, ...] = ()
    #: Whether a finite sum's batches are drawn with replacement, and not dealt out in epochs.
    replacement: bool = False
    #: Whether the history has the seconds of the run's own steps. Such a run steps alone.
    timed: bool = False
    #: Whether a result has the weights from the row at which the criterion was best.
    keeps_best: bool = False
    #: Whether the rows leave out all metrics but the criterion at the output, as a search may.
    criterion_only: bool = False

    @property
    def last_step(self) -> int:
        """The step at which every run ends, if it has not ended before."""
        return self.steps if self.budget is None else max(self.steps, 2 * self.budget)

    @property
    def follows_budget(self) -> bool:
        """Whether the schedule ends with the run, and so goes by the gradient calls spent."""
        return self.budget is not None and self.options_of(0).ends_with_run

    def steps_worth(self, calls: Any) -> Any:
        """Return the step that has spent as large a share of the budget, if all cost the same."""
        assert self.budget is not None
        return (calls * self.steps + self.budget - 1) // self.budget

    def options_of(self, run: int) -> StepOptions:
        """Return the options of the ``run``-th run."""
        return self.options[run] if self.options else StepOptions()

    def factor(self, step: int) -> float:
        """Return the schedule's factor. The last row's step, which moves nothing, gets no 0."""
        last = self.last_step if self.budget and not self.follows_budget else self.steps
        return self.options_of(0).shape(min(step, last - 1), self.steps)

    def shortened(self, share: float) -> "Batch":
        """Return these runs at a share of their length, with about that share of their rows."""
        steps, budget = (n and max(1, round(share * n)) for n in (self.steps, self.budget))
        rows = max(min(self.rows, _FEWEST_ROWS), round(share * self.rows))
        return replace(self, steps=steps or 1, budget=budget, rows=rows)

    def only(self, *runs: int) -> "Batch":
        """Return the batch of some of these runs."""
        rules, seeds = [self.rules[i] for i in runs], [self.seeds[i] for i in runs]
        return replace(self, rules=rules, seeds=seeds, options=list(map(self.options_of, runs)))


def runs_that_fit(device: str, run_bytes: int) -> int:
    """Return how many runs a GPU has memory for. Only the process that trains may ask."""
    is_cuda = device.startswith("cuda")
    free = torch.cuda.mem_get_info(device)[0] if is_cuda else torch.mps.recommended_max_memory()
    return max(1, int(_DEVICE_SHARE * free / run_bytes))


@dataclass(frozen=True)
class Result:
    """One run's curves, last iterates and closing numbers."""

    history: Arrays
    final: Arrays
    diverged_at: int | None
    summary: dict[str, float] = field(default_factory=dict)
    #: A PNG, if the problem draws one.
    picture: bytes | None = None
