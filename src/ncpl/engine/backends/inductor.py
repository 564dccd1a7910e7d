"""Compiles graphs with TorchInductor."""

import os
import shutil
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, fx


def compiler_command() -> list[str]:
    """Return the words of CXX, such as "ccache g++", or else a compiler that is installed."""
    if given := os.environ.get("CXX", "").strip():
        return [given] if shutil.which(given) else given.split()
    return [next(filter(shutil.which, ["g++", "clang++", "cl"]), "g++")]


def missing_compiler() -> str | None:
    """Return why nothing can be compiled for the CPU, and the remedy. None if all is well."""
    if has_cpp_compiler():
        return None
    if given := os.environ.get("CXX", "").strip():
        return f"no C++ compiler was found at CXX={given}; correct or unset CXX"
    return "no C++ compiler was found; install g++ or clang++"


def has_cpp_compiler() -> bool:
    """Say whether a step can be compiled for the CPU."""
    return shutil.which(compiler_command()[0]) is not None


def compile_graph(graph: fx.GraphModule, inputs: list[Tensor]) -> Callable[..., Sequence[Tensor]]:
    """Return the graph as native code, tried once on ``inputs``."""
    if inputs[0].is_cpu and (cause := missing_compiler()):
        raise RuntimeError(cause)
    if any(node.is_impure() for node in graph.graph.nodes if node.op == "call_function"):
        raise RuntimeError("compiled code would not raise the errors that a factorisation can")
    options: dict[str, Any] = {
        "compile_threads": 1,
        "pattern_matcher": False,
        "size_asserts": False,
        # It takes the first that answers as a compiler: one program, with no launcher or flags.
        "cpp.cxx": (None, *filter(shutil.which, reversed(compiler_command()))),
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
