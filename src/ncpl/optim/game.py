"""What an update rule may ask of whoever runs it: gradients, and moves of the two players.

The torch optimizers implement this on parameters, and the engine implements it without side
effects on a batch of runs. That is how one rule serves both.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.arithmetic import add_scaled, squared_norm
from ncpl.optim.derivatives import Evaluation, Gradients, Jacobian
from ncpl.optim.limits import RuleError
from ncpl.optim.options import StepOptions

__all__ = ["Game", "Gradients", "Player", "State", "Update"]

State = dict[str, Tensor]
#: A function ``(rule, tensor, state, *args) -> (new tensor, changed state entries)``.
Update = Callable[..., tuple[Tensor, State]]


class Player(ABC):
    """One player's tensors, each with its own state, hyperparameters and options."""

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

    def move(self, update: Update, *args: Any) -> None:
        """Apply ``update`` to every tensor. A list in ``args`` gives one value a tensor."""
        moved = written = False
        for index, (rule, tensor, state, *own) in self._arguments(args):
            given = tensor if rule.elementwise else tensor.clone()  # It may write in place.
            version = given._version
            new, changes = _checked(update, update(rule, given, state, *own), given)
            self._remember(index, changes)
            differs = new is not given or given._version != version
            if differs or given is not tensor:  # A write through .data leaves no sign.
                self._write(index, new if new.dtype == given.dtype else new.to(given.dtype))
                moved, written = moved or differs, True
        self.moves += moved
        if written:
            self._settle()

    def each(self, function: Callable[..., Tensor], *args: Any) -> Gradients:
        """Return ``function(rule, tensor, state, *args)`` for every tensor, changing nothing."""
        values = {index: function(*arguments) for index, arguments in self._arguments(args)}
        return [values.get(index) for index in range(len(self.tensors))]

    def adjusted(self, gradients: Gradients, sign: int) -> Gradients:
        """Apply the options to a gradient: clip it, then add ``sign`` times the weight decay."""
        if self.options and (clip := self.options[0].clip) is not None:
            scale = (clip / (squared_norm(gradients).sqrt() + 1e-6)).clamp(max=1)
            gradients = [None if g is None else g * scale for g in gradients]
        elif not all(rule.elementwise for rule in self.rules):  # It may write to them.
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

    def _arguments(self, args: tuple[Any, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
        for i, rule in enumerate(self.rules):
            own = [arg[i] if isinstance(arg, list) else arg for arg in args]
            if all(value is not None for value in own):
                yield i, (rule, self.tensors[i], self.states[i], *own)

    def _remember(self, index: int, changes: State) -> None:
        self.states[index].update(changes)

    @abstractmethod
    def _write(self, index: int, tensor: Tensor) -> None:
        """Keep one tensor's new value."""

    @abstractmethod
    def _settle(self) -> None:
        """End a move. By now a constrained player must have been projected."""

    @abstractmethod
    def from_leaves(self, gradients: Gradients) -> Gradients:
        """Turn what autograd found into one value for each of ``tensors``."""

    @abstractmethod
    def to_leaves(self, vector: Gradients) -> Gradients:
        """Do the reverse of ``from_leaves``."""


class Game(ABC):
    """The minimiser ``x``, the maximiser ``y``, and the objective between them.

    With two losses, ∇ₓf stands for ∇ₓloss_x and ∇ᵧf for −∇ᵧloss_y, so y always ascends.
    """

    def __init__(self, x: Player, y: Player, shared: State) -> None:
        self.x, self.y, self.shared = x, y, shared
        self.calls_x = self.calls_y = self.products = 0
        #: The first gradient that each player took in this step, before any option changed it.
        self.first: dict[str, Gradients] = {}
        self._jacobian: tuple[Jacobian, int] | None = None

    @property
    def calls(self) -> int:
        """The gradient calls of this step so far."""
        return self.calls_x + self.calls_y + 2 * self.products

    def grad_x(self) -> Gradients:
        """Return ∇ₓf at the players' current position: one gradient call."""
        return self._gradients("x")[0]

    def grad_y(self) -> Gradients:
        """Return ∇ᵧf at the players' current position: one gradient call."""
        return self._gradients("y")[0]

    def grads(self, create_graph: bool = False) -> tuple[Gradients, Gradients]:
        """Return both gradients at the same point: two gradient calls.

        ``create_graph`` prepares ``jvp`` and ``vjp`` at this point, on this sample.
        """
        grad_x, grad_y = self._gradients("xy", create_graph)
        return grad_x, grad_y

    def jvp(self, along_x: Gradients, along_y: Gradients) -> tuple[Gradients, Gradients]:
        """Return Jv, where J is the Jacobian of F = (∇ₓf, −∇ᵧf): two gradient calls."""
        return self._product(Jacobian.jvp, along_x, along_y)

    def vjp(self, along_x: Gradients, along_y: Gradients) -> tuple[Gradients, Gradients]:
        """Return Jᵀv: two gradient calls."""
        return self._product(Jacobian.vjp, along_x, along_y)

    @staticmethod
    def norm(values: Gradients) -> Tensor:
        """Return the Euclidean norm over all of a player's tensors."""
        return squared_norm(values).sqrt()

    @abstractmethod
    def draw(self) -> Tensor | float:
        """Return this step's uniform random number in [0, 1)."""

    @abstractmethod
    def gap(self, centre: list[Tensor], l: float) -> Tensor | None:
        """Return the primal-dual gap of f + l‖x − centre‖² here, or None if it is unknown."""

    def _gradients(self, players: str, create_graph: bool = False) -> list[Gradients]:
        found: dict[str, Gradients] = {}
        if create_graph:
            jacobian = Jacobian(dict(self._evaluate(players)))
            self._jacobian, found = (jacobian, self.x.moves + self.y.moves), jacobian.gradients()
        else:
            for own, evaluation in self._evaluate(players):
                found |= self._differentiate(evaluation, own)
        self.calls_x += "x" in players
        self.calls_y += "y" in players
        found = self._received(found)
        self.first = found | self.first
        sides = {"x": (self.x, 1), "y": (self.y, -1)}
        return [sides[name][0].adjusted(found[name], sides[name][1]) for name in players]

    def _product(
        self, product: Callable[..., dict[str, Gradients]], along_x: Gradients, along_y: Gradients
    ) -> tuple[Gradients, Gradients]:
        if self._jacobian is None or self._jacobian[1] != self.x.moves + self.y.moves:
            raise RuleError(
                f"game.{product.__name__} needs game.grads(create_graph=True) at the same point. "
                "Call that first, and move the players only after the last product."
            )
        self.products += 1
        vector = self.x.to_leaves(along_x) + self.y.to_leaves(along_y)
        found = self._received(product(self._jacobian[0], vector))
        of_x, of_y = _dense(found["x"], self.x), _dense(found["y"], self.y)
        return self.x.with_decay(of_x, 1, along_x), self.y.with_decay(of_y, 1, along_y)

    @abstractmethod
    def _evaluate(self, players: str) -> Iterator[tuple[str, Evaluation]]:
        """Evaluate the objective: once for all of ``players``, or once for each."""

    def _differentiate(self, evaluation: Evaluation, players: str) -> dict[str, Gradients]:
        return evaluation.gradients(players)

    def _received(self, found: dict[str, Gradients]) -> dict[str, Gradients]:
        return {name: getattr(self, name).from_leaves(values) for name, values in found.items()}


def _dense(values: Gradients, player: Player) -> Gradients:
    """A product is often zero, and None would keep a tensor from moving."""
    pairs = zip(values, player.tensors, strict=True)
    return [torch.zeros_like(w) if value is None else value for value, w in pairs]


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
