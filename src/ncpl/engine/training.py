"""The training loop of a batch, which can be stopped and resumed between chunks of steps."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch

from ncpl.engine.backends import graphs
from ncpl.engine.batch import Arrays, Batch, Result
from ncpl.engine.batching.stepper import BatchedStepper
from ncpl.engine.best import Best
from ncpl.engine.errors import NotBatchable, Unsaved
from ncpl.engine.one_at_a_time import SingleStepper
from ncpl.engine.plain.seeding import default_dtype, own_randomness
from ncpl.engine.recording.result import result_of
from ncpl.engine.states import joined, likeness, obstacle_to_going_on, under

_ENTRY_SECONDS = 1e-9  # For each entry of an operation's result.


class Training:
    """A batch in progress. Call ``run``, then ``result`` for each run.

    If its runs cannot step together, it raises ``NotBatchable``, unless it has only one.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch, self.step = batch, 0
        self._compile, self._rounds = batch.compile, 1.0
        self._notify: Callable[[str], None] = print
        #: Why the batch's one run steps as a plain loop, although it was not meant to.
        self.obstacle: str | None = None
        #: The step at which it took over from shorter runs, if it did.
        self.continued_at = 0
        #: By run, the last state from which a longer run can go on.
        self.kept: dict[int, Arrays] = {}
        self.stepper: BatchedStepper | SingleStepper
        with numerics(batch):
            if batch.timed:  # A process pays for its first use of each operation, and no method.
                SingleStepper(batch).advance(0, 1)
            try:
                self.stepper = BatchedStepper(batch) if batch.vectorise else SingleStepper(batch)
            except NotBatchable as obstacle:
                self._start_alone(obstacle)
        self._best = Best(batch, self.stepper)

    @property
    def finished(self) -> bool:
        return not self.stepper.recorder.running.any()

    @property
    def mode(self) -> str:
        """How the batch steps: "compiled", "eager" or "single"."""
        is_batched = isinstance(self.stepper, BatchedStepper)
        return "compiled" if is_batched and self._compile else self.stepper.mode

    def forecast(self) -> tuple[float, float]:
        """Return about how many seconds all steps take, and all metrics, as far as is known."""
        stepper, batch = self.stepper, self.batch
        clock, rows = stepper.recorder.clock, stepper.recorder.planned
        if isinstance(stepper, BatchedStepper):  # Its rows are computed amid its steps.
            unit, row = len(batch.seeds) * _ENTRY_SECONDS, sum(graphs.sizes(stepper.program.row))
            return batch.steps * stepper.size * unit, rows * row * unit
        return batch.steps * clock.seconds / max(1, self.step - 1), rows * clock.metrics / max(
            1, clock.rows
        )

    def run(
        self,
        after_chunk: Callable[[], None] = lambda: None,
        notify: Callable[[str], None] = print,
        phase: Callable[[str], None] = lambda _: None,
        rounds: float = 1,
        keep: Callable[[], bool] = lambda: False,
    ) -> None:
        """Step to the end. ``after_chunk`` is called every so often, and may take a snapshot.

        ``notify`` gets lines for the user, and ``phase`` a word for what is going on. ``rounds``
        is about how many such batches will follow through ``restart``. While ``keep`` says so, the
        runs' states go into ``kept`` as they near their ends.
        """
        self._notify, self._rounds = notify, rounds
        with numerics(self.batch):
            try:
                self._run(after_chunk, phase, keep)
            except NotBatchable as obstacle:  # Such as a sampler that changes its ways late.
                self._start_alone(obstacle)
                self._run(after_chunk, phase, keep)

    def restart(self, batch: Batch) -> bool:
        """Begin other runs of the same kind without tracing again. Say whether that worked."""
        with numerics(batch):
            if not (isinstance(self.stepper, BatchedStepper) and self.stepper.restart(batch)):
                return False
        self.batch, self.step, self.continued_at, self.kept = batch, 0, 0, {}
        return True

    def snapshot(self) -> Arrays:
        """Return all that ``restore`` needs. Every array has the runs along its first axis."""
        runs = len(self.batch.seeds)
        try:
            with numerics(self.batch):
                state = self.stepper.snapshot()
        except Unsaved as cause:
            self._notify(f"keeps no checkpoints, since {cause}. If interrupted, it starts again.")
            return {"step": np.zeros(runs, int)}
        history = {f"history/{k}": a for k, a in self.stepper.recorder.snapshot(self.step).items()}
        best = {
            f"best/{k}": a.copy() for k, a in self._best.arrays.items() if self.batch.keeps_best
        }
        how = {"step": self.step, "length": self.batch.steps, "continued_at": self.continued_at}
        how["compiled"] = bool(self._compile)
        return {k: np.full(runs, value) for k, value in how.items()} | state | history | best

    def extend(self, shorter: Sequence[Arrays | None], unscored: float) -> str | None:
        """Go on from the states that shorter runs kept, or return why that cannot be.

        The score reads no row in the first share of the steps that is ``unscored``.
        """
        if len(set(map(likeness, shorter))) > 1:
            return "the runs of its batch kept different states"
        state = joined(list(filter(None, shorter)))
        rows, wanted = self.stepper.recorder.due(0, int(state["step"][0])), self._compile
        if obstacle := obstacle_to_going_on(state, self.batch, rows, unscored):
            return obstacle
        self.restore(state)
        self._compile, self.continued_at = wanted, self.step
        return None if self.step else "the state of that run does not fit"

    def restore(self, snapshot: Arrays) -> None:
        """Continue from a snapshot, stepping as it did unless ``batch.compile`` says otherwise."""
        step = int(snapshot["step"][0])
        with numerics(self.batch):
            try:
                if not step or not self.stepper.restore(snapshot, step):
                    return
            except NotBatchable as obstacle:
                self._start_alone(obstacle)
                return
        self.step, self.continued_at = step, int(snapshot["continued_at"][0])
        if self._compile is None:
            self._compile = bool(snapshot["compiled"][0])
        self.stepper.recorder.restore(under("history/", snapshot), step)
        self._best.arrays = {k: a.copy() for k, a in under("best/", snapshot).items()}

    def history(self, run: int) -> Arrays:
        """Return the rows of the batch's ``run``-th run that are recorded so far."""
        return self.stepper.recorder.history(run, self.step)

    def result(self, run: int) -> Result:
        """Return the result of the batch's ``run``-th run."""
        diverged_at = self.stepper.recorder.diverged_at(run)
        with numerics(self.batch), self.stepper.holding(run) as (model, carry):
            return result_of(self.batch.only(run), model, carry, self.history(run), diverged_at)

    def weights_at(self, run: int, step: int) -> Arrays:
        """Return the players that a run's metrics saw at its best step, which may be its last."""
        with numerics(self.batch):
            return self._best.weights(run, step)

    def _advance(self, end: int) -> None:
        if self.batch.keeps_best:
            end = self._best.advance(self.step, end)
        else:
            self.stepper.advance(self.step, end)
        self.step = end

    def _keep(self) -> None:
        """Keep the state of each run that has not yet come to its end."""
        recorder, runs = self.stepper.recorder, len(self.batch.seeds)
        is_useless = self.batch.options_of(0).ends_with_run
        state = {"step": np.zeros(runs, int)} if is_useless else self.snapshot()
        for run in np.flatnonzero(recorder.running | recorder.diverged).tolist():
            self.kept[run] = {name: array[run : run + 1] for name, array in state.items()}

    def _next_pause(self) -> int:
        """Return the last step, or under a budget one that is about half way there."""
        if self.batch.budget is None:
            return self.batch.steps
        with self.stepper.holding(int(self.stepper.recorder.running.argmax())) as (_, carry):
            spent = int(carry.spent.gradient_calls)
        left = (self.batch.budget - spent) * self.step // spent if spent else 1
        return self.step + (left + 1) // 2

    def _run(
        self,
        after_chunk: Callable[[], None],
        phase: Callable[[str], None],
        keep: Callable[[], bool],
    ) -> None:
        if isinstance(self.stepper, BatchedStepper) and not self.finished:
            self.stepper.prepare(self._compile, self._notify, phase, self._rounds)
            self._compile = self.stepper.mode == "compiled"
        phase("training")
        period, pause = self.stepper.period, -1
        while not self.finished:
            next_period = (self.step // period + 1) * period
            last = self.batch.steps if self.step <= self.batch.steps else self.batch.last_step
            if self.step >= pause and keep():
                if self.step == pause or self.step == self._next_pause():
                    self._keep()
                pause = self._next_pause()
            ends = self.step + self.stepper.chunk, next_period, last + 1, pause, self.batch.steps
            self._advance(min(end for end in ends if end > self.step))
            after_chunk()

    def _start_alone(self, obstacle: NotBatchable) -> None:
        if len(self.batch.seeds) > 1:
            raise obstacle
        self.stepper, self.step, self.obstacle = SingleStepper(self.batch), 0, str(obstacle)
        self._best, self.continued_at, self.kept = Best(self.batch, self.stepper), 0, {}


@contextlib.contextmanager
def numerics(batch: Batch) -> Iterator[None]:
    """Set torch's global state for a batch, and give the caller's back afterwards."""
    with torch.no_grad(), own_randomness(batch.device), default_dtype(batch.dtype):
        yield
