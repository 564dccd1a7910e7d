"""Traces a step into a graph, and compiles graphs with TorchInductor."""

import copy
import os
import shutil
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, fx
from torch._decomp import get_decompositions
from torch.fx.passes.dialect.common.cse_pass import CSEPass

from ncpl.engine.tape import record

# A cost model, so that the choice to compile is the same on every run of a command. Its constants
# are rough figures from a 2 GHz Xeon; only their ratios matter.
_SECONDS_PER_OPERATION = 8e-6
_SECONDS_PER_ELEMENT = 1.5e-9
_SECONDS_TO_COMPILE = 12.0


def cpp_compiler() -> str | None:
    """Return the compiler for TorchInductor: the one that CXX names, or else one that is here."""
    names = [os.environ["CXX"]] if "CXX" in os.environ else ["g++", "clang++", "cl"]
    return next(filter(shutil.which, names), None)


def has_cpp_compiler() -> bool:
    """Say whether a step can be compiled for the CPU."""
    return cpp_compiler() is not None


def trace(function: Callable[..., Any], inputs: list[Tensor]) -> fx.GraphModule:
    """Record the operations of ``function``, without those that are unused or repeated."""
    graph = record(function, inputs)
    _simplify(graph.graph)
    if not _writes(graph):  # Two equal tensors may be merged only if neither is written to.
        merged: Any = CSEPass()(graph)
        graph = merged.graph_module
    graph.recompile()
    return graph


def without_writes(graph: fx.GraphModule, inputs: list[Tensor]) -> fx.GraphModule:
    """Return a graph that gives the same results, writes to no tensor and assumes no strides."""
    aten = torch.ops.aten
    # BatchNorm writes to its statistics without declaring it. Spelled out, it does.
    table = get_decompositions([aten.native_batch_norm, aten.native_batch_norm_backward])
    if any(node.target in table for node in graph.graph.nodes):
        graph = record(graph, [t.clone() for t in inputs], table)
    if _writes(graph):
        graph = record(torch.func.functionalize(graph), [t.clone() for t in inputs])
    pure = fx.GraphModule(graph, copy.deepcopy(graph.graph))
    for node in pure.graph.nodes:
        if node.target in (aten.clone.default, aten.detach.default, aten.alias.default):
            node.replace_all_uses_with(node.args[0])
        elif node.target in (aten.view.default, aten._unsafe_view.default):
            node.target = aten.reshape.default
        elif node.target is aten.copy.default:
            node.target, node.args = _as_like, node.args[:2]
        elif node.target is aten.slice_scatter.default and node.args[4:5] == (sys.maxsize,):
            node.update_arg(4, _shape(node)[node.args[2]])  # An open end overflows in torch 2.6.
    pure.graph.eliminate_dead_code()
    pure.recompile()
    return pure


def _as_like(like: Tensor, values: Tensor) -> Tensor:
    return values.to(like.device, like.dtype).expand(like.shape)


def _writes(graph: fx.GraphModule) -> bool:
    schemas = (getattr(node.target, "_schema", None) for node in graph.graph.nodes)
    return any(schema is not None and schema.is_mutable for schema in schemas)


def _simplify(graph: fx.Graph) -> None:
    aten = torch.ops.aten
    for node in graph.nodes:
        if node.target is aten.ones_like.default:
            # Each gradient starts from ones_like(value), which keeps the value's arithmetic alive.
            like = node.meta["kind"]
            node.target, node.args = aten.ones.default, (list(like.shape),)
            node.kwargs = {"dtype": like.dtype, "device": like.device}
        elif node.target is aten.view.default and _shape(node) == _shape(node.args[0]):
            node.replace_all_uses_with(node.args[0])
    graph.eliminate_dead_code()


def _shape(node: Any) -> Any:
    return getattr(node.meta.get("kind"), "shape", None)


def pays(graph: fx.GraphModule, steps: int) -> bool:
    """Say whether stepping the graph uncompiled would take longer than compiling it."""
    seconds = 0.0
    for node in graph.graph.nodes:
        if node.op == "call_function":
            shape, is_view = _shape(node), getattr(node.target, "is_view", True)
            elements = 0 if shape is None or is_view else shape.numel()
            seconds += _SECONDS_PER_OPERATION + _SECONDS_PER_ELEMENT * elements
    return steps * seconds > _SECONDS_TO_COMPILE


def compile_graph(graph: fx.GraphModule, inputs: list[Tensor]) -> Callable[..., Sequence[Tensor]]:
    """Return the graph as native code, tried once on ``inputs``."""
    if inputs[0].is_cpu and not has_cpp_compiler():
        raise RuntimeError("no C++ compiler was found; with g++ installed this runs faster")
    options: dict[str, Any] = {
        "compile_threads": 1,
        "pattern_matcher": False,
        "size_asserts": False,
        "cpp.cxx": (None, cpp_compiler()),
    }
    if torch.backends.cpu.get_cpu_capability().startswith("AVX"):
        # 256-bit code compiled and ran faster than 512-bit on these small tensors. Every
        # compiler has it, which also saves Inductor's slow trial builds.
        options |= {"cpp.simdlen": 256, "cpp.vec_isa_ok": True}
    with warnings.catch_warnings(action="ignore"):
        from torch import _inductor

        compiled: Callable[..., Sequence[Tensor]] = _inductor.compile(graph, inputs, options)  # type: ignore[arg-type]
        compiled(*inputs)
    return compiled
