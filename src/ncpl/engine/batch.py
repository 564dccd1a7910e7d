"""What goes into the engine, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from ncpl.optim.options import SCHEDULES, StepOptions
from ncpl.optim.rules import Rule
from ncpl.problems import Problem

Arrays = dict[str, np.ndarray]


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

    def options_of(self, run: int) -> StepOptions:
        """Return the options of the ``run``-th run."""
        return self.options[run] if self.options else StepOptions()

    def factor(self, step: int) -> float:
        """Return the schedule's factor. The last row's step, which moves nothing, gets no 0."""
        return SCHEDULES[self.options_of(0).schedule](min(step, self.steps - 1), self.steps)

    def only(self, *runs: int) -> "Batch":
        """Return the batch of some of these runs."""
        rules, seeds = [self.rules[i] for i in runs], [self.seeds[i] for i in runs]
        return replace(self, rules=rules, seeds=seeds, options=list(map(self.options_of, runs)))


@dataclass(frozen=True)
class Result:
    """One run's curves, last iterates and closing numbers."""

    history: Arrays
    final: Arrays
    diverged_at: int | None
    summary: dict[str, float] = field(default_factory=dict)
    #: A PNG, if the problem draws one.
    picture: bytes | None = None
