"""Python's floats and ints in a trace, where they differ between runs or steps."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import is_tensor_method_or_property

from ncpl.engine.errors import place_now
from ncpl.memory.internals import tree_leaves, tree_map_only

#: Takes a flag, and the reason to step one at a time wherever it is false.
Assume = Callable[[Tensor, str], None]
_DIVISIONS = operator.truediv, operator.floordiv, operator.mod
_COMPARISONS = "lt", "le", "gt", "ge", "eq", "ne"


def exact_dtype(device: str | torch.device) -> torch.dtype:
    """Return the type that holds a Python float, or the nearest that a device has."""
    return torch.float32 if str(device).startswith("mps") else torch.float64


def tensor_of(value: Any, device: str) -> Tensor:
    """Return a tensor as it is, and a number with all its digits."""
    if isinstance(value, Tensor):
        return value.tensor if isinstance(value, Number) else value
    dtype = exact_dtype(device) if isinstance(value, float) else None
    return torch.tensor(value, dtype=dtype, device=device)


class Number(Tensor):
    """Keeps all its digits among numbers, and takes the precision of a tensor that it meets."""

    tensor: Tensor
    assume: Assume

    @staticmethod
    def of(tensor: Tensor, assume: Assume) -> "Number":
        """Return the number that a scalar tensor holds."""
        number = tensor.as_subclass(Number)
        number.tensor, number.assume = tensor, assume
        return number

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        given = args, kwargs or {}
        if _tensors_in(given) or not is_tensor_method_or_property(func):
            return cls.rounded_in(func, *given)
        plain, named = tree_map_only(cls, lambda number: number.tensor, given)
        result = func(*plain, **named)
        return cls.of(result, args[0].assume) if torch.is_tensor(result) else result

    @classmethod
    def rounded_in(cls, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        """Call a function of torch's, with each float among the numbers in the call's precision."""
        dtype = kwargs.get("dtype") or _precision(_tensors_in((args, kwargs)))

        def rounded(number: Number) -> Tensor:
            return number.tensor.to(dtype) if number.tensor.is_floating_point() else number.tensor

        plain, named = tree_map_only(cls, rounded, (args, kwargs))
        return func(*plain, **named)


def _tensors_in(nest: Any) -> list[Tensor]:
    return [t for t in tree_leaves(nest) if isinstance(t, Tensor) and not isinstance(t, Number)]


def _precision(tensors: list[Tensor]) -> torch.dtype:
    """Return the type to which torch rounds a Python float that meets these tensors."""
    reals = [t for t in tensors if t.is_floating_point() or t.is_complex()]
    dtypes = [t.dtype.to_real() for t in [t for t in reals if t.ndim] or reals]
    return functools.reduce(torch.promote_types, dtypes or [torch.get_default_dtype()])


def _operate(number: Number, operation: Any, is_reflected: bool, other: Any) -> Any:
    pair = (other, number) if is_reflected else (number, other)
    if not isinstance(other, Number | int | float):
        return Number.rounded_in(operation, pair, {})

    def computed(dtype: torch.dtype) -> Any:
        first, second = (v.tensor.to(dtype) if isinstance(v, Number) else v for v in pair)
        if operation is operator.truediv and not torch.is_tensor(first):
            first = torch.full_like(second, first)  # Or torch would take the reciprocal.
        return operation(first, second)

    real = computed(exact_dtype(number.tensor.device))
    if operation is operator.pow or (operation in _DIVISIONS and isinstance(pair[1], Number)):
        number.assume(real.isfinite(), f"a quotient or a power{place_now()} is no finite number")
    has_float = any(
        v.tensor.is_floating_point() if isinstance(v, Number) else isinstance(v, float)
        for v in pair
    )
    if has_float or operation is operator.truediv or real.dtype == torch.bool:
        return Number.of(real, number.assume)
    whole = computed(torch.int64)
    number.assume(whole == real, f"a result from ints{place_now()} is no int that 64 bits can hold")
    return Number.of(whole, number.assume)


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "lshift", *_COMPARISONS):
    for _side in [""] if _name in _COMPARISONS else ["", "i", "r"]:  # No number changes in place.
        _method = functools.partialmethod(_operate, getattr(operator, _name), _side == "r")
        setattr(Number, f"__{_side}{_name}__", _method)
