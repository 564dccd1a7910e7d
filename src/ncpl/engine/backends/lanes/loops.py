"""One run's arithmetic as a list of simple loops over arrays."""

import itertools
import math
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

Shape = tuple[int, ...]

C_TYPES = {
    torch.float64: "double",
    torch.float32: "float",
    torch.int64: "Long",
    torch.int32: "int",
    torch.uint8: "Byte",
    torch.bool: "bool",
}
#: Rough costs, where an addition costs 1. Other functions cost 1 too.
_COSTS = {
    "pick": 0,
    "zero": 0,
    "mask": 0,
    "/": 4,
    "root": 6,
    "quotient": 40,
    "floored": 60,
    "whole_power": 40,
    "by_lane": 150,
}
_COSTS |= dict.fromkeys(["exp", "expm1", "log", "log1p", "tanh", "sin", "cos", "erf"], 35)
SUM = "{0} + {1}"
_SHORT = 8  # A fold of at most so many entries is written out.
_ENDLESS = torch.empty(2**48, dtype=torch.uint8, device="meta")


class Unsupported(Exception):
    """Why the lanes cannot step a program."""


@dataclass(eq=False)
class Buffer:
    """An array. Each entry is a vector if it ``varies`` between the lanes, and else one number."""

    shape: Shape
    dtype: torch.dtype
    varies: bool
    #: In C++, for an input or an output.
    address: str | None = None

    def __post_init__(self) -> None:
        if self.dtype not in C_TYPES:
            raise Unsupported(f"it has no tensors of type {self.dtype}")

    def whole(self) -> "View":
        """Return all entries, in order."""
        strides = (math.prod(self.shape[dim + 1 :]) for dim in range(len(self.shape)))
        return View(self, self.shape, tuple(strides))


