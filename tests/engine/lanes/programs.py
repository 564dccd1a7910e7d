"""Small programs for the lanes, made without the rest of the engine."""

import copy
import dataclasses

import torch

from ncpl.engine.backends import graphs
from ncpl.engine.backends.interface import Program, Stretch
from ncpl.engine.backends.lanes.backend import Lanes
from ncpl.engine.backends.lanes.compiler import find_compiler
from ncpl.engine.backends.lanes.kernel import Kernel


def graph_of(function, inputs):
    return graphs.without_writes(graphs.trace(function, inputs), inputs)


def program_of(steps, row, fixed, carry, feed):
    own = [*fixed, *carry]
    graphs = [graph_of(step, [*own, *feed]) for step in steps]
    return Program(graphs, graph_of(row, own), fixed, carry, feed)


class OneKernel(Lanes):
    def _write(self, steps, row):
        program = dataclasses.replace(self._given, steps=steps, row=row)
        return [Kernel(program, self._compiler.bytes, one_seed=True)]


def in_lanes(function, examples, optimisation="-O1"):
    """Return ``function``, which gives a list, for inputs whose first axis runs over runs."""
    results = [torch.zeros_like(result) for result in function(*examples)]

    def step(*inputs):
        return [*function(*inputs[: len(examples)]), torch.zeros(2), torch.tensor(False)]

    compiler = copy.copy(find_compiler())
    compiler._command = [*compiler._command, optimisation]  # Less is quicker to build.
    lanes = OneKernel(program_of([step], lambda *_: [], examples, results, []), [0], compiler)

    def call(*inputs):
        runs = len(inputs[0])
        carry = [result.expand(runs, *result.shape) for result in results]
        seeds = torch.zeros(runs, dtype=torch.int64)
        return lanes.advance(Stretch(list(inputs), carry, seeds, [], [0], [])).carry

    return call
