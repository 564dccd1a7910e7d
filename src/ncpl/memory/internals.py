"""The private names of torch that ncpl uses, which a new release of torch may drop.

One that a plain loop needs has a slower or weaker substitute. A batch needs them all.
"""

import contextlib
import operator
import pkgutil
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

#: The names that this release of torch lacks.
MISSING: list[str] = []


def private(name: str, substitute: Any = None) -> Any:
    """Return what torch has under a name such as "utils._pytree:keystr", or else the substitute."""
    try:
        return pkgutil.resolve_name(f"torch.{name}" if ":" in name else f"torch:{name}")
    except (AttributeError, ImportError):
        MISSING.append(f"torch.{name.replace(':', '.')}")
        return substitute


def _reader(name: str, substitute: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return a function that reads an attribute, given as "Class.attribute"."""
    return operator.attrgetter(name.rpartition(".")[2]) if private(name) else substitute


def _mapped(function: Callable[[Any, Any], Any], tree: Any, path: tuple[Any, ...] = ()) -> Any:
    """Apply a function to the path and the value of each leaf of some dicts, lists and tuples."""
    if isinstance(tree, dict):
        return {key: _mapped(function, item, (*path, key)) for key, item in tree.items()}
    if isinstance(tree, list | tuple):
        items = (_mapped(function, item, (*path, key)) for key, item in enumerate(tree))
        return getattr(tree, "_make", type(tree))(items)
    return function(path, tree)


def _listed(tree: Any) -> list[tuple[Any, Any]]:
    found: list[tuple[Any, Any]] = []
    _mapped(lambda *leaf: found.append(leaf), tree)
    return found


def _refilled(leaves: Any, tree: Any) -> Any:
    remaining = iter(leaves)
    return _mapped(lambda *_: next(remaining), tree)


keystr: Callable[[Any], str] = private("utils._pytree:keystr", repr)
tree_leaves_with_path = private("utils._pytree:tree_leaves_with_path", _listed)
tree_map_with_path = private("utils._pytree:tree_map_with_path", _mapped)
tree_leaves: Callable[[Any], list[Any]] = private(
    "utils._pytree:tree_leaves", lambda tree: [leaf for _, leaf in _listed(tree)]
)
tree_flatten: Callable[[Any], tuple[list[Any], Any]]
tree_flatten, tree_unflatten = (
    private(f"utils._pytree:tree_{name}") for name in ("flatten", "unflatten")
)
if MISSING:  # These two must agree on what a structure is.
    tree_flatten, tree_unflatten = lambda tree: (tree_leaves(tree), tree), _refilled


def tree_map_only(kind: Any, function: Callable[[Any], Any], tree: Any) -> Any:
    """Return a nest like ``tree``, with a function applied to its leaves of one kind."""
    leaves, structure = tree_flatten(tree)
    return tree_unflatten([function(v) if isinstance(v, kind) else v for v in leaves], structure)


_version = _reader("Tensor._version", lambda tensor: 0)
storage_id = _reader("UntypedStorage._cdata", id)
gradient_hooks = _reader("Tensor._backward_hooks", lambda tensor: None)
accumulation_hooks = _reader("Tensor._post_accumulate_grad_hooks", lambda tensor: None)
copy_each = private("_foreach_copy_", lambda targets, values: [*map(Tensor.copy_, targets, values)])
norm_each = private("_foreach_norm", lambda tensors: [*map(torch.linalg.vector_norm, tensors)])
#: Returns a copy that takes no memory until either tensor is written to.
lazy_clone: Callable[[Tensor], Tensor] = private("_lazy_clone", Tensor.clone)
is_lazy = private("_C._is_cow_tensor", lambda tensor: False)
#: The address of a tensor's storage, which a lazy copy shares. ``data_ptr`` would end the sharing.
address_of = private("_C._data_address", id)
#: The classes of the operations under ``torch.ops``.
OPERATIONS = private("_ops:OpOverloadPacket", type), private("_ops:OperatorBase", type)


def version_of(tensor: Tensor) -> int:
    """Return the count of a tensor's writes. One made in inference mode cannot be written to."""
    return 0 if tensor.is_inference() else int(_version(tensor))


#: An operation's arguments, and whether it writes to them.
schema_of = _reader("ops.aten.add.Tensor._schema", lambda operation: None)
get_decompositions = private("_decomp:get_decompositions")
LazyGraphModule = private("fx._lazy_graph_module:_LazyGraphModule")
DispatchMode = private("utils._python_dispatch:TorchDispatchMode", contextlib.nullcontext)
without_modes = private("utils._python_dispatch:_disable_current_modes")
#: A context in which autograd repeats a view's own operation, and not one made from its strides.
replaying_views = private("autograd.grad_mode:_force_original_view_tracking")
warn_of_slow_vmap = private("_C._functorch._set_vmap_fallback_warning_enabled")
ALL_TRUE, CAST, CHECK_ERRORS, ITEM, UNCHECKED_INDEX, UNCHECKED_VIEW = (
    private(f"ops.aten._{name}")
    for name in (
        *("is_all_true.default", "to_copy.default", "linalg_check_errors.default"),
        *("local_scalar_dense.default", "unsafe_index.Tensor", "unsafe_view.default"),
    )
)
