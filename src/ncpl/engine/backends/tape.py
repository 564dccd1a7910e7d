"""Records the torch operations of a call as a ``torch.fx`` graph.

``make_fx`` gives the same graph, but it imports torch's whole compiler and builds a fake tensor for
every operation, which costs more than a short run.
"""

import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, fx
from torch.fx.node import map_aggregate

from ncpl.memory.internals import (
    CHECK_ERRORS,
    DispatchMode,
    LazyGraphModule,
    schema_of,
    tree_leaves,
)

Expansions = Mapping[Any, Callable[..., Any]]

# It returns nothing, but a user's code may wait for its error.
fx.node.has_side_effect(CHECK_ERRORS)


class Kind(NamedTuple):
    """What a node gave, as ``node.meta["kind"]``."""

    shape: torch.Size
    dtype: torch.dtype
    device: torch.device


class Mode(DispatchMode):  # type: ignore[misc]
    """A dispatch mode that spares the import of torch's compiler."""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False


class Watch(Mode):
    """Calls ``see(operation, args, result)`` after each operation."""

    def __init__(self, see: Callable[[Any, tuple[Any, ...], Any], None] = lambda *_: None) -> None:
        super().__init__()
        self._see = see

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        self._see(func, args, result)
        return result


def written(func: Any, args: tuple[Any, ...], kwargs: Any = None) -> list[Tensor]:
    """Return the tensors that an operation writes to."""
    if not (schema := schema_of(func)).is_mutable:
        return []
    names = (argument.name for argument in schema.arguments)
    given = dict(zip(names, args, strict=False)) | (kwargs or {})
    return tree_leaves([given.get(a.name, []) for a in schema.arguments if a.is_write])


def record(
    function: Callable[..., Any], inputs: list[Tensor], expansions: Expansions | None = None
) -> fx.GraphModule:
    """Return what ``function(*inputs)`` does, with some operations spelled out in others.

    Any other tensor that it reads becomes a constant of the graph.
    """
    inputs = [tensor.detach() for tensor in inputs]  # Each is an object of its own.
    tape = Tape(inputs, expansions or {})
    with tape:
        outputs = function(*inputs)
    tape.graph.output(tape.nodes_of(list(outputs)))
    return module_of(tape.constants, tape.graph)


def module_of(constants: fx.GraphModule | dict[str, Tensor], graph: fx.Graph) -> fx.GraphModule:
    """Return a graph whose Python is not written yet. Most graphs are only read."""
    module: fx.GraphModule = LazyGraphModule(constants, graph)
    return module


def function_of(graph: fx.GraphModule) -> Callable[..., Any]:
    """Return a graph as a function. A call of the module itself would print each error."""
    LazyGraphModule.force_recompile(graph)
    return graph.forward


class Tape(Mode):
    """Adds a node to ``graph`` for each operation."""

    def __init__(self, inputs: list[Tensor], expansions: Expansions) -> None:
        super().__init__()
        self.graph, self._expansions = fx.Graph(), expansions
        self.constants: dict[str, Tensor] = {}
        self._nodes: dict[Hashable, fx.Node] = {}
        #: Each tensor is held, so that neither its id nor its memory is used again.
        self._alive: list[Any] = []
        for tensor in inputs:
            self.add_input(tensor)

    def add_input(self, tensor: Tensor) -> fx.Node:
        """Make a tensor an input of the graph."""
        node = self.graph.placeholder(f"input_{len(self._alive)}")
        self._note(tensor, node)
        return node

    def nodes_of(self, values: Any) -> Any:
        """Replace each tensor by the node that gave it."""
        return map_aggregate(values, self._node_of)

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in self._expansions:
            with self:
                return self._expansions[func](*args, **kwargs)
        return self._record(func, args, kwargs)

    def _record(self, func: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        given = self.nodes_of(args), dict(self.nodes_of(kwargs))
        if torch.Tag.data_dependent_output in func.tags:
            if any(node.op != "get_attr" for node in given[0] if isinstance(node, fx.Node)):
                raise RuntimeError(f"{func.overloadpacket.__name__} reads a tensor's values")
            return func(*args, **kwargs)
        if func is torch.ops.aten.lift_fresh.default:  # A literal, which the call may write to.
            func = torch.ops.aten.lift_fresh_copy.default
        result = func(*args, **kwargs)
        self._note(result, self.graph.call_function(func, *given))
        return result

    def _key(self, tensor: Tensor) -> Hashable:
        return id(tensor)

    def _node_of(self, value: Any) -> Any:
        if not isinstance(value, Tensor):
            return value
        if self._key(value) not in self._nodes:
            name = f"constant_{len(self.constants)}"
            self.constants[name] = self._as_constant(value)
            self._note(value, self.graph.create_node("get_attr", name))
        return self._nodes[self._key(value)]

    def _as_constant(self, tensor: Tensor) -> Tensor:
        return tensor

    def _note(self, value: Any, node: fx.Node) -> None:
        if isinstance(value, Tensor):
            node.meta["kind"] = Kind(value.shape, value.dtype, value.device)
            self._nodes[self._key(value)] = node
            self._alive.append((value, value.layout == torch.strided and value.untyped_storage()))
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                self._note(item, self.graph.call_function(operator.getitem, (node, index)))
