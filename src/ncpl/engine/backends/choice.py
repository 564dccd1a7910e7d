"""Chooses a back end by a cost model, so that a command makes the same choice every time."""

import math
from collections.abc import Callable

import torch
from torch import fx

from ncpl.engine.backends import graphs
from ncpl.engine.backends.interface import Backend, Program
from ncpl.engine.backends.lanes.backend import Lanes
from ncpl.engine.backends.lanes.compiler import CompilerFault
from ncpl.engine.backends.vectorised import Vectorised
from ncpl.engine.batch import Batch
from ncpl.engine.errors import ProblemError, headline

# Seconds on one core of an AMD EPYC, as in the lanes' own estimate. Only the ratios matter.
_EAGER = 4e-6, 1e-9  # For an operation, and for each entry of its result.
_INDUCTOR = 2e-7, 1.5e-10
_PER_BYTE_MULTIPLIED = 8e-12  # In torch's matrix products, which both of those call.
_TO_BUILD_INDUCTOR, _TO_BUILD_AN_OPERATION = 6.0, 0.03
_TO_WRITE_LANES = 0.5  # Work that takes less is not worth a look at the lanes.
_WORTH_A_NOTE = 2.0  # Of work that stays uncompiled for want of a compiler.
_PRODUCTS = {getattr(torch.ops.aten, name).default for name in ("mm", "bmm", "addmm", "baddbmm")}


def uncompiled(program: Program, batch: Batch) -> Backend:
    """Return the back end that serves every program."""
    return Vectorised(program, len(batch.seeds), len(set(batch.seeds)))


def builders(
    program: Program, batch: Batch, must_compile: bool, rounds: float = 1
) -> list[Callable[[], Backend]]:
    """Return calls that each compile a back end, or raise. The quickest comes first.

    Unless it must compile, only those are returned that save time on ``rounds`` such batches.
    """

    def inductor() -> Backend:
        return Vectorised(program, len(batch.seeds), len(set(batch.seeds)), compiled=True)

    if batch.backend != "auto":
        return [lanes_by_name(program, batch).built if batch.backend == "lanes" else inductor]
    steps, rows = rounds * batch.steps, rounds * min(batch.steps, batch.rows)
    in_rows = rows * _seconds(program.row, batch, 0, _EAGER[1])
    # Like the lanes' own estimate, these go by the dearest branch of the step.
    eager, compiled = (
        in_rows + steps * max(_seconds(graph, batch, *costs) for graph in program.steps)
        for costs in (_EAGER, _INDUCTOR)
    )
    operations = sum(len(graph.graph.nodes) for graph in program.steps)
    to_build = _TO_BUILD_INDUCTOR + _TO_BUILD_AN_OPERATION * operations
    times: dict[Callable[[], Backend], float] = {inductor: to_build + compiled}
    if must_compile or eager > _TO_WRITE_LANES:
        try:
            lanes = Lanes(program, batch.seeds)
            times[lanes.built] = lanes.seconds(steps, rows) + in_rows * lanes.leaves_rows_to_torch
        except CompilerFault:  # This call raises it again, so that the user hears of it.
            times[lambda: Lanes(program, batch.seeds)] = _WORTH_A_NOTE
        except Exception:  # Asking for the lanes by name tells the cause.
            pass
    most = math.inf if must_compile else eager
    return sorted((call for call in times if times[call] < most), key=times.__getitem__)


def lanes_by_name(program: Program, batch: Batch) -> Lanes:
    """Return the lanes, not yet built, or raise with the reason why they cannot serve."""
    try:
        return Lanes(program, batch.seeds)
    except Exception as error:
        raise lanes_refusal(headline(error)) from error


def lanes_refusal(cause: str) -> ProblemError:
    """Return the error for runs that ask for the lanes and cannot have them."""
    return ProblemError(f"hardware.backend=lanes cannot serve: {cause}. Use hardware.backend=auto.")


def _seconds(graph: fx.GraphModule, batch: Batch, per_operation: float, per_entry: float) -> float:
    """Estimate one call of a graph for all runs, in torch."""
    products = (node for node in graph.graph.nodes if node.target in _PRODUCTS)
    terms = sum(graphs.shape_of(n).numel() * graphs.shape_of(n.args[-1])[-2] for n in products)
    each_run = per_entry * sum(graphs.sizes(graph))
    each_run += _PER_BYTE_MULTIPLIED * terms * batch.dtype.itemsize
    return float(per_operation * len(graph.graph.nodes) + len(batch.seeds) * each_run)
