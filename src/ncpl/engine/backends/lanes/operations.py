"""The operations that move or combine entries, each as a function that writes its loops.

A function gets the code, the result's type, the first argument, and the others by their names in
the operation's schema. Its result is then reshaped and cast to what torch gives.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from ncpl.engine.backends.lanes.formulas import DIVISIONS, POWERS
from ncpl.engine.backends.lanes.loops import (
    SUM,
    Buffer,
    Call,
    Code,
    Unsupported,
    View,
    spread,
)
from ncpl.engine.backends.tape import Kind

OPERATIONS: dict[str, Callable[..., Any]] = {}

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LONGEST_SUM = 1024  # Longer ones are taken in parts, so that rounding errors stay small.


def _lowers(*names: str, **fixed: Any) -> Callable[[_Function], _Function]:
    """Enter a function for some operations, with values for arguments that they do not have."""

    def enter(function: _Function) -> _Function:
        for name in names:
            OPERATIONS[name] = lambda *args, **named: function(*args, **named | fixed)
        return function

    return enter


# Filling and converting.


@_lowers("zeros", "zeros_like", "new_zeros", "zero", "_efficientzerotensor", fill_value=0)
@_lowers("empty", "empty_like", "new_empty", "empty_strided", "empty_permuted", fill_value=0)
@_lowers("ones", "ones_like", "new_ones", fill_value=1)
@_lowers("full", "full_like", "new_full")
def _full(code: Code, out: Kind, like: Any, fill_value: Any, **_: Any) -> View:
    return code.cast(fill_value, out.dtype).expand(out.shape)


@_lowers("fill")
def _fill(code: Code, out: Kind, like: View, value: Any) -> View:
    return code.cast(value, out.dtype).expand(out.shape)


@_lowers("copy")
def _copy(code: Code, out: Kind, like: View, src: View, **_: Any) -> View:
    return src.expand(out.shape)


@_lowers("clone", "_to_copy", "lift_fresh_copy", "scalar_tensor", "detach", "alias")
@_lowers("view", "_unsafe_view", "reshape", "_reshape_alias")
def _same(code: Code, out: Kind, x: Any, **_: Any) -> View:
    return code.cast(x, out.dtype)


# Entry by entry, where one formula does not do.


@_lowers("where")
def _where(code: Code, out: Kind, condition: View, **both: Any) -> View:
    choices = (code.cast(choice, out.dtype) for choice in both.values())
    return code.map("pick({0}, {1}, {2})", out.dtype, code.cast(condition, torch.bool), *choices)


@_lowers("masked_fill")
def _masked_fill(code: Code, out: Kind, x: View, mask: View, value: Any) -> View:
    return _where(code, out, mask, value=value, x=x)


@_lowers("pow")
def _power(code: Code, out: Kind, base: Any, exponent: Any) -> View:
    base, is_real = code.cast(base, out.dtype), out.dtype.is_floating_point
    if exponent in POWERS and (is_real or exponent >= 0):
        return code.map(POWERS[exponent], out.dtype, base)
    formula = "by_lane(__builtin_pow, {0}, {1})" if is_real else "whole_power({0}, {1})"
    return code.map(formula, out.dtype, base, code.cast(exponent, out.dtype))


@_lowers("div")
@_lowers("floor_divide", rounding_mode="floor")
@_lowers("fmod", rounding_mode="fmod")
@_lowers("remainder", rounding_mode="remainder")
def _divide(code: Code, out: Kind, x: Any, other: Any, rounding_mode: str | None = None) -> View:
    x, other = code.cast(x, out.dtype), code.cast(other, out.dtype)
    if not out.dtype.is_floating_point:
        code.refuse(code.map("mask({0} == 0)", torch.bool, other))
    return code.map(DIVISIONS[rounding_mode], out.dtype, x, other)


@_lowers("round")
def _round(code: Code, out: Kind, x: View, decimals: int = 0) -> View:
    if decimals:
        raise Unsupported("it rounds only to whole numbers")
    return code.map("nearest({0})", x.dtype, x)


@_lowers("_assert_async")
def _assert(code: Code, out: None, condition: View, **_: Any) -> None:
    code.refuse(code.map("~{0}", torch.bool, code.cast(condition, torch.bool)))


# Along dimensions.


def _dims(x: View, dim: int | Sequence[int] | None) -> list[int]:
    given = [dim] if isinstance(dim, int) else dim or range(len(x.shape))
    return sorted(d % len(x.shape) for d in given if x.shape)


@_lowers("sum")
def _sum(code: Code, out: Kind, x: View, dim: Any = None, **_: Any) -> View:
    if out.dtype == torch.bool:
        return _extreme(code, out, x, True, dim)
    x, dims = code.cast(x, out.dtype), _dims(x, dim)
    if math.prod(x.shape[d] for d in dims) <= _LONGEST_SUM:
        return code.fold(SUM, 0, x, dims)
    *others, last = dims
    if others:
        return _sum(code, out, _sum(code, out, x, last), others)
    part = _LONGEST_SUM // 4
    head, tail = x.through(Tensor.tensor_split, [x.shape[last] // part * part], last)
    parts = _sum(code, out, head.through(Tensor.unflatten, last, (-1, part)), last + 1)
    head = _sum(code, out, parts.through(Tensor.squeeze, last + 1), last)
    return code.map("{0} + {1}", out.dtype, head, _sum(code, out, tail, last))


@_lowers("prod")
def _product(code: Code, out: Kind, x: View, dim: Any = None, **_: Any) -> View:
    wide = torch.int64 if out.dtype == torch.bool else out.dtype
    return code.fold("{0} * {1}", 1, code.cast(x, wide), _dims(x, dim))


@_lowers("amax", largest=True)
@_lowers("amin", largest=False)
def _extreme(code: Code, out: Kind, x: View, largest: bool, dim: Any = None, **_: Any) -> View:
    x, dims = code.cast(x, out.dtype), _dims(x, dim)
    if x.dtype == torch.bool:
        return code.fold("{0} | {1}" if largest else "{0} & {1}", not largest, x, dims)
    low, high = -math.inf, math.inf
    if not x.dtype.is_floating_point:
        low, high = torch.iinfo(x.dtype).min, torch.iinfo(x.dtype).max
    formula, start = ("larger({0}, {1})", low) if largest else ("smaller({0}, {1})", high)
    return code.fold(formula, start, x, dims)


@_lowers("any", largest=True)
@_lowers("all", largest=False)
def _truth(code: Code, out: Kind, x: View, largest: bool, dim: Any = None, **_: Any) -> View:
    x = code.cast(x, torch.bool)
    return x if dim == [] else _extreme(code, out._replace(dtype=torch.bool), x, largest, dim)


@_lowers("cumsum", formula="{0} + {1}")
@_lowers("cumprod", formula="{0} * {1}")
def _scan(code: Code, out: Kind, x: View, dim: int, formula: str, **_: Any) -> View:
    wide = torch.float64 if out.dtype.is_floating_point else torch.int64  # As in torch.
    totals = code.copy(code.cast(code.cast(x, out.dtype), wide))
    if x.shape and x.shape[dim] > 1:
        before, after = (totals.narrow(dim, i, x.shape[dim] - 1) for i in (0, 1))
        code.write(after, before, after, formula=formula)
    return totals


@_lowers("sort")
def _sort(
    code: Code,
    out: None,
    x: View,
    dim: int,
    descending: bool,
    stable: bool | None = False,
    top: int = 0,
    sorted: bool = True,
) -> list[View]:
    """The values are sorted apart from the indices, since most often only they are used."""
    if x.dtype.itemsize < 4:
        x = code.cast(x, torch.int32)
    rows = x.expand(x.shape or (1,)).through(Tensor.transpose, dim, -1)
    values, keys = code.copy(rows, varies=True), code.copy(rows, varies=True)
    places = Buffer(rows.shape, torch.int64 if x.dtype.itemsize == 8 else torch.int32, True).whole()
    count, length = math.prod(rows.shape[:-1]), rows.shape[-1]
    start, cost = f"<{int(descending)}>({count}, {length}", count * length
    cost *= length.bit_length() ** 2
    both = f"sort{start}" if stable else f"sort_as_torch{start}, {top}, {int(sorted)}"
    code.statements.append(Call(f"sort{start}, {{0}})", (values,), (), cost))
    code.statements.append(Call(both + ", {0}, {1})", (keys, places), (), 2 * cost))
    results = values if sorted else keys, places
    return [view.through(Tensor.transpose, dim, -1) for view in results]


@_lowers("topk")
def _top(code: Code, out: None, x: View, k: int, dim: int, largest: bool, sorted: bool) -> Any:
    return [part.narrow(dim, 0, k) for part in _sort(code, out, x, dim, largest, False, k, sorted)]


@_lowers("mm", "bmm")
def _matrix_product(code: Code, out: Kind, a: View, mat2: View) -> View:
    a, b = (x.expand((1, *x.shape)[-3:]) for x in (a, mat2))
    (count, rows, inner), columns = a.shape, b.shape[2]
    if min(rows, inner, columns) < 4 or not a.dtype.is_floating_point:
        a, b = a.through(Tensor.unsqueeze, 2), b.along([0, 2, 1]).through(Tensor.unsqueeze, 1)
        return _sum(code, out, code.map("{0} * {1}", a.dtype, a, b), 3)
    result = Buffer((count, rows, columns), a.dtype, True).whole()
    sizes = ", ".join(map(str, (count, rows, inner, columns, *a.strides, *b.strides)))
    line = f"multiply(Product{{{{{sizes}}}}}, {{0}}, {{1}}, {{2}})"
    code.statements.append(Call(line, (result,), (a, b), 2 * count * rows * inner * columns))
    return result


# Putting tensors together.


@_lowers("cat")
def _join(code: Code, out: Kind, parts: list[View], dim: int) -> View:
    parts = [part for part in parts if 0 not in part.shape]
    result = Buffer(tuple(out.shape), out.dtype, any(part.varies for part in parts)).whole()
    start = 0
    for part in parts:
        place = result.narrow(dim, start, part.shape[dim])
        code.write(place, code.cast(part, out.dtype))
        start += part.shape[dim]
    return result


@_lowers("select_scatter", viewer=torch.ops.aten.select.int)
@_lowers("slice_scatter", viewer=torch.ops.aten.slice.Tensor)
@_lowers("diagonal_scatter", viewer=torch.ops.aten.diagonal.default)
def _overlay(code: Code, out: Kind, x: View, src: View, viewer: Any, **where: Any) -> View:
    result = code.copy(x, src.varies)
    code.write(result.through(viewer, *where.values()), code.cast(src, x.dtype))
    return result


# Indexing by tensors.


def _distance(code: Code, x: View, dim: int, index: View, wraps: bool) -> View:
    """Return how far indices lead into a buffer. One out of range is a fault, and leads nowhere."""
    length, index = x.shape[dim], code.cast(index, torch.int64)
    if not length:
        raise Unsupported("it cannot index an empty dimension")
    if wraps:
        index = code.map(f"{{0}} + ({{0}} >> 63 & {length})", torch.int64, index)
    outside = code.map(f"({{0}} | ({length - 1} - {{0}})) >> 63", torch.int64, index)
    code.refuse(outside)
    return code.map(f"({{0}} & ~{{1}}) * {x.strides[dim]}", torch.int64, index, outside)


def _indexed(code: Code, x: View, indices: Sequence[View | None], wraps: bool) -> View:
    """Return the entries of ``x[indices]``, for a loop to read or write."""
    given = {dim: index for dim, index in enumerate(indices) if index is not None}
    if any(index.dtype in (torch.bool, torch.uint8) for index in given.values()):
        raise Unsupported("it cannot index by a mask")
    shift, *more = (_distance(code, x, dim, index, wraps) for dim, index in given.items())
    for distance in more:
        shift = code.map("{0} + {1}", torch.int64, shift, distance)
    rest = x.along([dim for dim in range(len(x.shape)) if dim not in given])
    first = min(given) if max(given) - min(given) < len(given) else 0
    shape = (*rest.shape[:first], *shift.shape, *rest.shape[first:])
    picked = range(first, first + len(shift.shape))
    others = [dim for dim in range(len(shape)) if dim not in picked]
    return replace(spread(rest, others, shape), shift=spread(shift, picked, shape))


def _gathered(code: Code, x: View, dim: int, index: View) -> View:
    """The same for ``x.gather(dim, index)``."""
    x, index = x.expand(x.shape or (1,)), index.expand(index.shape or (1,))
    strides = tuple(0 if d == dim % len(x.shape) else s for d, s in enumerate(x.strides))
    return View(x.buffer, index.shape, strides, x.offset, _distance(code, x, dim, index, False))


def _put(code: Code, target: View, values: View, adds: bool) -> None:
    if not adds:
        code.write(target, values)
    else:
        formula = "{0} | {1}" if target.dtype == torch.bool else "{0} + {1}"
        code.write(target, target, values, formula=formula)


@_lowers("index", "_unsafe_index")
def _index(code: Code, out: Kind, x: View, indices: list[View | None]) -> View:
    return code.map("{0}", x.dtype, _indexed(code, x, indices, wraps=True))


@_lowers("index_select")
def _index_select(code: Code, out: Kind, x: View, dim: int, index: View) -> View:
    x = x.expand(x.shape or (1,))
    indices = [None] * (dim % len(x.shape)) + [index]
    return code.map("{0}", x.dtype, _indexed(code, x, indices, wraps=False))


@_lowers("gather")
def _gather(code: Code, out: Kind, x: View, dim: int, index: View, **_: Any) -> View:
    return code.map("{0}", x.dtype, _gathered(code, x, dim, index))


@_lowers("index_put", "_unsafe_index_put", "_index_put_impl")
def _index_put(
    code: Code,
    out: Kind,
    x: View,
    indices: list[View | None],
    values: View,
    accumulate: bool,
    wraps: bool = True,
    **_: Any,
) -> View:
    mask, values = indices[0], code.cast(values, x.dtype)
    if mask and mask.dtype == torch.bool and not (indices[1:] or values.shape or accumulate):
        return _masked_fill(code, out, x, spread(mask, range(len(mask.shape)), x.shape), values)
    result = code.copy(x, any(view.varies for view in (values, *indices) if view))
    target = _indexed(code, result, indices, wraps)
    _put(code, target, code.reshape(values, values.shape[-len(target.shape) :]), accumulate)
    return result


@_lowers("index_add", adds=True)
@_lowers("index_copy", adds=False)
def _index_add(
    code: Code, out: Kind, x: View, dim: int, index: View, source: View, adds: bool, alpha: Any = 1
) -> View:
    x = x.expand(x.shape or (1,))
    if alpha != 1:
        source = code.map("{0} * {1}", x.dtype, source, code.cast(alpha, x.dtype))
    indices = [None] * (dim % len(x.shape)) + [index.expand(index.shape or (1,))]
    return _index_put(code, out, x, indices, source, adds, wraps=False)


@_lowers("scatter")
@_lowers("scatter_add", reduce="add")
def _scatter(
    code: Code, out: Kind, x: View, dim: int, index: View, reduce: str | None = None, **one: Any
) -> View:
    if reduce not in (None, "add"):
        raise Unsupported("its scatter only sets or adds")
    (values,) = (code.cast(value, x.dtype) for value in one.values())
    result = code.copy(x, values.varies or index.varies)
    values = replace(values, shape=index.shape) if values.shape and index.shape else values
    values = values if index.shape else values.along([])
    _put(code, _gathered(code, result, dim, index), values, reduce == "add")
    return result
