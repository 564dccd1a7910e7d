"""A player whose tensors are torch parameters, of any floating or complex type."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.game import Gradients, Player, State, Update
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule

Projection = Callable[[Tensor], Tensor]
#: A parameter, with its rule and its options before it, and its state after.
Member = tuple[Rule, StepOptions, Tensor, State]
#: The state entry that keeps the digits that a half-precision parameter rounds away.
EXACT = "float32_copy"


def working_dtype(tensor: Tensor) -> torch.dtype:
    """Return the type in which a parameter's state is kept: float32 at least."""
    return torch.promote_types(tensor.dtype, torch.float32)


def working(tensor: Tensor, rule: Rule) -> Tensor:
    """Return a tensor as a rule sees it."""
    tensor = tensor.to(working_dtype(tensor))
    if tensor.is_complex() and rule.takes_real_pairs:
        return torch.view_as_real(tensor.resolve_conj())
    return tensor


def like(param: Tensor, tensor: Tensor) -> Tensor:
    """Undo the pairs of ``working``."""
    if param.is_complex() and not tensor.is_complex():
        return torch.view_as_complex(tensor.contiguous())
    return tensor


def with_lost_digits(param: Tensor, exact: Tensor | None) -> Tensor:
    """Return a parameter in float32: its exact copy, except where someone else has changed it."""
    if exact is None:
        return param.to(working_dtype(param))
    return torch.where(exact.to(param) == param, exact.to(param.device), param)


def detach_from(param: Tensor, state: State) -> State:
    """Copy the entries that share memory with ``param``, which is about to change in place."""
    memory = param.untyped_storage().data_ptr()
    return {
        key: value.detach().clone()
        if isinstance(value, Tensor) and value.untyped_storage().data_ptr() == memory
        else value
        for key, value in state.items()
    }


class ParameterPlayer(Player):
    """A pure rule writes each update into its parameter at once, which spares memory.

    Otherwise, and in half precision, the rule works on copies, as it does in a sweep. ``store``
    and ``load`` pass these to and from the parameters.

    A rule does not see the ``frozen`` parameters, but the points in their states are kept up to
    date. For that it may have an update ``sit_out``, which stands for a step that a tensor misses.
    """

    def __init__(
        self, members: Sequence[Member], project: Projection | None, frozen: Sequence[Member] = ()
    ) -> None:
        columns: list[list[Any]] = [[member[i] for member in members] for i in range(4)]
        rules, options, params, states = columns
        super().__init__(rules, options, list(params), states)
        self.params, self._project, self.is_constrained = params, project, project is not None
        self.frozen = ParameterPlayer(frozen, None) if frozen else None
        self._copied = {
            i
            for i, (rule, param) in enumerate(zip(rules, params, strict=True))
            if not rule.is_pure or param.is_complex() or param.dtype != working_dtype(param)
        }
        self.load()

    def move(self, update: Update, *args: Any) -> None:
        super().move(update, *args)
        if self.frozen and hasattr(update, "is_note"):
            self.frozen.move(update, *args)

    @contextlib.contextmanager
    def standing_at(self, key: str) -> Iterator[None]:
        with super().standing_at(key), contextlib.ExitStack() as stack:
            # Any other point may date from before the tensor was frozen.
            if self.frozen and key in self.frozen.rules[0].frozen_points:
                stack.enter_context(self.frozen.standing_at(key))
            yield

    def load(self) -> None:
        """Read the parameters, which anyone may have changed."""
        if self.frozen:
            self.frozen.load()
        for i in self._copied:
            exact = with_lost_digits(self.params[i].detach(), self.states[i].get(EXACT))
            self.tensors[i] = working(exact, self.rules[i]).clone()

    def store(self) -> None:
        """Bring the parameters up to date."""
        if self.frozen:
            self.frozen.store()
        for i in self._copied:
            param = self.params[i]
            param.copy_(exact := like(param, self.tensors[i]))
            if param.dtype != exact.dtype:
                self.states[i][EXACT] = exact

    def from_leaves(self, gradients: Gradients) -> Gradients:
        return [
            working(g, self.rules[i]) if g is not None and i in self._copied else g
            for i, g in enumerate(gradients)
        ]

    def to_leaves(self, vector: Gradients) -> Gradients:
        pairs = zip(self.params, vector, strict=True)
        return [None if v is None else like(param, v).to(param.dtype) for param, v in pairs]

    def _remember(self, index: int, changes: State) -> None:
        if changes:
            self.states[index].update(detach_from(self.params[index], changes))

    def _write(self, index: int, tensor: Tensor) -> None:
        param = self.params[index]
        if self._project:
            tensor = working(self._project(like(param, tensor)), self.rules[index])
        self._put(index, tensor)

    def _put_rows(self, index: int, rows: Tensor, values: Tensor, changes: State) -> None:
        if self._project or changes:  # An earlier state_dict() must stay as it was.
            return super()._put_rows(index, rows, values, changes)
        self.tensors[index].index_copy_(0, rows, values)

    def _put(self, index: int, tensor: Tensor) -> None:
        if index in self._copied:
            self.tensors[index] = tensor
        else:
            self.params[index].copy_(tensor)

    def _settle(self) -> None:
        """Each tensor was projected as it was written."""
