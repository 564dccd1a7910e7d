"""The back end: it deals runs to lanes, and calls the compiled loop over the steps."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.func import vmap

from ncpl.engine.backends.interface import Program, Progress, Stretch
from ncpl.engine.backends.lanes.compiler import Compiler, find_compiler
from ncpl.engine.backends.lanes.kernel import Kernel, outputs_of
from ncpl.engine.backends.lanes.loops import Unsupported
from ncpl.engine.backends.lanes.rewrites import spelled_out
from ncpl.engine.backends.lanes.source import ALIGNMENT
from ncpl.engine.backends.tape import function_of, record

#: Of a unit of a kernel's cost: an addition of two vectors, with its share of the loop around it.
_SECONDS_PER_COST = 2.5e-10
_SECONDS_BETWEEN_PAUSES = 0.02
_SECONDS_TO_BUILD_A_LINE = 5e-4
_PAUSED, _FAULT = 1, 2
_ROW_ELEMENTS = 4_000_000  # Of the carries that wait for torch to take their rows.
_ROWS_AT_ONCE = 256


class Lanes:
    """Raises ``Unsupported`` if it cannot step the program. ``seeds`` are those of the first runs.

    There are two kernels, which give the same bits. In one, all runs of a vector have one seed, so
    that they read the feed together. The other wastes no lanes when each seed has few runs. The
    second is built only when it would by then have saved its own price.
    """

    name = "lanes"

    def __init__(
        self, program: Program, seeds: Sequence[int], compiler: Compiler | None = None
    ) -> None:
        own = [*program.fixed, *program.carry]
        if not all(tensor.is_cpu for tensor in own + program.feed):
            raise Unsupported("it runs only on the CPU")
        self._compiler, self._given = compiler or find_compiler(), program
        steps = [spelled_out(graph, own + program.feed) for graph in program.steps]
        #: The places in (*fixed, *carry) of what torch needs, if it has to take the rows.
        self._row_inputs: list[int] | None = None
        try:
            self._kernels = self._write(steps, spelled_out(program.row, own))
        except Exception:  # If the cause is in a step, it is raised again below.
            inputs = program.row.graph.find_nodes(op="placeholder")
            used = self._row_inputs = [i for i, node in enumerate(inputs) if node.users]
            self._kernels = self._write(steps, record(lambda *all: [all[i] for i in used], own))
        self._built: dict[Kernel, Callable[[Stretch], Progress]] = {}
        self._counts = np.unique(seeds, return_counts=True)[1]
        self._lost = 0.0

    @property
    def leaves_rows_to_torch(self) -> bool:
        """Whether the rows have an operation that the lanes lack."""
        return self._row_inputs is not None

    def seconds(self, steps: float, rows: float) -> float:
        """Estimate the time to build, and for the first runs to take some steps and rows."""
        kernel = self._best(self._counts)
        return _seconds_to_build(kernel) + _seconds(kernel, self._counts, steps, rows)

    def built(self) -> "Lanes":
        """Compile the kernel that suits the first runs, and return self."""
        self._build(self._best(self._counts))
        return self

    def advance(self, stretch: Stretch) -> Progress:
        """Take the steps. Raise where torch would for a run that has not stopped."""
        counts = np.bincount(stretch.seeds.numpy())
        kernel = self._best(counts)
        if self._built and kernel not in self._built:
            (other,), work = self._built, (counts, len(stretch.branches), len(stretch.recorded))
            self._lost += _seconds(other, *work) - _seconds(kernel, *work)
            kernel = kernel if self._lost > _seconds_to_build(kernel) else other
        call = self._build(kernel)
        return self._with_rows(call, stretch) if self.leaves_rows_to_torch else call(stretch)

    def _write(self, steps: list[torch.fx.GraphModule], row: torch.fx.GraphModule) -> list[Kernel]:
        program = dataclasses.replace(self._given, steps=steps, row=row)
        return [Kernel(program, self._compiler.bytes, one_seed) for one_seed in (True, False)]

    def _best(self, counts: np.ndarray) -> Kernel:
        return min(self._kernels, key=lambda kernel: _seconds(kernel, counts, 1, 0))

    def _build(self, kernel: Kernel) -> Callable[[Stretch], Progress]:
        if kernel not in self._built:
            self._built[kernel] = _Loaded(kernel, self._compiler, self._given)
        return self._built[kernel]

    def _with_rows(self, call: Callable[[Stretch], Progress], stretch: Stretch) -> Progress:
        """Let torch take the rows from the recorded carries, for a few runs at a time."""
        own, used = [*self._given.fixed, *self._given.carry], self._row_inputs or []
        size = (len(stretch.recorded) + 1) * (1 + sum(own[i].numel() for i in used))
        parts = []
        for runs in torch.arange(len(stretch.seeds)).split(max(1, _ROW_ELEMENTS // size)):
            fixed, carry = ([t[runs] for t in group] for group in (stretch.fixed, stretch.carry))
            part = call(stretch._replace(fixed=fixed, carry=carry, seeds=stretch.seeds[runs]))
            parts.append(part._replace(rows=self._rows(part, stretch.recorded)))
        carries, stops, rows = zip(*parts, strict=True)
        return Progress(
            [torch.cat(tensors) for tensors in zip(*carries, strict=True)],
            torch.cat(stops),
            [torch.cat(tensors, 1) for tensors in zip(*rows, strict=True)],
        )

    def _rows(self, progress: Progress, recorded: list[int]) -> list[Tensor]:
        running = progress.stopped < 0
        reached = running | (torch.tensor(recorded)[:, None] <= progress.stopped)
        is_row = torch.cat([reached, ~running[None]])
        inputs = [*self._given.fixed, *self._given.carry]

        def row(_: Tensor, *tensors: Tensor) -> list[Tensor]:
            given = dict(enumerate(inputs)) | dict(
                zip(self._row_inputs or [], tensors, strict=True)
            )
            return list(function_of(self._given.row)(*given.values()))

        kinds = outputs_of(self._given.row)
        columns = [torch.zeros(*is_row.shape, *kind.shape, dtype=kind.dtype) for kind in kinds]
        if is_row.any():
            with warnings.catch_warnings(action="ignore"):
                found = vmap(row, chunk_size=_ROWS_AT_ONCE)(*(t[is_row] for t in progress.rows))
            for column, values in zip(columns, found, strict=True):
                column[is_row] = values
        return [progress.rows[0], *columns]


class _Loaded:
    """A compiled kernel, with its memory."""

    def __init__(self, kernel: Kernel, compiler: Compiler, program: Program) -> None:
        self._kernel, self._program = kernel, program
        self._run = compiler.function(kernel.source, "run")
        self._memory = torch.zeros(kernel.memory + ALIGNMENT, dtype=torch.uint8)

    def __call__(self, stretch: Stretch) -> Progress:
        kernel, program, seeds = self._kernel, self._program, stretch.seeds.numpy()
        count, steps, further = len(seeds), len(stretch.branches), len(stretch.recorded)
        branches = np.array(stretch.branches, np.int64)
        if (seeds < 0).any() or ((branches < 0) | (branches >= len(program.steps))).any():
            raise IndexError("a stretch names a seed or a branch that does not exist")
        groups = (
            _checked(stretch.fixed, program.fixed, count),
            _checked(stretch.carry, program.carry, count),
            _checked(stretch.feed, program.feed, int(seeds.max(initial=-1)) + 1, steps),
        )
        carry = [torch.empty(count, *t.shape, dtype=t.dtype) for t in program.carry]
        rows = [torch.empty(further + 1, count, *k.shape, dtype=k.dtype) for k in kernel.columns]
        runs, live = _deal(seeds, kernel.lanes, kernel.one_seed)
        row_of, stopped = np.full(steps, -1), np.full(count, -1)
        row_of[stretch.recorded] = np.arange(further)

        # A tensor that is copied on write may move between calls, and data_ptr would copy it.
        addresses = [getattr(t, "const_data_ptr", t.data_ptr)() for t in kernel.constants]
        # These follow struct Stretch in stretch.h.
        arrays = [runs, seeds[runs].astype(np.int64), live, branches, row_of, stopped]
        arrays += [*map(_described, (*groups, carry)), _described(rows, 1, 0)]
        arrays.append(np.array(addresses, np.int64))
        memory = -(-self._memory.data_ptr() // ALIGNMENT) * ALIGNMENT
        sizes = len(runs) // kernel.lanes, steps, further
        state = np.array([*sizes, *(array.ctypes.data for array in arrays), memory, 0, 0], np.int64)
        effort = int(_SECONDS_BETWEEN_PAUSES / _SECONDS_PER_COST)
        while (outcome := self._run(state.ctypes.data, effort)) == _PAUSED:
            pass
        if outcome == _FAULT:
            raise RuntimeError("an index is out of range, or an argument is one that torch refuses")
        return Progress(carry, torch.from_numpy(stopped), rows)


def _checked(tensors: list[Tensor], examples: list[Tensor], *least: int) -> list[Tensor]:
    """Return the tensors with each run's or step's entries in order, as the kernel reads them."""
    ready, axes = [], len(least)
    for tensor, example in zip(tensors, examples, strict=True):
        fits = tensor.shape[axes:] == example.shape and tensor.dtype == example.dtype
        if not (fits and tensor.is_cpu and all(map(int.__le__, least, tensor.shape))):
            raise ValueError("a stretch's tensors differ from its program's in shape or type")
        in_order = tensor.is_contiguous() or tensor[(0,) * axes].is_contiguous()
        ready.append(tensor if in_order else tensor.contiguous())
    return ready


def _described(tensors: list[Tensor], outer: int = 0, inner: int = 1) -> np.ndarray:
    """Return each one's struct Tensor."""
    strides = ((*tensor.stride(), 0) for tensor in tensors)
    lines = [
        (tensor.data_ptr(), stride[outer] * tensor.itemsize, stride[inner] * tensor.itemsize)
        for tensor, stride in zip(tensors, strides, strict=True)
    ]
    return np.array(lines, np.int64)


def _deal(seeds: np.ndarray, lanes: int, one_seed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the run in each lane of each vector, and whether it is more than a spare copy."""
    order = np.argsort(seeds, kind="stable")
    counts = np.bincount(seeds) if one_seed else np.array([len(seeds)])
    spare = -counts % lanes
    live = np.zeros(len(seeds) + spare.sum(), np.int64)
    live[np.arange(len(seeds)) + np.repeat(spare.cumsum() - spare, counts)] = 1
    return order[live.cumsum() - 1], live


def _seconds(kernel: Kernel, counts: np.ndarray, steps: float, rows: float) -> float:
    """``counts`` are the numbers of runs that each seed has."""
    vectors = int((-(-(counts if kernel.one_seed else counts.sum()) // kernel.lanes)).sum())
    copies = 2 * kernel.copied * (vectors + np.count_nonzero(counts) - 1)
    cost = vectors * (steps * kernel.step_cost + rows * kernel.row_cost) + steps * copies
    return float(cost * _SECONDS_PER_COST)


def _seconds_to_build(kernel: Kernel) -> float:
    return _SECONDS_TO_BUILD_A_LINE * kernel.source.count("\n")
