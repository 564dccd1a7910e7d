"""Times a plain run's own steps, and apart from them its metrics."""

import contextlib
import time
from collections.abc import Iterator

import torch

from ncpl.engine.batch import Batch


class Clock:
    """A step may be timed in several pieces. One that is taken a second time counts once."""

    def __init__(self, batch: Batch) -> None:
        #: A device works behind the host's back, so a timed run must wait for it.
        self._device = batch.device if batch.timed and batch.device != "cpu" else None
        #: The seconds of all steps before the one in hand.
        self.seconds = 0.0
        self._step, self._in_hand = 0, 0.0
        #: The seconds of the metrics, and how often they were taken.
        self.metrics, self.rows = 0.0, 0

    @contextlib.contextmanager
    def stepping(self, step: int) -> Iterator[None]:
        """Time some of a step's work."""
        self.reach(step)
        began = self._now()
        yield
        if step == self._step:
            self._in_hand += self._now() - began

    @contextlib.contextmanager
    def measuring(self) -> Iterator[None]:
        """Time one evaluation of the metrics."""
        began = self._now()
        yield
        self.metrics, self.rows = self.metrics + self._now() - began, self.rows + 1

    def reach(self, step: int) -> float:
        """Return the seconds of the steps before this one."""
        if step > self._step:
            self.set(step, self.seconds + self._in_hand)
        return self.seconds

    def set(self, step: int, seconds: float) -> None:
        """Go on from a step, before which so many seconds were spent."""
        self._step, self.seconds, self._in_hand = step, seconds, 0.0

    def _now(self) -> float:
        if self._device:
            torch.accelerator.synchronize(self._device)
        return time.perf_counter()
