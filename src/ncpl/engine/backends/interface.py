"""What every back end is given, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from torch import Tensor, fx


@dataclass(frozen=True)
class Program:
    """One run's step and row, as graphs of aten operations that write to no tensor.

    Each node that gives a tensor has its shape and type in ``meta["kind"]``. A ``get_attr`` node
    is a tensor that all runs share, such as the data.
    """

    #: Each maps (*fixed, *carry, *feed) to (*carry, squares, stop). ``squares`` holds the two
    #: squared gradient norms, and ``stop`` says that the run ends before this step. There are
    #: several if the rule branches on the step's number. A run that the graph no longer serves
    #: stops with negative ``squares``.
    steps: list[fx.GraphModule]
    #: Maps (*fixed, *carry) to the tensors that a row of history needs.
    row: fx.GraphModule
    #: An example of each input. A run's fixed inputs are its own, as its stepsizes are, and never
    #: change. The feed changes with every step, and the runs of one seed share it.
    fixed: list[Tensor]
    carry: list[Tensor]
    feed: list[Tensor]
    #: Whether the problem lets a back end round otherwise than torch, where that is faster.
    fast_arithmetic: bool = False


class Stretch(NamedTuple):
    """Some steps for some runs to take."""

    #: The first axis of these runs over the runs.
    fixed: list[Tensor]
    carry: list[Tensor]
    #: For each run, its place along the first axis of the feed.
    seeds: Tensor
    #: By seed, and then by step.
    feed: list[Tensor]
    #: For each step, its place in ``Program.steps``.
    branches: list[int]
    #: The steps that get a row, in order, counted from the stretch's first.
    recorded: list[int]


class Progress(NamedTuple):
    """What a stretch gave."""

    #: Each run's carry after the last step, or else before the step at which it stopped.
    carry: list[Tensor]
    #: For each run, the step at which it stopped, or −1.
    stopped: Tensor
    #: ``squares``, and then the outputs of ``Program.row`` before the step: by recorded step and
    #: run. One further row holds those of the step at which a run stopped. A run's rows after
    #: that step, and its further row if it did not stop, may hold anything.
    rows: list[Tensor]


class Backend(Protocol):
    """A program, ready to step. Stretches may differ in their numbers of runs, seeds and steps."""

    #: "eager", "inductor" or "lanes".
    name: str

    def advance(self, stretch: Stretch) -> Progress:
        """Take the steps, and change none of the tensors given."""
