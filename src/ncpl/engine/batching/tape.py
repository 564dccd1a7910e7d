"""Records a call of the user's code, and accounts for every tensor that it reads or writes.

Tensors are told apart by their memory, so an alias or ``.data`` is the tensor itself.
"""

import contextlib
import warnings
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, fx

from ncpl.engine.backends import graphs
from ncpl.engine.backends.tape import Kind, Tape, module_of, written
from ncpl.engine.batching.numbers import Number
from ncpl.engine.errors import NotBatchable, headline, place_now, place_of
from ncpl.memory.internals import (
    ALL_TRUE,
    ITEM,
    get_decompositions,
    replaying_views,
    schema_of,
    tree_leaves,
)
from ncpl.memory.values import location

_ATEN = torch.ops.aten
#: Draws that read no tensor's values, only a shape. They can be made ahead of the step.
_DRAWS = {
    *(getattr(_ATEN, name) for name in ("rand", "randn", "randint", "randperm", "random_")),
    *(getattr(_ATEN, f"{name}_like") for name in ("rand", "randn", "randint")),
    *(getattr(_ATEN, f"{name}_") for name in ("normal", "uniform", "exponential", "cauchy")),
    _ATEN.bernoulli_.float,
    _ATEN.bernoulli.p,
    _ATEN.normal.float_float,
}
_WITH_WHERE = "the runs could step together if it used torch.where"


def _normal(mean: Any, std: Any = 1.0, **generator: Any) -> Tensor:
    like = torch.zeros_like(mean + std, memory_format=torch.contiguous_format)
    return like.normal_(**generator).mul(std).add(mean)


def _bernoulli(p: Tensor, **generator: Any) -> Tensor:
    return (p.new_empty(p.shape).uniform_(**generator) < p).to(p.dtype)


def _multinomial(p: Tensor, count: int, replacement: bool = False, **generator: Any) -> Tensor:
    if replacement and count > 1:
        raise NotBatchable(f"multinomial{place_now()} draws several entries with replacement")
    return (p / torch.empty_like(p).exponential_(**generator)).topk(count).indices


#: As torch computes them, but with each draw apart from the tensors that shape it.
_SPELLED = {
    **{
        getattr(_ATEN.normal, own): _normal
        for own in ("Tensor_Tensor", "Tensor_float", "float_Tensor")
    },
    _ATEN.bernoulli.default: _bernoulli,
    _ATEN.multinomial.default: _multinomial,
    ALL_TRUE: torch.all,
}


class Draw:
    """One random operation, which can be repeated without the tensor that it was given."""

    def __init__(self, func: Any, args: tuple[Any, ...], kwargs: Any, stream: Any) -> None:
        self._func, self._args, self._kwargs = func, args, kwargs
        #: For an evaluation on a named sample: its slot, and a number of its own.
        self.stream = stream
        if args and isinstance(args[0], Tensor):
            self._args = (torch.zeros_like(args[0]), *args[1:])

    def __call__(self) -> Tensor:
        drawn: Tensor = self._func(*self._args, **self._kwargs)
        if isinstance(drawn, tuple):  # A GPU's dropout, of which the mask is drawn.
            return drawn[1]
        return drawn.clone() if schema_of(self._func).is_mutable else drawn


class Reading(NamedTuple):
    """A tensor's values decided what the code did next."""

    node: fx.Node
    #: The number that was read. None if only a shape depends on the values.
    value: Any
    fault: str
    place: str


