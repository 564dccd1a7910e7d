"""Spells a graph's operations out in those that have a formula or a function of their own.

Most are left to torch's decompositions. Those here are missing from torch, or are so common that
it pays to spare the second or two for which torch's would import its compiler.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, fx

from ncpl.engine.backends import graphs
from ncpl.engine.backends.lanes.formulas import COMPARISONS, FORMULAS
from ncpl.engine.backends.lanes.operations import OPERATIONS
from ncpl.engine.backends.tape import function_of, record
from ncpl.memory.internals import get_decompositions, private, schema_of

_assert = private("ops.aten._assert_async.msg")
_MEAN = 1  # As the reduction of a loss.


def spelled_out(graph: fx.GraphModule, inputs: list[Tensor]) -> fx.GraphModule:
    """Return the same computation in simpler operations."""
    with torch.no_grad():
        graph = record(function_of(graph), inputs, _Expansions())
        if graphs.writes(graph):  # Some decompositions work in place.
            pure = function_of(graphs.without_writes(graph, inputs))
            graph = record(pure, inputs, _Expansions())
    graph.graph.eliminate_dead_code()
    return graph


def _mean(x: Tensor, dim: Any = None, keepdim: bool = False, *, dtype: Any = None) -> Tensor:
    total = x.sum(dim, keepdim, dtype=dtype)
    return total / (x.numel() // max(1, total.numel()))


def _var_mean(
    x: Tensor, dim: Any = None, *, correction: Any = None, keepdim: bool = False, root: bool = False
) -> tuple[Tensor, Tensor]:
    """As in torch, the sums are in float64, and equal entries have a variance of exactly 0."""
    first = wide = x.double()
    for axis in (dim or range(x.ndim)) if x.ndim else ():
        first = first.narrow(axis, 0, 1)
    shift = (wide - first).mean(dim, True)
    squares = (wide - first - shift).square().sum(dim, keepdim)
    freedom = x.numel() // max(1, shift.numel()) - (1 if correction is None else correction)
    variance, mean = squares / max(0, freedom), (first + shift).reshape(squares.shape)
    return (variance.sqrt() if root else variance).to(x.dtype), mean.to(x.dtype)


def _norm(x: Tensor, ord: float = 2, dim: Any = None, keepdim: bool = False, **cast: Any) -> Any:
    x = x.to(cast.get("dtype") or x.dtype)
    if ord == 0:
        return (x != 0).sum(dim, keepdim, dtype=x.dtype)
    is_single = x.sum(dim).numel() == x.numel() > 0  # Its square might overflow or vanish.
    if math.isinf(ord) or is_single:
        return (torch.amax if ord > 0 else torch.amin)(x.abs(), dim or (), keepdim)
    return (x if ord == 2 else x.abs()).pow(ord).sum(dim, keepdim).pow(1 / ord)


def _plus_product(product: Callable[[Tensor, Tensor], Tensor]) -> Callable[..., Tensor]:
    def rewrite(base: Tensor, a: Tensor, b: Tensor, *, beta: Any = 1, alpha: Any = 1) -> Tensor:
        term = product(a, b) if alpha == 1 else alpha * product(a, b)
        return term.add(base, alpha=beta) if beta else term

    return rewrite


def _extreme_and_place(extreme: Callable[..., Tensor]) -> Callable[..., tuple[Tensor, Tensor]]:
    """The place is the first that holds the extreme, or NaN."""

    def rewrite(x: Tensor, dim: int | None = None, keepdim: bool = False) -> tuple[Tensor, Tensor]:
        if dim is None or not x.ndim:
            shape = [1] * (x.ndim * keepdim)
            value, place = rewrite(x.flatten(), 0)
            return value.reshape(shape), place.reshape(shape)
        value, length = extreme(x, dim, True), x.shape[dim]
        places = torch.arange(length).reshape(-1, *[1] * (x.ndim - 1 - dim % x.ndim))
        place = torch.where((x == value) | (x != x), places, length).amin(dim, keepdim)
        return value.reshape(place.shape), place

    return rewrite


def _clamp(x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    x = x if min is None else x.clamp_min(min)
    return x if max is None else x.clamp_max(max)


def _nan_to_num(x: Tensor, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Tensor:
    if not x.is_floating_point():
        return x.clone()
    far = torch.finfo(x.dtype).max
    finite = x.masked_fill(x == math.inf, far if posinf is None else posinf)
    finite = finite.masked_fill(x == -math.inf, -far if neginf is None else neginf)
    return finite.masked_fill(x != x, nan or 0)


def _flip(x: Tensor, dims: list[int]) -> Tensor:
    for dim in dims if x.ndim else ():
        x = x.index_select(dim, torch.arange(x.shape[dim] - 1, -1, -1))
    return x


def _softmax(x: Tensor, dim: int, half_to_float: bool) -> Tensor:
    weights = (x - x.amax(dim, True)).exp()
    return weights / weights.sum(dim, True)


def _log_softmax(x: Tensor, dim: int, half_to_float: bool) -> Tensor:
    shifted = x - x.amax(dim, True)
    return shifted - shifted.exp().sum(dim, True).log()


def _binary_cross_entropy(x: Tensor, target: Tensor, *args: Any) -> Any:
    """Torch's decomposition leaves out the check that its kernel makes."""
    are_chances = (x >= 0) & (x <= 1) & (target >= 0) & (target <= 1)
    _assert(are_chances.all(), "all elements should be between 0 and 1")
    (decomposition,) = get_decompositions([torch.ops.aten.binary_cross_entropy.default]).values()
    return decomposition(x, target, *args)


