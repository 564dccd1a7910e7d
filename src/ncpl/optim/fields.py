"""What a rule and a player's step have in common: hyperparameters, kept as a dataclass's fields.

A dotted name, such as ``x.lr``, reaches a field of a step that the rule holds.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from ncpl.memory.values import same
from ncpl.optim.limits import RuleError, check_limits, float_fields

T = TypeVar("T")


class _Iteration:
    """``rule.iteration``. Unlike a property, it gives way to a rule's own field of that name."""

    def __get__(self, rule: object, owner: type) -> Tensor:
        if rule is None:
            raise AttributeError("iteration")
        count = vars(rule).get("_iteration", 0)
        if isinstance(count, Tensor):
            return count.clone()
        return torch.tensor(count, dtype=torch.float64, device="cpu")


class Tunable:
    """A dataclass of which a batch, a schedule or a parameter group makes changed copies.

    A class may make promises about its code, as in ``class MyRule(Rule, elementwise=True)``. They
    allow shortcuts, and change no result. A subclass that overrides a method must make them anew.
    """

    #: Promises that a step changes neither the tensors that it is given nor its own attributes, and
    #: does not read what it leaves to ``game.afterwards``.
    is_pure: ClassVar[bool] = False
    #: Promises that too, and that the updates treat each entry by itself. A sweep may then join a
    #: player's tensors into one.
    elementwise: ClassVar[bool] = False
    #: Promises that a step is linear in iterates, state and gradients.
    linear: ClassVar[bool] = False
    #: Promises, for "x", "y" or "xy", that a gradient goes only to ``move``, and that the update
    #: leaves entries alone where it is zero. A sparse gradient then stays sparse.
    sparse_players: ClassVar[str] = ""

    #: The number of steps taken before this one, as a scalar tensor.
    iteration = _Iteration()

    def __init_subclass__(cls, **promises: Any) -> None:
        names = (name for name in vars(cls) if name == "__post_init__" or name[:2] != "__")
        overrides = any(callable(getattr(super(cls, cls), name, None)) for name in names)
        promises.setdefault("is_pure", promises.get("elementwise"))
        for name in {"is_pure", "elementwise", "linear", "sparse_players"} - vars(cls).keys():
            inherits = not overrides and all(getattr(base, name, False) for base in cls.__bases__)
            if promises.get(name) or not inherits:
                setattr(cls, name, promises.get(name) or getattr(Tunable, name))

    def __post_init__(self) -> None:
        if "_iteration" not in vars(self):  # A copy for one step may hold tensors, or lr 0.
            check_limits(self)

    def float_fields(self) -> list[str]:
        """Name the fields that hold a real number: those that runs of one batch may differ in."""
        cls: type = type(self)
        own = [name for name in float_fields(cls) if getattr(self, name) is not None]
        return own + [f"{k}.{n}" for k, part in parts_of(self).items() for n in part.float_fields()]

    def with_values(self, **values: Any) -> Self:
        """Return a copy with other field values, unchecked: they may be tensors, or lr 0."""
        cls: type = type(self)
        twin = copy.copy(self)
        values.setdefault("_iteration", vars(self).get("_iteration", 0))
        change = functools.partial(Part.with_values, _iteration=values["_iteration"])
        vars(twin).update(_nested(self, values, change))
        derived = vars(self).keys() - _given_fields(cls) - {"_iteration"}
        if derived and values.keys() - {"_iteration", "output"}:
            twin._derive_again()
        return twin

    def _derive_again(self) -> None:
        """Bring what ``__post_init__`` computes from the fields up to date with them."""
        cls: type = type(self)
        before = {name: vars(self)[name] for name in _given_fields(cls) & vars(self).keys()}
        self.__post_init__()
        for name, value in before.items():
            if not same(value, vars(self)[name]):
                raise RuleError(
                    f"{cls.__name__}.__post_init__ changes the field {name}, so it cannot be run "
                    "again for another stepsize. Put the changed value in a new attribute."
                )


class Part(Tunable):
    """Its fields count among those of the rule that holds it."""


def parts_of(owner: object) -> dict[str, Part]:
    """Return the steps that a rule holds, by field."""
    return {name: value for name, value in vars(owner).items() if isinstance(value, Part)}


def values_of(owner: object) -> dict[str, Any]:
    """Return ``vars(owner)``, with the class and the attributes of each part in its place."""
    values = dict(vars(owner))
    for name, part in parts_of(owner).items():
        own = {"_target_": f"{type(part).__module__}.{type(values.pop(name)).__qualname__}"}
        values |= {f"{name}.{key}": value for key, value in (own | vars(part)).items()}
    return values


def replace(owner: T, /, **values: Any) -> T:
    """Build a rule anew with other values, as ``dataclasses.replace`` does."""
    build: Callable[..., T] = dataclasses.replace
    return build(owner, **_nested(owner, values, build))


def _nested(owner: object, values: dict[str, Any], change: Callable[..., Any]) -> dict[str, Any]:
    """Put whole parts, each made by ``change``, in place of the dotted names among some values."""
    nested = {key: value for key, value in values.items() if "." not in key}
    for name, part in parts_of(owner).items():
        own = {k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{name}.")}
        nested[name] = change(nested.get(name, part), **own)
    return nested


@functools.cache
def _given_fields(cls: type) -> set[str]:
    return {field.name for field in dataclasses.fields(cls) if field.init}
