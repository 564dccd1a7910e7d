"""Writes a whole program as one C++ file, in the form that stretch.h expects."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, fx

from ncpl.engine.backends.interface import Program
from ncpl.engine.backends.lanes.fusion import fuse
from ncpl.engine.backends.lanes.loops import C_TYPES, Buffer, Code, Unsupported
from ncpl.engine.backends.lanes.lowering import lower
from ncpl.engine.backends.lanes.source import Body, bytes_of
from ncpl.engine.backends.tape import Kind

_HEADERS = ("vectors.h", "functions.h", "routines.h", "stretch.h")
_FLAG = Kind(torch.Size(), torch.bool, torch.device("cpu"))


class Kernel:
    """The source for vectors of ``width`` bytes, whose runs all have ``one_seed`` or need not."""

    def __init__(self, program: Program, width: int, one_seed: bool) -> None:
        self.one_seed, self.lanes = one_seed, width // precision(program).itemsize
        self._is_fast = program.fast_arithmetic
        #: The tensors that the source reads through pointers.
        self.constants: list[Tensor] = []
        self._functions: list[str] = []
        self._work, self._used = 0, set[Buffer]()
        #: What a row holds: the squared norms, and then the outputs of the row's graph.
        self.columns = [outputs_of(program.steps[0])[-2], *outputs_of(program.row)]

        fixed, carry = self._block("fixed", program.fixed), self._block("carry", program.carry)
        feed = self._block("feed", program.feed)
        state = self._block("out", [*program.carry, self.columns[0], _FLAG, _FLAG])
        row = self._block("out", [*self.columns[1:], _FLAG])
        own = fixed.buffers + carry.buffers
        fed = [
            Buffer(buffer.shape, buffer.dtype, not one_seed, f"feed[{number}]")
            for number, buffer in enumerate(feed.buffers)
        ]
        costs = [self._write(graph, own + fed, state.buffers) for graph in program.steps]
        #: The entries that a step copies for each seed in a vector.
        self.copied = 0 if one_seed else sum(math.prod(b.shape) for b in fed if b in self._used)
        #: For one vector of runs, where an addition costs 1.
        self.step_cost = 20 + max(costs)
        self.row_cost = 20 * self.lanes + self._write(program.row, own, row.buffers)

        numbers: dict[str, int] = {}
        end = fixed.size
        for name, block in {"EVEN": state, "ODD": state, "FEED": feed, "ROW": row}.items():
            numbers[f"{name}_AT"], end = end, end + block.size
        #: The bytes that a call needs.
        self.memory = end + self._work
        numbers |= {"WORK_AT": end, "FEEDS": len(fed), "ONE_SEED": int(one_seed)}
        numbers |= {"STOP": state.starts[-2], "STEP_FAULT": state.starts[-1]}
        numbers |= {"ROW_FAULT": row.starts[-1]}
        numbers |= {"STEP_COST": self.step_cost + self.copied, "ROW_COST": self.row_cost}
        fields = {"FIXED": self._if_used(fixed.fields, fixed.buffers), "CARRY": carry.fields}
        fields |= {"FEED": self._if_used(feed.fields, fed)}
        fields |= {"SQUARES": state.fields[-3:-2], "COLUMNS": row.fields[:-1]}
        self.source = self._file(numbers, fields, width // self.lanes)

    def _if_used(self, fields: list[str], inputs: list[Buffer]) -> list[str]:
        """An input that no graph reads is not worth a copy."""
        pairs = zip(fields, inputs, strict=True)
        return [field if buffer in self._used else "field<int>(0, 0)" for field, buffer in pairs]

    def _block(self, name: str, tensors: Sequence[Tensor | Kind]) -> "_Block":
        block = _Block([], [], [], 0)
        for tensor in tensors:
            buffer = Buffer(tuple(tensor.shape), tensor.dtype, True, f"{name} + {block.size}")
            block.buffers.append(buffer)
            block.starts.append(block.size)
            size = math.prod(buffer.shape)
            block.fields.append(f"field<{C_TYPES[buffer.dtype]}>({size}, {block.size})")
            block = block._replace(size=block.size + bytes_of(buffer, self.lanes))
        return block

    def _write(self, graph: fx.GraphModule, inputs: list[Buffer], outputs: list[Buffer]) -> int:
        """Add a graph's function, and return its cost."""
        code = Code(self.constants)
        results = lower(code, graph, [buffer.whole() for buffer in inputs])
        for output, result in zip(outputs, [*results, code.fault], strict=True):
            if (result.shape, result.dtype) != (output.shape, output.dtype):
                raise Unsupported("a step changes the shape or the type of its state")
            own = result.buffer
            if own.varies and not own.address and own.whole() == result:
                own.address = output.address
            else:
                code.write(output.whole(), result)
        schedule = fuse(code.statements)
        body = Body(schedule, self.lanes)
        self._functions.append(f"GRAPH(graph{len(self._functions)}) {{\n{body.text}\n}}")
        self._work = max(self._work, body.work)
        self._used.update(*(nest.buffers for nest in schedule.nests))
        return schedule.cost

    def _file(self, numbers: dict[str, int], fields: dict[str, list[str]], truth: int) -> str:
        *steps, row = (f"graph{number}" for number in range(len(self._functions)))
        members = [f"Long {name} = {number}" for name, number in numbers.items()]
        members += [f"Field {name}[] = {{{', '.join([*f, '{}'])}}}" for name, f in fields.items()]
        members += [f"auto ROW = {row}", f"decltype(ROW) STEPS[] = {{{', '.join(steps)}}}"]
        ties = ["ties.h"] if any("sort_as_torch" in text for text in self._functions) else []
        return "\n".join(
            [
                f"constexpr int LANES = {self.lanes}, FAST = {int(self._is_fast)};",
                f"using Truth = __INT{8 * truth}_TYPE__;",
                *(Path(__file__).with_name(name).read_text("utf-8") for name in (*_HEADERS, *ties)),
                *self._functions,
                "namespace { struct Program {",
                *(f"static constexpr {member};" for member in members),
                "}; }",
                'extern "C" int run(Stretch* stretch, Long effort) {',
                "return advance<Program>(*stretch, effort); }",
            ]
        )


class _Block(NamedTuple):
    """Some tensors of a vector of runs, one after another in memory."""

    buffers: list[Buffer]
    starts: list[int]
    #: The same, in C++.
    fields: list[str]
    size: int


def precision(program: Program) -> torch.dtype:
    """Return the type of most of the carry's numbers, which fill a vector exactly."""
    single, double = (
        sum(tensor.numel() for tensor in program.carry if tensor.dtype == dtype)
        for dtype in (torch.float32, torch.float64)
    )
    return torch.float32 if single > double else torch.float64


def outputs_of(graph: fx.GraphModule) -> list[Kind]:
    """Return the shapes and types of a graph's results."""
    (output,) = graph.graph.find_nodes(op="output")
    return [node.meta["kind"] for node in output.args[0]]
