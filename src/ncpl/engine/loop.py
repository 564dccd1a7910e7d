"""The training loop of a batch, which can be stopped and resumed between chunks of steps."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import torch

from ncpl.engine.batch import Arrays, Batch, Result
from ncpl.engine.batched import BatchedStepper
from ncpl.engine.game import cost, first_carry
from ncpl.engine.history import Recorder
from ncpl.engine.model import Model
from ncpl.engine.noise import Noise
from ncpl.engine.seeding import default_dtype
from ncpl.engine.single import SingleStepper
from ncpl.engine.summary import summarise

_CHUNK_ELEMENTS = 1_000_000  # A chunk's iterates are held until it is recorded.


class Training:
    """A batch in progress. Call ``run``, then ``result`` for each run."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.step = batch, 0
        self._compile = batch.compile
        with _numerics(batch):
            model = self.model = Model(batch)
            rule = batch.rules[0]
            self.calls_per_step, slots = cost(rule, model, batch.shared_batch)
            noise = Noise(model, batch.seeds, slots, rule.output == "uniform")
            pairs = zip(batch.rules, batch.seeds, strict=True)
            carries = [first_carry(rule, *model.starts[seed]) for rule, seed in pairs]
            self._carry = {key: torch.stack([c[key] for c in carries]) for key in carries[0]}
            self.stepper: BatchedStepper | SingleStepper = (
                BatchedStepper(batch, model, noise, self._carry)
                if batch.vectorise
                else SingleStepper(batch, model, noise)
            )
            self._recorder = Recorder(
                batch, self.stepper.metrics, self._carry["x"], self._carry["y"]
            )

    @property
    def finished(self) -> bool:
        return self.step > self.batch.steps or self._recorder.all_diverged

    def try_step(self) -> None:
        """Take one step and discard it, to see whether the code works."""
        with _numerics(self.batch):
            self.stepper.step(self._carry, 0)

    def run(
        self,
        after_chunk: Callable[[], None] = lambda: None,
        notify: Callable[[str], None] = print,
        phase: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Step to the end. ``after_chunk`` is called every so often, and may take a snapshot.

        ``notify`` gets lines for the user, and ``phase`` a word for what is going on.
        """
        size = self._carry["x"].numel() + self._carry["y"].numel()
        chunk = max(1, min(self.model.problem.block, _CHUNK_ELEMENTS // size))
        with _numerics(self.batch):
            if isinstance(self.stepper, BatchedStepper) and not self.finished:
                phase("compiling")
                self.stepper.optimise(self._carry, self._compile, notify)
                self._compile = self.stepper.mode == "compiled"
            phase("training")
            while not self.finished:
                self._advance(min(self.step + chunk, self.batch.steps + 1))
                after_chunk()

    @property
    def mode(self) -> str:
        """How the batch steps: "compiled", "eager" or "single"."""
        return "compiled" if self.batch.vectorise and self._compile else self.stepper.mode

    def snapshot(self) -> Arrays:
        """Return all that ``restore`` needs. Every array has the runs along its first axis."""
        runs = len(self.batch.seeds)
        return {
            "step": np.full(runs, self.step),
            "compiled": np.full(runs, bool(self._compile)),
            **{f"carry/{k}": t.cpu().numpy() for k, t in self._carry.items()},
            **{f"fixed/{k}": t.cpu().numpy()[None] for k, t in self.model.fixed().items()},
            **{f"history/{k}": array for k, array in self._recorder.arrays.items()},
        }

    def restore(self, snapshot: Arrays) -> None:
        """Continue from a snapshot, stepping as it did unless ``batch.compile`` says otherwise."""
        self.step = int(snapshot["step"][0])
        if self._compile is None:
            self._compile = bool(snapshot["compiled"][0])
        for key, tensor in self._carry.items():
            self._carry[key] = torch.tensor(snapshot[f"carry/{key}"]).to(tensor)
        for key, tensor in self.model.fixed().items():
            tensor.copy_(torch.tensor(snapshot[f"fixed/{key}"][0]))
        for key, array in self._recorder.arrays.items():
            array[...] = snapshot[f"history/{key}"]

    def history(self, run: int) -> Arrays:
        """Return the rows of the batch's ``run``-th run that are recorded so far."""
        columns = self._recorder.history(run, self.calls_per_step)
        return {name: values[columns["step"] < self.step] for name, values in columns.items()}

    def result(self, run: int) -> Result:
        """Return the result of the batch's ``run``-th run."""
        recorder, carry = self._recorder, {key: t[run] for key, t in self._carry.items()}
        diverged_at = recorder.diverged_at(run)
        if diverged_at is None:
            with _numerics(self.batch):
                summary = summarise(self.batch, self.model, run, carry)
        else:
            summary = {}
            carry = {
                player: torch.tensor(recorder.arrays[f"last_{player}"][run]) for player in "xy"
            }
        final = {key: tensor.cpu().numpy() for key, tensor in self.model.fixed().items()}
        for layout in (self.model.x, self.model.y):
            for prefix, key in (("", layout.name), ("output.", f"{layout.name}.output")):
                for name, tensor in layout.named(carry[key]).items() if key in carry else ():
                    final[f"{prefix}{layout.name}.{name}".rstrip(".")] = tensor.cpu().numpy()
        return Result(recorder.history(run, self.calls_per_step), final, diverged_at, summary)

    def _advance(self, end: int) -> None:
        carry, xs, ys, squares = self._carry, [], [], []
        for step in range(self.step, end):
            xs.append(carry["x"])
            ys.append(carry["y"])
            after, squared_norms = self.stepper.step(carry, step)
            squares.append(squared_norms)
            if step < self.batch.steps:  # The last row needs a step's gradients, not its move.
                carry = after
        self._recorder.add(self.step, xs, ys, squares)
        self._carry, self.step = carry, end


@contextlib.contextmanager
def _numerics(batch: Batch) -> Iterator[None]:
    """Set torch's global state for a batch, and give the caller's back afterwards."""
    # Moments of dead units decay into denormal numbers, on which processors are very slow.
    torch.set_flush_denormal(True)
    try:
        with torch.no_grad(), torch.random.fork_rng(devices=[]), default_dtype(batch.dtype):
            yield
    finally:
        torch.set_flush_denormal(False)
