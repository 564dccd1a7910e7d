"""Steps many runs as one program, and compares it with plain steps now and then."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncpl.engine.backends import choice, graphs
from ncpl.engine.backends.interface import Program
from ncpl.engine.batch import Arrays, Batch
from ncpl.engine.batching.calls import refuse_random_caches
from ncpl.engine.batching.differences import Differences
from ncpl.engine.batching.runs import Runs, example_of, settings_of
from ncpl.engine.batching.tape import failing_closed
from ncpl.engine.batching.trace import Trace
from ncpl.engine.batching.verification import verify
from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable, headline, is_ours
from ncpl.engine.plain.model import Model, model_of, models_of
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.step import Carry
from ncpl.engine.recording import checkpoint
from ncpl.engine.recording.history import Recorder
from ncpl.engine.recording.rows import measure, view_of
from ncpl.memory.internals import MISSING, tree_flatten, tree_unflatten

_WORK_BETWEEN_REPORTS = 1_000_000_000  # In tensor entries, as are the next two.
_ROW_ELEMENTS = 4_000_000  # Outside the lanes, a stretch's rows wait as whole carries.
_BATCH_ELEMENTS = 32_000_000
_FIRST_CHECKS = 3
_MOST_LANES = 16  # In the lanes, fewer runs than this may take as long.


class BatchedStepper:
    """Every tensor's first axis runs over the runs. Raises ``NotBatchable`` if that cannot be."""

    model: Model
    recorder: Recorder
    _runs: Runs
    _state: list[Tensor]
    #: The later steps at which the batch is compared with plain ones.
    _checks: set[int]

    def __init__(self, batch: Batch) -> None:
        self.mode, self._batch = "eager", batch
        if MISSING:
            raise NotBatchable(f"a batch needs {MISSING[0]}, which torch {torch.__version__} lacks")
        with failing_closed("it raises"):
            spare = PlainRun(batch, model_of(batch))
            models = models_of(batch)
            self._differences = Differences(spare.model, list(models.values()))
            spare.samples.guard = lambda: self._differences.sampling(spare.model)
            spare.samples.in_hand()
            spare.samples.guard = contextlib.nullcontext  # Later draws fall within a step.
            refuse_random_caches(spare)
            carry, self._joined = example_of(spare)
            settings = {name: values[0] for name, values in settings_of(batch).items()}
            self._trace = Trace(spare, self._differences, settings, carry)
        self._measure_the_work()
        self._backend = choice.uncompiled(self._trace.program, batch)
        #: The models and the blocks of samples that ``restart`` may use again.
        self._models, self._blocks = dict(models), dict[Any, list[Tensor]]()
        self._start(models)
        state = self._state
        for step in range(min(_FIRST_CHECKS, self.model.problem.block)):
            each_seed = {seed: run for run, seed in enumerate(batch.seeds)}.values()
            runs = sorted(each_seed) if step == 0 else [len(batch.seeds) - 1]
            state = verify(self._runs, self._backend, state, runs, step)
        self._refuse_readers_of_the_sampler(spare.model, carry)

    @property
    def backend(self) -> str:
        return self._backend.name

    @property
    def period(self) -> int:
        """No stretch crosses a multiple of this. The lanes are so quick that theirs are longer."""
        # Metrics that were not traced may read what the sampler changes with each block.
        is_long = self.backend == "lanes" and self._trace.has_metrics
        return self._runs.feeder.length if is_long else self.model.problem.block

    @property
    def program(self) -> Program:
        return self._trace.program

    @property
    def metrics_obstacle(self) -> str | None:
        """Why the metrics are computed run by run, if they are."""
        return self._trace.metrics_obstacle

    def restart(self, batch: Batch) -> bool:
        """Take on other runs of the same kind, if the trace serves them too."""
        if not settings_of(batch).keys() <= self._trace.settings.keys():
            return False
        self._batch, known = batch, self._models
        if self._differences.sampler_remembers:
            known.clear()
        if new := [run for run, seed in enumerate(batch.seeds) if seed not in known]:
            known |= models_of(batch.only(*new))
            if not self._differences.admit(list(known.values())):
                return False
        self._start({seed: known[seed] for seed in batch.seeds})
        self._runs.feeder.kept = self._blocks
        if is_ours(self.model.problem) and is_ours(batch.rules[0]):
            self._checks.clear()  # The first batch has passed them.
        return True

    def prepare(
        self,
        wanted: bool | None,
        notify: Callable[[str], None],
        phase: Callable[[str], None],
        rounds: float = 1,
    ) -> None:
        """Compile if ``wanted``, or if None and that pays for so many such batches."""
        if wanted is False or self.mode == "compiled":
            return
        plain, cause = self._backend, None
        for build in choice.builders(self._trace.program, self._batch, bool(wanted), rounds):
            phase("compiling")
            try:
                self._backend = build()
                verify(self._runs, self._backend, self._state, self._witnesses(), self._step)
                self.mode = "compiled"
                break
            except Exception as error:
                self._backend, cause = plain, cause or headline(error)
        if cause and self._batch.backend == "lanes":
            raise choice.lanes_refusal(cause)
        if cause:
            how = "without compiling" if self._backend is plain else f"with {self.backend}"
            notify(f"steps {how}: {cause}")

    def advance(self, first: int, end: int) -> None:
        """Take and record the steps in [first, end), which lie in one period."""
        held = sum(tensor.numel() for tensor in self._state)
        if self.backend == "lanes" and self._trace.has_metrics:
            held = self.recorder.arrays["last_row"].size
        most_rows = max(1, _ROW_ELEMENTS // held)
        cuts = {*self.recorder.due(first, end)[most_rows::most_rows], *self._checks}
        cuts = {first, end, *(step for step in cuts if first < step < end)}
        for low, high in itertools.pairwise(sorted(cuts)):
            if self.recorder.running.any():
                if low in self._checks:
                    verify(self._runs, self._backend, self._state, self._witnesses(), low)
                with failing_closed("a batched step raises"):
                    self._advance(low, high)
        self._step = end

    @contextlib.contextmanager
    def holding(self, run: int) -> Iterator[tuple[Model, Carry]]:
        """Give a run's model, and its carry where it stands or ended."""
        carry, own = self._trace.nested([tensor[run] for tensor in self._state])
        with self._runs.holding(run, own) as model:
            yield model, carry

    def snapshot(self) -> Arrays:
        """Return the runs' state."""
        return checkpoint.to_arrays(self._state)

    def restore(self, snapshot: Arrays, step: int) -> bool:
        """Continue from a snapshot that was taken before ``step``. Say whether it fits."""
        if not checkpoint.to_arrays(self._state).keys() <= snapshot.keys():
            return False
        with failing_closed("it raises"):
            self._runs.feeder.catch_up(step)
        self._state, self._step = checkpoint.from_arrays(self._state, snapshot), step
        return True

    def _refuse_readers_of_the_sampler(self, model: Model, carry: Carry) -> None:
        """A batch draws all slots ahead, and draws on for its last run. A plain loop does not."""
        batch, changed = self._batch, self._differences.by_sampler
        slots = {slot for branch in self._trace.branches for slot in branch.slots}
        is_ahead = len(slots) > 1 or not batch.shared_batch
        readers = {"metrics": is_ahead, "summary": is_ahead or batch.budget is not None}
        for name in (name for name, differs in readers.items() if differs and changed):
            # A summary may need trained players, so its own errors do not count here.
            with model.unchanged(whole=True):
                held = model.snapshot()
                reasons = dict.fromkeys(changed & held.entries.keys(), ", which sample changes")
                with hiding(held, reasons), contextlib.suppress(Exception):
                    numbers = model.call(getattr(model.problem, name), carry.x, carry.y)
                    list(map(float, numbers.values()))

    def _measure_the_work(self) -> None:
        """Set ``size``, and ``most_runs``, whose steps fit in memory together."""
        program, schedule = self._trace.program, self._trace.schedule
        held = [sum(graphs.sizes(graph)) for graph in program.steps]
        usual = 0 if schedule is None else int(schedule.mode().values)
        self.size = held[usual]
        self.most_runs = max(1, _BATCH_ELEMENTS // max(held))
        fed = sum(tensor.numel() for tensor in program.feed) * self._trace.block
        self.most_seeds = max(1, _BATCH_ELEMENTS // fed)

    def _start(self, models: dict[int, Model]) -> None:
        batch, trace, self._step = self._batch, self._trace, 0
        self.model = models[batch.seeds[0]]
        with failing_closed("it raises"):
            self._runs = Runs(batch, models, trace, self._differences)
            self._state = self._runs.first_state(self._joined)
        self.recorder = Recorder(batch, self._trace.columns, self.model.problem.finite_sum())
        work = self.size * max(len(batch.seeds), _MOST_LANES)
        self.chunk = max(1, _WORK_BETWEEN_REPORTS // work)
        later = (self.model.problem.block * 8**power for power in range(8))
        self._checks = {
            *later,
            batch.steps - 1,
            *(branch.first_step for branch in trace.branches[1:]),
        }

    def _advance(self, first: int, end: int) -> None:
        runs, due = np.flatnonzero(self.recorder.running), self.recorder.due(first, end)
        index: Any = slice(None) if len(runs) == len(self._batch.seeds) else torch.from_numpy(runs)
        stretch = self._runs.stretch(self._state, index, first, end, due)
        with self.model.arithmetic():
            carry, stopped, rows = self._trace.checked(self._backend.advance(stretch))
        if isinstance(index, slice):
            self._state = carry
        else:
            self._state = [
                old.index_put((index,), new) for old, new in zip(self._state, carry, strict=True)
            ]
        ends = stopped.cpu().numpy()
        steps = np.vstack([np.repeat([due], len(runs), 0).T, first + ends]).astype(int)
        is_needed = np.vstack([(steps[:-1] < steps[-1]) | (ends < 0), ends >= 0])
        table = self._table(rows, runs, steps, is_needed)
        self.recorder.write(index if isinstance(index, slice) else runs, first, table[:-1])
        self.recorder.end(runs[ends >= 0], steps[-1, ends >= 0], table[-1, ends >= 0])

    def _table(
        self, rows: list[Tensor], runs: np.ndarray, steps: np.ndarray, is_needed: np.ndarray
    ) -> np.ndarray:
        """Return a back end's rows by step, run and column, with the metrics that it lacks."""
        squares, spent, rest = rows[0], rows[1:4], rows[4:]
        table = np.zeros((*steps.shape, len(spent) + 2 + len(self._trace.columns)))
        table[..., :3] = torch.stack(spent, -1).cpu().numpy()
        with np.errstate(invalid="ignore"):
            table[..., 3:5] = np.sqrt(squares.cpu().numpy())
            if self._trace.has_metrics:
                table[..., 5:] = rest[0].cpu().numpy() if rest else 0
                if self._trace.row_faults and self._lacks_metrics(table[is_needed]):
                    raise NotBatchable(self._trace.row_faults[0])
                return table
        carry = self._trace.nested(self._state)[0]
        places, structure = tree_flatten(view_of(carry, self._batch.rules[0]))
        for row, run in np.argwhere(is_needed).tolist():
            own = [tensor[row, run] for tensor in rest]
            with self._runs.holding(runs[run], own[len(places) :]) as model:
                view = tree_unflatten(own[: len(places)], structure)
                measured = measure(model, view, int(steps[row, run]))
            table[row, run, 5:] = [float(measured[name]) for name in self._trace.columns]
        return table

    def _lacks_metrics(self, rows: np.ndarray) -> bool:
        """Say whether a row has a NaN, although its run has not blown up."""
        return bool(np.isnan(rows[(rows[:, 3:5] <= self._batch.diverge_above).all(1)]).any())

    def _witnesses(self) -> list[int]:
        running = np.flatnonzero(self.recorder.running)
        return sorted({int(running[0]), int(running[-1])})