@dataclass(frozen=True)
class View:
    """A tensor. Its entry i is at ``offset + strides · i + shift[i]`` in the buffer."""

    buffer: Buffer
    shape: Shape
    strides: Shape
    offset: int = 0
    #: What indexing by tensors adds. Only a loop's own views have one.
    shift: "View | None" = None

    @property
    def dtype(self) -> torch.dtype:
        """The type of the entries."""
        return self.buffer.dtype

    @property
    def varies(self) -> bool:
        """Whether the lanes may differ."""
        return self.buffer.varies or (self.shift is not None and self.shift.varies)

    def moves(self, dim: int) -> bool:
        """Say whether the entry depends on this index."""
        shifts = self.shift is not None and self.shift.moves(dim)
        return self.shape[dim] != 1 and (self.strides[dim] != 0 or shifts)

    def along(self, dims: Sequence[int]) -> "View":
        """Keep these dimensions in this order, and the first entry of the others."""
        shape, strides = (tuple(of[dim] for dim in dims) for of in (self.shape, self.strides))
        shift = self.shift and self.shift.along(dims)
        return View(self.buffer, shape, strides, self.offset, shift)

    def narrow(self, dim: int, start: int, length: int) -> "View":
        """Keep some entries along a dimension."""
        shape, offset = list(self.shape), self.offset + start * self.strides[dim]
        shape[dim] = length
        return replace(self, shape=tuple(shape), offset=offset)

    def expand(self, shape: Sequence[int]) -> "View":
        """Broadcast to a shape."""
        own = [0 if n == 1 else stride for n, stride in zip(self.shape, self.strides, strict=True)]
        strides = (0,) * (len(shape) - len(own)) + tuple(own)
        shift = self.shift and self.shift.expand(shape)
        return View(self.buffer, tuple(shape), strides, self.offset, shift)

    def through(self, viewer: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Apply a function of torch that returns a view, or several."""

        def view(seen: Tensor) -> View:
            return View(self.buffer, tuple(seen.shape), seen.stride(), int(seen.storage_offset()))

        seen = viewer(_ENDLESS.as_strided(self.shape, self.strides, self.offset), *args, **kwargs)
        return view(seen) if isinstance(seen, Tensor) else list(map(view, seen))


@dataclass(eq=False)
class Loop:
    """Sets each entry of ``target``, in order, to a C++ formula in the operands' entries."""

    shape: Shape
    target: View
    formula: str
    operands: tuple[View, ...]
    #: For a loop that folds the last dimensions of ``shape``, which ``target`` then lacks: the
    #: formula that combines two totals, and their first value. ``formula`` then uses {total}.
    fold: tuple[str, str] | None = None
    #: Whether this loop alone defines its buffer, so that readers could use the formula instead.
    defines: bool = False

    @property
    def cost(self) -> int:
        """That of one evaluation of the formula."""
        if not self.operands:
            return 0
        steps = re.findall(r"\w+(?=[(<])|(?<= )[-+*/<>=!&|^]+(?= )", self.formula)
        return sum(_COSTS.get(step, 1) for step in steps)

    def operands_at(self, read: View) -> tuple[View, ...] | None:
        """Return the operands behind a view of the loop's result, if strides can express them."""
        if 0 in self.shape or not self.operands:
            return None if self.operands else ()
        start = _index(read.offset, self.shape)
        moves = [_index(stride, self.shape) for stride in read.strides]
        for dim, length in enumerate(self.shape):
            reach = sum((n - 1) * move[dim] for n, move in zip(read.shape, moves, strict=True))
            if start[dim] + reach >= length:
                return None

        def at(view: View) -> View:
            def distance(index: Shape) -> int:
                return sum(i * stride for i, stride in zip(index, view.strides, strict=True))

            strides, offset = tuple(map(distance, moves)), view.offset + distance(start)
            return View(view.buffer, read.shape, strides, offset, view.shift and at(view.shift))

        return tuple(map(at, self.operands))


@dataclass(eq=False)
class Call:
    """A line of C++ with a place for a pointer to each view: first those written, then read."""

    line: str
    targets: tuple[View, ...]
    operands: tuple[View, ...]
    cost: int


class Code:
    """Collects the loops of one graph. ``constants`` is shared by the graphs of a program."""

    def __init__(self, constants: list[Tensor]) -> None:
        self.statements: list[Loop | Call] = []
        self._constants = constants
        self._known: dict[object, View] = {}
        self._definitions: dict[Buffer, Loop] = {}
        #: True where torch would have raised an error.
        self.fault = self.cast(False, torch.bool)

    def constant(self, tensor: Tensor) -> View:
        """Return a tensor that all runs share."""
        if not tensor.is_cpu or tensor.layout != torch.strided:
            raise Unsupported("it takes only dense tensors on the CPU")
        if id(tensor) not in self._known:
            buffer = Buffer((), tensor.dtype, False, f"constants[{len(self._constants)}]")
            self._constants.append(tensor)
            self._known[id(tensor)] = View(buffer, tuple(tensor.shape), tensor.stride())
        return self._known[id(tensor)]

    def cast(self, value: View | float, dtype: torch.dtype) -> View:
        """Return a view or a Python number in a given type."""
        if not isinstance(value, View):
            return self.map(literal(value, dtype), dtype)
        if value.dtype == dtype:
            return value
        if dtype == torch.bool:
            return self.map("mask({0} != 0)", dtype, value)
        entry = "-{0}" if value.dtype == torch.bool else "{0}"  # A true lane holds −1.
        return self.map(f"to<{C_TYPES.get(dtype)}>({entry})", dtype, value)

    def map(self, formula: str, dtype: torch.dtype, *operands: View) -> View:
        """Apply a formula entry by entry, with broadcasting."""
        key = formula, dtype, operands
        if key not in self._known:
            shape = broadcast(*operands)
            operands = tuple(operand.expand(shape) for operand in operands)
            dims = [d for d in range(len(shape)) if any(o.moves(d) for o in operands)]
            varies = any(operand.varies for operand in operands)
            target = Buffer(tuple(shape[dim] for dim in dims), dtype, varies).whole()
            operands = tuple(operand.along(dims) for operand in operands)
            loop = Loop(target.shape, target, formula, operands, defines=True)
            self.statements.append(loop)
            self._definitions[target.buffer] = loop
            self._known[key] = spread(target, dims, shape)
        return self._known[key]

    def fold(self, formula: str, start: float, x: View, dims: Sequence[int]) -> View:
        """Combine the entries along some dimensions, which keep a length of 1."""
        key = formula, x, tuple(dims)
        if key not in self._known:
            long = [dim for dim, n in enumerate(x.shape) if n != 1]
            kept, folded = [d for d in long if d not in dims], [d for d in long if d in dims]
            source = x.along(kept + folded)
            total = self._fold(formula, literal(start, x.dtype), source, len(kept))
            shape = [1 if dim in dims else n for dim, n in enumerate(x.shape)]
            self._known[key] = spread(total, kept, shape)
        return self._known[key]

    def _fold(self, formula: str, start: str, x: View, kept: int) -> View:
        term, step = "{0}", formula.format("{total}", "{0}")
        operands = self._factors(x) if formula == SUM else None
        if operands:
            term, step = "{0} * {1}", "plus_product({0}, {1}, {total})"
        operands, lengths = operands or (x,), x.shape[kept:]
        if 0 < math.prod(lengths) <= _SHORT:  # One formula, which can be merged with others.
            slices: list[View] = []
            for index in itertools.product(*map(range, lengths)):
                places = [f"{{{len(slices) + i}}}" for i in range(len(operands))]
                term = step.format(*places, total=term) if slices else term
                for view in operands:
                    offset = view.offset + sum(map(operator.mul, index, view.strides[kept:]))
                    slices.append(View(view.buffer, x.shape[:kept], view.strides[:kept], offset))
            return self.map(term, x.dtype, *slices)
        target = Buffer(x.shape[:kept], x.dtype, x.varies).whole()
        self.statements.append(Loop(x.shape, target, step, operands, (formula, start)))
        return target

    def _factors(self, x: View) -> tuple[View, ...] | None:
        """Return the two factors of a product, which a sum can then take in one operation."""
        loop = self._definitions.get(x.buffer)
        if loop is None or loop.formula != "{0} * {1}" or not x.dtype.is_floating_point:
            return None
        return loop.operands_at(x)

    def write(self, target: View, *operands: View, formula: str = "{0}") -> None:
        """Fill a part of a buffer that nothing else has read yet."""
        dims = [dim for dim, n in enumerate(target.shape) if n != 1]
        operands = tuple(operand.expand(target.shape).along(dims) for operand in operands)
        target = target.along(dims)
        self.statements.append(Loop(target.shape, target, formula, operands))

    def copy(self, x: View, varies: bool = False) -> View:
        """Return a contiguous copy, which may be written to."""
        target = Buffer(x.shape, x.dtype, varies or x.varies).whole()
        self.write(target, x)
        return target

    def reshape(self, x: View, shape: Sequence[int]) -> View:
        """Return the same entries in another shape."""
        try:
            viewed: View = x if x.shape == tuple(shape) else x.through(Tensor.view, shape)
        except RuntimeError:
            viewed = self.copy(x).through(Tensor.view, shape)
        return viewed

    def refuse(self, wrong: View) -> None:
        """Fail the step in each lane where any entry is not zero."""
        anywhere = self.fold("{0} | {1}", 0, wrong, range(len(wrong.shape))).along([])
        self.fault = self.map("{0} | {1}", torch.bool, self.fault, self.cast(anywhere, torch.bool))


def broadcast(*views: View) -> Shape:
    """Return the shape that some views broadcast to."""
    rank = max((len(view.shape) for view in views), default=0)
    shapes = [(1,) * (rank - len(view.shape)) + view.shape for view in views]
    return tuple(next((n for n in ns if n != 1), 1) for ns in zip(*shapes, strict=True))


def spread(view: View, dims: Sequence[int], shape: Sequence[int]) -> View:
    """Return a view of ``shape`` that follows ``view`` along ``dims``, and else repeats it."""
    strides = dict(zip(dims, view.strides, strict=True))
    all_strides = tuple(strides.get(dim, 0) for dim in range(len(shape)))
    return View(view.buffer, tuple(shape), all_strides, view.offset)


def literal(value: float, dtype: torch.dtype) -> str:
    """Return the C++ for a vector with this number in every lane."""
    if not isinstance(value, int | float):
        raise Unsupported(f"it has no numbers of type {type(value).__name__}")
    if dtype == torch.bool:
        return f"spread({str(bool(value)).lower()})"
    if not dtype.is_floating_point:
        digits = f"{int(value) % 2**64}ULL"
    elif math.isfinite(value):
        digits = float(value).hex()
    else:
        digits = "NOT_A_NUMBER" if math.isnan(value) else f"{'-' * (value < 0)}INFINITE"
    return f"spread({C_TYPES.get(dtype)}({digits}))"


def _index(position: int, shape: Shape) -> Shape:
    index = []
    for length in reversed(shape[1:]):
        position, entry = divmod(position, length)
        index.append(entry)
    return (position, *reversed(index))[: len(shape)]
