"""Turns a graph into loops, one operation after another."""

import operator
from typing import Any

import torch
from torch import Tensor, fx
from torch.fx.node import map_arg

from ncpl.engine.backends.lanes.formulas import COMPARISONS, FORMULAS
from ncpl.engine.backends.lanes.loops import Code, Unsupported, View
from ncpl.engine.backends.lanes.operations import OPERATIONS
from ncpl.engine.backends.tape import Kind
from ncpl.memory.internals import schema_of, tree_leaves, tree_map_only

_FILLS = ("zeros", "_efficientzerotensor", "ones", "full", "empty", "scalar_tensor")
_KEEP_INTEGERS = ("floor", "ceil", "trunc", "round")


def lower(code: Code, graph: fx.GraphModule, inputs: list[View]) -> list[View]:
    """Add a graph's loops to the code, and return its outputs.

    What depends on no input is computed now, by torch, and becomes a constant.
    """
    values: dict[fx.Node, Any] = {}
    given = iter(inputs)

    def views(values: Any) -> Any:
        return tree_map_only(Tensor, code.constant, values)

    for node in graph.graph.nodes:
        args: Any = map_arg(node.args, values.__getitem__)
        named: Any = map_arg(node.kwargs, values.__getitem__)
        kind = node.meta.get("kind")
        if node.op == "output":
            return list(views(args[0]))
        if node.op == "placeholder":
            value = next(given)
        elif node.op == "get_attr":
            value = getattr(graph, node.target).detach().resolve_neg()
        elif node.target is operator.getitem or _is_constant(node.target, args, named):
            value = node.target(*args, **named)
        else:
            value = _apply(code, node.target, kind, views(args), views(named))
        if isinstance(value, View) and kind:
            value = code.reshape(code.cast(value, kind.dtype), kind.shape)
        values[node] = value
    raise AssertionError("A graph ends with its output.")


def _is_constant(operation: Any, args: Any, named: Any) -> bool:
    if torch.Tag.nondeterministic_seeded in operation.tags:
        return False
    has_inputs = any(isinstance(leaf, View) for leaf in tree_leaves((args, named)))
    return not has_inputs and operation.overloadpacket.__name__ not in _FILLS


def _apply(code: Code, operation: Any, out: Kind, args: Any, named: dict[str, Any]) -> Any:
    name, schema = operation.overloadpacket.__name__, schema_of(operation).arguments
    if operation.namespace != "aten" or operation is torch.ops.aten.view.dtype:
        raise Unsupported(f"it lacks the operation {operation}")
    bound = {argument.name: argument.default_value for argument in schema}
    bound |= dict(zip(bound, args, strict=False)) | named
    if name in _KEEP_INTEGERS and not out.dtype.is_floating_point and len(bound) == 1:
        return args[0]
    if name in OPERATIONS:
        return OPERATIONS[name](code, out, bound.pop(schema[0].name), **bound)
    if name in COMPARISONS:
        dtype = _arithmetic(torch.result_type(*map(_example, args)))
        formula = f"mask({{0}} {COMPARISONS[name]} {{1}})"
        return code.map(formula, torch.bool, *(code.cast(arg, dtype) for arg in args))
    if name in FORMULAS:
        dtype = out.dtype if name.startswith("bitwise") else _arithmetic(out.dtype)
        formula = FORMULAS[name]
        if bound.get("alpha") == 1:
            formula = formula.removesuffix(" * {2}")
            del bound["alpha"]
        return code.map(formula, dtype, *(code.cast(value, dtype) for value in bound.values()))
    if operation.is_view and name not in ("as_strided", "_neg_view"):
        return args[0].through(operation, *args[1:], **named)
    raise Unsupported(f"it lacks the operation {name}")


def _arithmetic(dtype: torch.dtype) -> torch.dtype:
    return torch.int32 if dtype == torch.bool else dtype


def _example(value: Any) -> Any:
    is_tensor = isinstance(value, View)
    return torch.zeros([1] * len(value.shape), dtype=value.dtype) if is_tensor else value
