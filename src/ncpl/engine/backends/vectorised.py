"""The back ends that widen one run's graph with ``vmap``: uncompiled, or through TorchInductor."""

import functools
import warnings
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, fx
from torch.func import vmap

from ncpl.engine.backends import graphs, inductor
from ncpl.engine.backends.interface import Program, Progress, Stretch
from ncpl.engine.backends.tape import function_of
from ncpl.memory.internals import UNCHECKED_INDEX, warn_of_slow_vmap

_ROW_ELEMENTS = 500_000  # Of the largest tensor while some rows are taken together.
Function = Callable[..., Sequence[Tensor]]


class Vectorised:
    """Its kernels have fixed shapes, so a stretch with fewer runs or seeds is padded."""

    def __init__(self, program: Program, runs: int, seeds: int, compiled: bool = False) -> None:
        self.name = "inductor" if compiled else "eager"
        self._program, self._runs, self._seeds = program, runs, seeds
        self._functions: list[Function] = []
        # This warning is printed from C++, so Python's filters do not catch it.
        warn_of_slow_vmap(False)
        if compiled:
            self._build()

    def advance(self, stretch: Stretch) -> Progress:
        runs, seeds = len(stretch.seeds), len(stretch.feed[0])
        with warnings.catch_warnings(action="ignore"):
            if self.name == "eager" and len(stretch.branches) == 1:  # Not worth a trace.
                return self._advance(stretch, [*map(self._widened, self._program.steps)])
            if runs > self._runs or seeds > self._seeds or not self._functions:
                self._runs, self._seeds = max(runs, self._runs), max(seeds, self._seeds)
                self._build()
            padded = stretch._replace(
                fixed=_padded(stretch.fixed, self._runs),
                carry=_padded(stretch.carry, self._runs),
                seeds=_padded([stretch.seeds], self._runs)[0],
                feed=_padded(stretch.feed, self._seeds),
            )
            carry, stopped, rows = self._advance(padded, self._functions)
        return Progress([t[:runs] for t in carry], stopped[:runs], [t[:, :runs] for t in rows])

    def _widened(self, step: fx.GraphModule) -> Function:
        own = len(self._program.fixed) + len(self._program.carry)

        def step_all(seeds: Tensor, *inputs: Tensor) -> list[Tensor]:
            # The indices are ours, and checking them in each kernel would cost a third of a step.
            fed = [UNCHECKED_INDEX(tensor, [seeds]) for tensor in inputs[own:]]
            return [t.contiguous() for t in vmap(function_of(step))(*inputs[:own], *fed)]

        return step_all

    def _build(self) -> None:
        program = self._program
        inputs = [
            torch.zeros(self._runs, dtype=torch.long, device=program.carry[0].device),
            *_padded([t[None] for t in program.fixed + program.carry], self._runs),
            *_padded([t[None] for t in program.feed], self._seeds),
        ]
        with warnings.catch_warnings(action="ignore"):
            traced = [graphs.trace(self._widened(step), inputs) for step in program.steps]
        is_compiled = self.name == "inductor"
        self._functions = [
            inductor.compile_graph(graph, inputs) if is_compiled else function_of(graph)
            for graph in traced
        ]

    def _advance(self, stretch: Stretch, functions: list[Function]) -> Progress:
        """Runs that have stopped step on with the others, and are then taken back."""
        count, runs = len(stretch.branches), torch.arange(len(stretch.seeds))
        take = functools.partial(_take, stretch, functions)
        carries, squares, stops = take({*stretch.recorded, count - 1, count})
        stopped = torch.where(stops.any(0), stops.byte().argmax(0), -1)
        ends = [] if stopped.is_meta else [end for end in stopped.unique().tolist() if end >= 0]
        if missing := set(ends) - carries.keys():
            carries |= take(missing)[0]
        last = carries[count]
        if ends:
            last = [tensor.clone() for tensor in last]
            for end in ends:
                for tensor, then in zip(last, carries[end], strict=True):
                    tensor[stopped == end] = then[stopped == end]
        shown = [carries[step] for step in stretch.recorded] + [last]
        rows = self._rows(stretch.fixed, shown if ends else shown[:-1] or shown)
        if len(rows[0]) < len(shown):
            rows = _padded(rows, len(shown))
        squares = torch.cat([squares[stretch.recorded], squares[stopped, runs][None]])
        return Progress(last, stopped, [squares, *rows])

    def _rows(self, fixed: list[Tensor], carries: list[list[Tensor]]) -> list[Tensor]:
        graph = self._program.row
        given = zip(graph.graph.nodes, *([*fixed, *carry] for carry in carries), strict=False)
        # What no row reads is not worth a copy.
        columns = [torch.cat(own) if node.users else None for node, *own in given]
        axes = tuple(None if column is None else 0 for column in columns)
        chunk = max(1, _ROW_ELEMENTS // graphs.largest(graph))
        rows = vmap(function_of(graph), axes, chunk_size=chunk)(*columns)
        return [row.unflatten(0, (len(carries), -1)) for row in rows]


def _take(
    stretch: Stretch, functions: list[Function], wanted: set[int]
) -> tuple[dict[int, list[Tensor]], Tensor, Tensor]:
    """Return the carries before the wanted steps, and the other outputs of all up to the last.

    The other carries are dropped at once, so that their memory is used again while in cache.
    """
    carry, carries, squares, stops = stretch.carry, {}, [], []
    constants, last = (stretch.seeds, *stretch.fixed), max(wanted)
    feeds = zip(*(t.transpose(0, 1).contiguous().unbind() for t in stretch.feed), strict=True)
    for step, (branch, feed) in enumerate(zip(stretch.branches, feeds, strict=True)):
        if step in wanted:
            carries[step] = carry
        if step > last:
            break
        *carry, own_squares, stop = functions[branch](*constants, *carry, *feed)
        squares.append(own_squares)
        stops.append(stop)
    return carries | {len(stops): carry}, torch.stack(squares), torch.stack(stops)


def _padded(tensors: list[Tensor], count: int) -> list[Tensor]:
    """Repeat the last entry along the first axis."""
    return [
        torch.cat([t, t[-1:].expand(count - len(t), *t.shape[1:])]) if len(t) < count else t
        for t in tensors
    ]
