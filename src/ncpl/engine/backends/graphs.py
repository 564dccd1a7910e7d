"""Traces a function into a graph that writes to no tensor and repeats no operation."""

import copy
import functools
import sys
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, fx

from ncpl.engine.backends.tape import function_of, module_of, record
from ncpl.memory.internals import CAST, OPERATIONS, UNCHECKED_VIEW, schema_of


def trace(function: Callable[..., Any], inputs: list[Tensor]) -> fx.GraphModule:
    """Record the operations of ``function``, without those that are unused or repeated."""
    return simplified(record(function, inputs))


def simplified(graph: fx.GraphModule) -> fx.GraphModule:
    """Drop the operations that are unused or repeated."""
    _simplify(graph.graph)
    if not writes(graph):  # Two equal tensors may be merged only if neither is written to.
        _merge_repeats(graph.graph)
    graph.recompile()
    return graph


def without_writes(graph: fx.GraphModule, inputs: list[Tensor]) -> fx.GraphModule:
    """Return a graph that gives the same results, writes to no tensor and assumes no strides."""
    aten = torch.ops.aten
    if writes(graph):
        graph = record(torch.func.functionalize(function_of(graph)), [t.clone() for t in inputs])
    pure = module_of(graph, copy.deepcopy(graph.graph))
    for node in pure.graph.nodes:
        if node.target in (aten.clone.default, aten.detach.default, aten.alias.default):
            node.replace_all_uses_with(node.args[0])
        elif node.target in (aten.view.default, UNCHECKED_VIEW):
            node.target = aten.reshape.default
        elif node.target is aten.copy.default:
            node.target, node.args = _as_like, node.args[:2]
        elif node.target is aten.slice_scatter.default and node.args[4:5] == (sys.maxsize,):
            node.update_arg(4, shape_of(node)[node.args[2]])  # An open end overflows in torch 2.6.
        elif torch.Tag.pointwise in getattr(node.target, "tags", ()):
            _cast_scalars(node)
    pure.graph.eliminate_dead_code()
    pure.recompile()
    return pure


def _cast_scalars(node: fx.Node) -> None:
    """A float64 scalar leaves a float32 tensor as it is, but a batch of such scalars would not."""
    kinds = {given: given.meta["kind"] for given in node.all_input_nodes}
    floats = [kind for kind in kinds.values() if kind.dtype.is_floating_point]
    if tensors := [kind.dtype for kind in floats if kind.shape]:
        dtype = functools.reduce(torch.promote_types, tensors)
        for given, kind in kinds.items():
            if kind in floats and not kind.shape and kind.dtype != dtype:
                with node.graph.inserting_before(node):
                    cast = node.graph.call_function(CAST, (given,), {"dtype": dtype})
                cast.meta["kind"] = kind._replace(dtype=dtype)
                node.replace_input_with(given, cast)


def largest(graph: fx.GraphModule) -> int:
    """Return the entries of the largest tensor that a graph makes."""
    return max([1, *sizes(graph)])


def sizes(graph: fx.GraphModule) -> list[int]:
    """Return the entries of each new tensor that a graph makes from its inputs."""
    varying, found = set[fx.Node](), []
    for node in graph.graph.nodes:
        if node.op == "placeholder" or not varying.isdisjoint(node.all_input_nodes):
            varying.add(node)
            is_new = node.op == "call_function" and not getattr(node.target, "is_view", False)
            if is_new and (shape := shape_of(node)) is not None:
                found.append(shape.numel())
    return found


def _as_like(like: Tensor, values: Tensor) -> Tensor:
    return values.to(like.device, like.dtype).expand(like.shape)


def writes(graph: fx.GraphModule) -> bool:
    """Say whether any operation works in place."""
    targets = (node.target for node in graph.graph.nodes if isinstance(node.target, OPERATIONS))
    return any(schema_of(target).is_mutable for target in targets)


def _simplify(graph: fx.Graph) -> None:
    aten = torch.ops.aten
    for node in graph.nodes:
        if node.target is aten.ones_like.default:
            # Each gradient starts from ones_like(value), which keeps the value's arithmetic alive.
            like = node.meta["kind"]
            node.target, node.args = aten.ones.default, (list(like.shape),)
            node.kwargs = {"dtype": like.dtype, "device": like.device}
        elif node.target is aten.view.default and shape_of(node) == shape_of(node.args[0]):
            node.replace_all_uses_with(node.args[0])
    graph.eliminate_dead_code()


def _merge_repeats(graph: fx.Graph) -> None:
    """Unlike torch's own pass, this copies no graph, and tells 1 from 1.0 and 0.0 from -0.0."""
    firsts: dict[tuple[Any, str], fx.Node] = {}
    for node in graph.nodes:
        if node.op == "call_function":
            first = firsts.setdefault((node.target, repr((node.args, node.kwargs))), node)
            if first is not node:
                node.replace_all_uses_with(first)
                graph.erase_node(node)


def shape_of(node: Any) -> Any:
    """Return the shape of what a node gave, or None if that was no tensor."""
    return getattr(node.meta.get("kind"), "shape", None)
