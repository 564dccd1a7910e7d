"""One player as an update rule sees it: some tensors, each with its own state."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from types import MethodType
from typing import Any

import torch
from torch import Tensor

from ncpl.memory.internals import version_of
from ncpl.memory.values import same
from ncpl.optim.arithmetic import add_scaled, squared_norm
from ncpl.optim.derivatives import Gradients
from ncpl.optim.limits import RuleError
from ncpl.optim.options import StepOptions

State = dict[str, Tensor]
#: A function ``(rule, tensor, state, *args) -> (new tensor, changed state entries)``.
Update = Callable[..., tuple[Tensor, State]]


class _Tensors(list[Any]):
    """A player's tensors, as a rule that is not pure sees them until the next move."""


class _Stale(list[Tensor]):
    """What that list then becomes, since its reader may mean the old point or the new."""

    def __iter__(self, *_: Any) -> Any:
        raise RuleError(
            "The rule keeps game.x.tensors or game.y.tensors across a move. For the earlier point, "
            "keep list(game.x.tensors). For the present one, read game.x.tensors again."
        )

    __getitem__ = __len__ = __iter__


class Player(ABC):
    """One player's tensors, each with its own state, hyperparameters and options."""

    #: Whether a move ends with a projection.
    is_constrained = False
    #: Whether the updates meet the constraint by themselves, and a projection may not round.
    is_feasible = False

    def __init__(
        self,
        rules: list[Any],
        options: list[StepOptions],
        tensors: list[Tensor],
        states: list[State],
    ) -> None:
        self.rules, self.options, self.tensors, self.states = rules, options, tensors, states
        #: How many calls of ``move`` have changed a tensor in this step.
        self.moves = 0
        #: Copies of the tensors as the last move left them, while writes are being refused.
        self._moved_to: list[Tensor] | None = None

    def move(self, update: Update, *args: Any) -> None:
        """Apply ``update`` to every tensor. A list in ``args`` gives one value a tensor."""
        update, moved = self._unbound(update, args), False
        written: dict[int, Any] = {}
        for index, (rule, tensor, state, *own) in self._arguments(args):
            if own and getattr(own[0], "is_sparse", False):
                self._move_rows(index, update, own[0].coalesce())
                moved, written[index] = True, self.tensors[index]
                continue
            given = tensor if rule.is_pure else tensor.clone()  # It may write in place.
            new, changes = _checked(update, update(rule, given, state, *own), given)
            self._remember(index, changes)
            if new is not tensor:  # A copy is written back, since .data leaves no sign of a write.
                moved = moved or new is not given or version_of(given) > 0
                new = new if new.dtype == given.dtype else new.to(given.dtype)
                written[index] = new.clone() if self.is_feasible else None
                self._write(index, new)
        if written:
            self._settle()
        for index, exact in written.items() if self.is_feasible and self.is_constrained else ():
            projected = self.tensors[index]
            rounding = 16 * torch.finfo(exact.dtype).eps
            self._put(index, exact.where((exact - projected).abs().amax() <= rounding, projected))
        self._end_move(moved)

    def return_to(self, key: str) -> None:
        """Go back to the point that the states keep under ``key``, which is not projected."""
        for index, (rule, state) in enumerate(zip(self.rules, self.states, strict=True)):
            self._put(index, state[key] if rule.is_pure else state[key].clone())
        self._end_move(True)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Refuse a rule that reads stale ``tensors``, or skips a projection by writing to them."""
        self.tensors, self._moved_to = _Tensors(self.tensors), [] if self.is_constrained else None
        self._end_move(False)
        yield
        self.tensors = list(self.tensors)
        if not all(map(same, self._moved_to or [], self.tensors)):
            raise RuleError(
                "The rule writes to a constrained player's tensors, which skips the projection. "
                "Make that change with game.x.move or game.y.move."
            )

    def each(self, function: Callable[..., Tensor], *args: Any) -> Gradients:
        """Return ``function(rule, tensor, state, *args)`` for every tensor, changing nothing."""
        function = self._unbound(function, args)
        values = {index: function(*arguments) for index, arguments in self._arguments(args)}
        return [values.get(index) for index in range(len(self.tensors))]

    @contextlib.contextmanager
    def standing_at(self, key: str) -> Iterator[None]:
        """Stand for a while at the point that the tensors' states keep under ``key``."""
        here = {i: self.tensors[i].clone() for i, state in enumerate(self.states) if key in state}
        for index, tensor in here.items():
            if (point := self.states[index][key]).shape != tensor.shape:
                raise RuleError(f"at={key!r} needs a state entry with the shape of its tensor.")
            self._put(index, point)
        try:
            yield
        finally:
            for index, tensor in here.items():
                self._put(index, tensor)

    def adjusted(self, gradients: Gradients, sign: int) -> Gradients:
        """Apply the options to a gradient: clip it, then add ``sign`` times the weight decay."""
        if self.options and (clip := self.options[0].clip) is not None:
            scale = (clip / (squared_norm(gradients).sqrt() + 1e-6)).clamp(max=1)
            gradients = [None if g is None else g * scale for g in gradients]
        elif not all(rule.is_pure for rule in self.rules):  # It may write to them.
            gradients = [None if g is None else g.clone() for g in gradients]
        return self.with_decay(gradients, sign, [*self.tensors])

    def with_decay(self, values: Gradients, sign: int, terms: Gradients) -> Gradients:
        """Return values + sign · λ · terms, where λ is each tensor's weight decay."""
        return [
            add_scaled(value, sign * options.weight_decay, term)
            if options.decays and value is not None and term is not None
            else value
            for value, term, options in zip(values, terms, self.options, strict=True)
        ]

    def _move_rows(self, index: int, update: Update, grad: Tensor) -> None:
        """Apply an update to only the rows that a sparse gradient names."""
        rows, tensor = grad.indices()[0], self.tensors[index]
        state = {k: v.index_select(0, rows) for k, v in self.states[index].items() if v.ndim}
        given = tensor.index_select(0, rows)
        self._put_rows(index, rows, *update(self.rules[index], given, state, grad.values()))

    def _put_rows(self, index: int, rows: Tensor, values: Tensor, changes: State) -> None:
        """Keep the values that an update gave some rows of a tensor, and of its state."""
        state = self.states[index]
        state |= {key: state[key].index_copy(0, rows, new) for key, new in changes.items()}
        self._write(index, self.tensors[index].index_copy(0, rows, values))

    def _end_move(self, moved: bool) -> None:
        self.moves += moved
        if moved and isinstance(left := self.tensors, _Tensors):
            self.tensors = _Tensors(left)
            left[:] = [None] * len(left)  # A loop over it may have begun.
            left.__class__ = _Stale  # type: ignore[assignment]
        if self._moved_to is not None:
            self._moved_to = [tensor.clone() for tensor in self.tensors]

    def _unbound(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any]:
        """Take ``self.update`` for ``MyRule.update``, since each tensor has a rule of its own."""
        if isinstance(function, MethodType) and type(function.__self__) in map(type, self.rules):
            takes_no_rule = function.__code__.co_argcount == 3 + len(args)
            return function.__func__ if takes_no_rule else function
        return function

    def _arguments(self, args: tuple[Any, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
        for i, rule in enumerate(self.rules):
            # A tensor that has just thawed has no entry in a list that was made before.
            own = [(a[i] if i < len(a) else None) if isinstance(a, list) else a for a in args]
            if all(value is not None for value in own):
                yield i, (rule, self.tensors[i], self.states[i], *own)

    def _remember(self, index: int, changes: State) -> None:
        self.states[index].update(changes)

    def _write(self, index: int, tensor: Tensor) -> None:
        """Keep the value that an update gave one tensor."""
        self._put(index, tensor)

    @abstractmethod
    def _put(self, index: int, tensor: Tensor) -> None:
        """Set one tensor, and project nothing."""

    @abstractmethod
    def _settle(self) -> None:
        """End a move. By now a constrained player must have been projected."""

    @abstractmethod
    def from_leaves(self, gradients: Gradients) -> Gradients:
        """Turn what autograd found into one value for each of ``tensors``."""

    @abstractmethod
    def to_leaves(self, vector: Gradients) -> Gradients:
        """Do the reverse of ``from_leaves``."""


def _checked(update: Update, result: Any, given: Tensor) -> tuple[Tensor, State]:
    is_pair = isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)
    if not is_pair or not isinstance(result[0], Tensor):
        raise RuleError(
            f"{update.__qualname__} must return the new tensor and a dict of the state entries "
            "that changed, as in: return x - self.tau1 * grad, {}"
        )
    if result[0].shape != given.shape:
        raise RuleError(
            f"{update.__qualname__} turned a tensor of shape {tuple(given.shape)} into one of "
            f"shape {tuple(result[0].shape)}. Keep the shape."
        )
    return result[0], result[1]