class CallTape(Tape):
    """``inputs`` holds a node for each tensor that was named or drawn."""

    def __init__(self) -> None:
        # BatchNorm writes to its statistics without declaring it. Spelled out, it does.
        norms = _ATEN.native_batch_norm, _ATEN.native_batch_norm_backward
        # For this loss, vmap would use a formula that rounds small values to 0.
        spelled = get_decompositions([*norms, _ATEN.binary_cross_entropy_with_logits])
        super().__init__([], spelled | _SPELLED)
        self.inputs: dict[Hashable, fx.Node] = {}
        self.draws: list[Draw] = []
        self.readings: list[Reading] = []
        #: Flags that must hold for the graph to do what the call does, each with what it means.
        self.assumptions: list[tuple[Tensor, str]] = []
        #: The same for what the code checks itself. A run that has blown up may fail these.
        self.checks: list[tuple[Tensor, str]] = []
        #: The function that is being called, unless the user's own line asks for a tensor's value.
        self.asker = ""
        #: By storage, the index that must count as read if that is written to. A copy stands for
        #: the view that it selects.
        self.views: dict[Hashable, Tensor] = {}
        #: By storage, where each was first written to.
        self.writes: dict[Hashable, str] = {}
        self.stream: Any = None
        #: The addresses of the NumPy arrays that the user's objects hold.
        self.arrays: list[range] = []
        #: The storages that differ between runs or steps, apart from those that the model holds.
        self.varying: set[Hashable] = set()
        self._writers: dict[Hashable, list[fx.Node]] = {}
        self._held: set[Hashable] = set()
        self._outside: dict[str, tuple[Hashable, ...]] = {}

    def named(self, name: Hashable, tensor: Tensor, is_number: bool = False) -> Tensor:
        """Return a copy of a tensor, as an input of the graph. Call it while not recording."""
        own = tensor.detach().clone()
        self.inputs[name] = self.add_input(own)
        self.varying.add(location(own)[0])
        return Number.of(own, self.assume) if is_number else own

    def assume(self, flag: Tensor, fault: str) -> None:
        """Let the graph serve only while a flag holds."""
        self.assumptions.append((flag, fault))

    def assemble(
        self,
        inputs: Mapping[Hashable, Tensor],
        held: Mapping[Hashable, Tensor],
        outputs: list[Any],
        scratch: bool = False,
    ) -> fx.GraphModule:
        """Return the graph from some inputs to some tensors or nodes.

        Of the inputs, those in ``held`` are tensors that the user's objects held before the call.
        Any other such tensor is a constant. With ``scratch``, the call may write to constants.
        """
        results = self.nodes_of(outputs)
        graph, copies = fx.Graph(), {}
        places = {name: graph.placeholder(f"input_{i}") for i, name in enumerate(inputs)}
        for name, node in places.items():
            node.meta["kind"] = Kind(inputs[name].shape, inputs[name].dtype, inputs[name].device)
        by_location = {location(tensor): name for name, tensor in held.items()}
        storages = {where[0] for where in by_location}
        names = {node: name for name, node in self.inputs.items()}
        for node in self.graph.nodes:
            where = self._outside.get(node.target) if node.op == "get_attr" else None
            name = names.get(node) if where is None else by_location.get(where)
            if where is not None and where[0] in self.varying:
                raise NotBatchable("it reads a weight through an alias, such as a state_dict()")
            if name in places:
                copies[node] = _cloned(places[name])
            elif where is not None and where[0] in storages:
                raise NotBatchable("it reads a part of a tensor that differs between runs")
            elif where is not None and where[0] in self.writes and not scratch:
                place = self.writes[where[0]]
                raise NotBatchable(f"a step writes to a tensor that is not the run's own{place}")
            elif node.op != "placeholder" and set(node.all_input_nodes) <= copies.keys():
                copies[node] = graph.node_copy(node, copies.__getitem__)
                if where is not None and where[0] in self.writes:
                    copies[node] = _cloned(copies[node])
        graph.output([copies[node] for node in results])
        whole = module_of(self.constants, graph)
        return graphs.simplified(graphs.without_writes(whole, list(inputs.values())))

    def sources(self, node: fx.Node, held: Mapping[Hashable, Tensor]) -> set[Hashable]:
        """Name the inputs on which a node may depend."""
        names: dict[Any, Hashable] = {own: name for name, own in self.inputs.items()}
        by_storage = {location(tensor)[0]: name for name, tensor in held.items()}
        found, seen, pending = set[Hashable](), {node}, [node]
        while pending:
            node = pending.pop()
            if node in names:
                found.add(names[node])
            elif node.op == "get_attr" and self._outside[str(node.target)][0] in by_storage:
                found.add(by_storage[self._outside[str(node.target)][0]])
            earlier = {*node.all_input_nodes, *self._writers.get(node.meta.get("storage"), ())}
            pending += earlier - seen
            seen |= earlier
        return found

    def _record(self, func: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name = func.overloadpacket.__name__
        for tensor in written(func, args, kwargs):
            self.writes.setdefault(location(tensor)[0], place_now())
            fault = f"it writes{place_now()} to a tensor of which another tensor indexes a part"
            self._read([self.views.get(location(tensor)[0])], None, fault)
            given = tree_leaves(self.nodes_of([*args, *kwargs.values()]))
            writers = self._writers.setdefault(location(tensor)[0], [])
            writers += [node for node in given if isinstance(node, fx.Node)]
        if func is _ATEN.lift_fresh.default and any(
            args[0].data_ptr() in own for own in self.arrays
        ):
            return args[0]  # torch.from_numpy gives the array itself, and no literal.
        if torch.Tag.data_dependent_output in func.tags:
            value = func(*args, **kwargs)
            fault = f"it branches on a tensor, or takes its .item(){place_now()}; {_WITH_WHERE}"
            if self.asker:
                fault = f"{self.asker}{place_now()} needs a tensor's value as a Python number"
            number = value if func is ITEM else None
            self._read(args, number, fault)
            return value
        if func is _ATEN.index.Tensor or torch.Tag.dynamic_output_shape in func.tags:
            is_index = func is _ATEN.index.Tensor
            masks = [i for i in args[1] if _is_mask(i)] if is_index else args
            used = f"{'a mask or nonzero' if is_index else name}{place_now()}"
            self._read(masks, None, f"{used} gives a shape that depends on the data; {_WITH_WHERE}")
        if torch.Tag.nondeterministic_seeded in func.tags:
            return self._random(func, args, kwargs)
        return super()._record(func, args, kwargs)

    def _random(self, func: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        is_dropout = func is _ATEN.native_dropout.default and args[2] is not False
        if is_dropout or {func, func.overloadpacket} & _DRAWS:
            draw, state = Draw(func, args, kwargs, self.stream), torch.get_rng_state()
            drawn = draw()
            # Another generator draws the same at every call, unless the call leaves it changed.
            if kwargs.get("generator") is None or not torch.equal(state, torch.get_rng_state()):
                self.draws.append(draw)
                drawn = self.named(("draw", len(self.draws) - 1), drawn)
            with self:
                if is_dropout:
                    return args[0] * drawn * (1 / (1 - args[1]) if args[1] < 1 else 0), drawn
                return args[0].copy_(drawn) if schema_of(func).is_mutable else drawn.clone()
        device = next((a.device for a in args if isinstance(a, Tensor)), torch.device("cpu"))
        module: Any = torch.get_device_module(device) if device.type in ("cuda", "mps") else torch
        before, result = module.get_rng_state(), super()._record(func, args, kwargs)
        if kwargs.get("generator") or not torch.equal(before, module.get_rng_state()):
            raise NotBatchable(
                f"{func.overloadpacket.__name__}{place_now()} draws random numbers that depend on "
                "a tensor's values"
            )
        return result

    def _read(self, values: Any, number: Any, fault: str) -> None:
        nodes = self.nodes_of([value for value in values if isinstance(value, Tensor)])
        self.readings += [Reading(node, number, fault, place_now()) for node in nodes]

    def _key(self, tensor: Tensor) -> Hashable:
        return location(tensor)

    def _as_constant(self, tensor: Tensor) -> Tensor:
        self._outside[f"constant_{len(self.constants)}"] = location(tensor)
        return tensor.detach()

    def _note(self, value: Any, node: fx.Node) -> None:
        super()._note(value, node)
        if isinstance(value, Tensor):
            node.meta["storage"] = storage = location(value)[0]
            if node.op == "get_attr":
                self._held.add(storage)
            elif storage not in self._held:
                self.varying.add(storage)


def _is_mask(index: Tensor | None) -> bool:
    return index is not None and index.dtype in (torch.bool, torch.uint8)


def _cloned(node: fx.Node) -> fx.Node:
    clone = node.graph.call_function(_ATEN.clone.default, (node,))
    clone.meta["kind"] = node.meta["kind"]
    return clone


@contextlib.contextmanager
def failing_closed(what: str = "it cannot be traced") -> Iterator[None]:
    """Whatever goes wrong here, a plain loop may still work. If not, it will name the error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (NotBatchable, torch.OutOfMemoryError):
        raise
    except Exception as error:
        raise NotBatchable(f"{what}{place_of(error)}: {headline(error)}") from error


@contextlib.contextmanager
def in_plain_operations() -> Iterator[None]:
    """Avoid what ``vmap`` cannot widen: the vendors' fused layers, and views made from strides."""
    vendors: list[Any] = [torch.backends.mkldnn, torch.backends.cudnn]
    were_enabled = [vendor.enabled for vendor in vendors]
    try:
        for vendor in vendors:
            vendor.enabled = False
        with replaying_views(True):
            yield
    finally:
        for vendor, enabled in zip(vendors, were_enabled, strict=True):
            vendor.enabled = enabled