def _smooth_l1_backward(g: Tensor, x: Tensor, target: Tensor, reduction: int, beta: float) -> Any:
    """Torch's decomposition turns NaN into 0, which would hide that a run has diverged."""
    return g / (x.numel() if reduction == _MEAN else 1) * ((x - target) / beta).clamp(-1, 1)


_largest, _smallest = _extreme_and_place(torch.amax), _extreme_and_place(torch.amin)

#: By the name of an operation, or of one overload of it.
REWRITES: dict[str, Callable[..., Any]] = {
    "mean": _mean,
    "var_mean.correction": _var_mean,
    "var.correction": lambda *args, **named: _var_mean(*args, **named)[0],
    "std.correction": lambda *args, **named: _var_mean(*args, **named, root=True)[0],
    "std_mean.correction": lambda *args, **named: _var_mean(*args, **named, root=True),
    "linalg_vector_norm": _norm,
    "dot": lambda a, b: (a * b).sum(dtype=a.dtype),
    "mv": lambda a, b: (a * b).sum(1, dtype=a.dtype),
    "addmm": _plus_product(torch.mm),
    "addmv": _plus_product(torch.mv),
    "baddbmm": _plus_product(torch.bmm),
    "max.default": torch.amax,
    "min.default": torch.amin,
    "max.dim": _largest,
    "min.dim": _smallest,
    "argmax": lambda *args: _largest(*args)[1],
    "argmin": lambda *args: _smallest(*args)[1],
    "clamp": _clamp,
    "nan_to_num": _nan_to_num,
    "isnan": lambda x: x != x,
    "isinf": lambda x: x.abs() == math.inf,
    "logical_and": lambda a, b: a.bool() & b.bool(),
    "logical_or": lambda a, b: a.bool() | b.bool(),
    "logical_not": lambda x: ~x.bool(),
    "flip": _flip,
    "stack": lambda parts, dim=0: torch.cat([part.unsqueeze(dim) for part in parts], dim),
    "select_backward": lambda x, shape, *at: x.new_zeros(shape).select_scatter(x, *at),
    "slice_backward": lambda x, shape, *at: x.new_zeros(shape).slice_scatter(x, *at),
    "embedding": lambda table, i, *_: table.index_select(0, i.flatten()).view(*i.shape, -1),
    "_softmax": _softmax,
    "_log_softmax": _log_softmax,
    "_log_softmax_backward_data": lambda g, out, dim, _: g - out.exp() * g.sum(dim, True),
    "_softmax_backward_data": lambda g, out, dim, _: (g - (g * out).sum(dim, True)) * out,
    "binary_cross_entropy": _binary_cross_entropy,
    "smooth_l1_loss_backward": _smooth_l1_backward,
}


class _Expansions(Mapping[Any, Callable[..., Any]]):
    """Spells no operation out within itself: torch's references end where they began."""

    def __init__(self) -> None:
        self._open: set[Any] = set()

    def __getitem__(self, operation: Any) -> Callable[..., Any]:
        rewrite = None if operation in self._open else _rewrite_of(operation)
        if rewrite is None:
            raise KeyError(operation)

        def expand(*args: Any, **named: Any) -> Any:
            self._open.add(operation)
            result = rewrite(*args, **named)
            result = operation(*args, **named) if result is NotImplemented else result
            self._open.remove(operation)
            return result

        return expand

    def __iter__(self) -> Iterator[Any]:
        return iter(REWRITES)

    def __len__(self) -> int:
        return len(REWRITES)


@functools.cache
def _rewrite_of(operation: Any) -> Callable[..., Any] | None:
    name = operation.overloadpacket.__name__
    if operation.namespace == "prims":
        return getattr(operation, "impl_aten", None)
    if operation.has_kernel_for_dispatch_key(torch.DispatchKey.CompositeImplicitAutograd):
        return operation.decompose  # type: ignore[no-any-return]
    if operation.is_view or schema_of(operation).is_mutable:
        return None
    if name in FORMULAS or name in COMPARISONS or name in OPERATIONS:
        return None
    if not any("Tensor" in str(argument.type) for argument in schema_of(operation).arguments):
        return None  # It gives a constant.
    own = REWRITES.get(operation.__name__, REWRITES.get(name))
    if own and operation.namespace == "aten":
        return own
    return get_decompositions([operation]).get(operation)  # type: ignore[no-any-return]
