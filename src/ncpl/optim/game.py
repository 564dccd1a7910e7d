"""What an update rule may ask of whoever runs it: samples, gradients, and moves of the players.

The torch optimizers implement this on parameters, and the engine implements it without side
effects on a batch of runs. That is how one rule serves both.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.derivatives import Evaluation, Gradients, Jacobian, Losses, detached
from ncpl.optim.limits import RuleError
from ncpl.optim.player import Player, State, Update

__all__ = ["Game", "Gradients", "Player", "Sample", "State", "Update"]

#: A truth value. In a batch, a tensor lets it differ between runs.
Flag = bool | Tensor


@dataclass(frozen=True)
class Sample:
    """What ``game.sample`` returns. It serves for the rest of the step."""

    #: What the game needs in order to evaluate the objective on each of its samples again.
    draws: tuple[Any, ...]
    #: The gradient calls that one player's gradient on it costs.
    cost: int


class Game(ABC):
    """The minimiser ``x``, the maximiser ``y``, and the objective between them.

    With two losses, ∇ₓf stands for ∇ₓloss_x and ∇ᵧf for −∇ᵧloss_y, so y always ascends.

    Each way to take a gradient has three options. ``sample`` names the sample, which is otherwise
    drawn afresh. ``at`` names the state entry that holds the point; a tensor without that entry
    stays where it is. Where ``when`` is false, the gradient is zero and costs nothing.
    """

    #: Whether ``afterwards`` may wait. A rule that is not pure may read its result at once.
    may_wait = False
    #: The players whose sparse gradients stay sparse.
    sparse = ""
    #: Whether the rule has asked for ``y_steps``.
    has_turns = False

    def __init__(self, x: Player, y: Player, shared: State) -> None:
        self.x, self.y, self.shared = x, y, shared
        #: What this step has cost so far. These are tensors after a call with a tensor as ``when``.
        self.calls: Any = 0
        self.evaluations: Any = 0
        #: The calls, had every tensor given as ``when`` been true.
        self.calls_asked = 0
        #: The first gradient that each player took at its position, before any option changed it.
        #: For a player that took none there, it is the first one taken with ``at``.
        self.first: dict[str, Gradients] = {}
        self._first_here: dict[str, Gradients] = {}
        #: The Jacobian, the number of moves before it was prepared, and the cost of a product.
        self._jacobian: tuple[Jacobian, int, Any] | None = None
        #: For each gradient that a player took: its ``when``, and the objective on each sample.
        self._values: dict[str, list[tuple[Flag, list[Losses]]]] = {"x": [], "y": []}

    @property
    @abstractmethod
    def batches(self) -> int | None:
        """The samples in one epoch, rounded up: 1 without samples, and None if they are endless."""

    @property
    def y_steps(self) -> int:
        """How many times y moves in its turn."""
        self.has_turns = True
        return self.y.options[0].y_steps if self.y.options else 1

    def sample(self, size: int | Literal["all"] = 1) -> Sample:
        """Draw a fresh sample, the mean of ``size`` of them, or "all" the data of a finite sum."""
        if size == "all":
            if self.batches is None:
                raise RuleError(
                    'game.sample(size="all") needs a finite sum, but these samples are endless. '
                    "Give a number as the size; game.batches is None for such a problem."
                )
            return Sample((self._draw_all(),), self.batches)
        if not isinstance(size, int) or size < 1:
            raise RuleError(f'game.sample(size={size}) needs a whole number above 0, or "all".')
        return Sample(tuple(self._draw_one() for _ in range(size)), size)

    def grad_x(
        self, *, sample: Sample | None = None, at: str | None = None, when: Flag = True
    ) -> Gradients:
        """Return ∇ₓf: one gradient call for each sample."""
        return self._gradients("x", sample, at, when)[0]

    def grad_y(
        self, *, sample: Sample | None = None, at: str | None = None, when: Flag = True
    ) -> Gradients:
        """Return ∇ᵧf: one gradient call for each sample."""
        return self._gradients("y", sample, at, when)[0]

    def grads(
        self,
        create_graph: bool = False,
        *,
        sample: Sample | None = None,
        at: str | None = None,
        when: Flag = True,
    ) -> tuple[Gradients, Gradients]:
        """Return both gradients at the same point: two gradient calls for each sample.

        ``create_graph`` prepares ``jvp`` and ``vjp`` at this point, on this sample.
        """
        if create_graph and (at or when is not True or (sample and len(sample.draws) > 1)):
            raise RuleError("create_graph=True takes one sample, and neither at nor when.")
        grad_x, grad_y = self._gradients("xy", sample, at, when, create_graph)
        return grad_x, grad_y

    def jvp(self, along_x: Gradients, along_y: Gradients) -> tuple[Gradients, Gradients]:
        """Return Jv, where J is the Jacobian of F = (∇ₓf, −∇ᵧf): two gradient calls."""
        return self._product(Jacobian.jvp, along_x, along_y)

    def vjp(self, along_x: Gradients, along_y: Gradients) -> tuple[Gradients, Gradients]:
        """Return Jᵀv: two gradient calls."""
        return self._product(Jacobian.vjp, along_x, along_y)

    def loss(self, player: Literal["x", "y"]) -> Tensor:
        """Return what a player minimises, where its last gradient was taken and on that sample.

        A gradient whose ``when`` was false does not count. If all were, the loss is zero too.
        """
        if not self._values[player]:
            raise RuleError(
                f'game.loss("{player}") needs a gradient of {player} in the same step. '
                f"Call game.grad_{player}() first, or keep the last loss in game.shared."
            )
        loss = torch.zeros(())
        for when, values in self._values[player]:
            each = [((v, -v) if isinstance(v, Tensor) else v)[player == "y"] for v in values]
            new = sum(each[1:], each[0]) / len(each)
            loss = torch.where(when, new, loss) if isinstance(when, Tensor) else new
        return loss

    @property
    def players(self) -> list[Player]:
        """All that the output covers: x, y, and any frozen tensors that they leave out."""
        return [self.x, self.y]

    def afterwards(self, player: Player, update: Update, *args: Any) -> None:
        """Let some state entries follow the point at which the step ends. No tensor may move.

        A torch optimizer waits with this, since its user's loop may yet clip that point.
        """
        player.move(update, *args)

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

    def _gradients(
        self,
        players: str,
        sample: Sample | None,
        at: str | None,
        when: Flag,
        create_graph: bool = False,
    ) -> list[Gradients]:
        sides = [(self.x, 1) if name == "x" else (self.y, -1) for name in players]
        if self._skips(when):
            return [[torch.zeros_like(w) for w in player.tensors] for player, _ in sides]
        if not isinstance(sample, Sample | None):
            raise RuleError("sample= takes what game.sample() returned in the same step.")
        draws, cost = (sample.draws, sample.cost) if sample else ((None,), 1)
        self.calls = self.calls + len(players) * cost * when
        self.calls_asked += len(players) * cost
        share = cost // len(draws) * when
        for name in players:
            self._values[name].append((when, []))
        with contextlib.nullcontext() if at is None else self._standing_at(at):
            each = [self._on_one(players, draw, share, create_graph) for draw in draws]
            found = self._received({name: mean([own[name] for own in each]) for name in players})
            given = [
                player.adjusted(found[name], sign)
                for name, (player, sign) in zip(players, sides, strict=True)
            ]
        if at is None:
            self._first_here = found | self._first_here
        self.first = found | self.first | self._first_here
        if isinstance(when, Tensor):
            return [[None if g is None else g.where(when, 0) for g in own] for own in given]
        return given

    def _on_one(
        self, players: str, draw: Any, cost: Any, create_graph: bool
    ) -> dict[str, Gradients]:
        found: dict[str, Gradients] = {}
        evaluations = {}
        for own, evaluation in self._evaluate(players, draw):
            self.evaluations = self.evaluations + cost
            for name in own:
                self._values[name][-1][1].append(detached(evaluation.value))
            evaluations[own] = evaluation
            if not create_graph:
                found |= self._differentiate(evaluation, own)
        if not create_graph:
            return found
        self._jacobian = Jacobian(evaluations), self.x.moves + self.y.moves, 2 * cost
        return self._jacobian[0].gradients()

    @contextlib.contextmanager
    def _standing_at(self, key: str) -> Iterator[None]:
        states = self.x.states, self.y.states  # A frozen player has none, and may own the key.
        if all(states) and not any(key in state for own in states for state in own):
            raise RuleError(f"at={key!r} names no state entry. Create it in init_x and init_y.")
        self._jacobian = None
        with self.x.standing_at(key), self.y.standing_at(key):
            yield

    def _product(
        self, product: Callable[..., dict[str, Gradients]], along_x: Gradients, along_y: Gradients
    ) -> tuple[Gradients, Gradients]:
        if self._jacobian is None or self._jacobian[1] != self.x.moves + self.y.moves:
            raise RuleError(
                f"game.{product.__name__} needs game.grads(create_graph=True) at the same point. "
                "Call that first, and move the players only after the last product."
            )
        self.calls = self.calls + self._jacobian[2]
        self.calls_asked += self._jacobian[2]
        vector = self.x.to_leaves(along_x) + self.y.to_leaves(along_y)
        found = self._received(product(self._jacobian[0], vector))
        of_x, of_y = _dense(found["x"], self.x), _dense(found["y"], self.y)
        return self.x.with_decay(of_x, 1, along_x), self.y.with_decay(of_y, 1, along_y)

    def _skips(self, when: Flag) -> bool:
        return not when

    @abstractmethod
    def _draw_one(self) -> Any:
        """Return what ``_evaluate`` needs in order to use one fresh sample, again and again."""

    @abstractmethod
    def _draw_all(self) -> Any:
        """Return the same for all the data."""

    @abstractmethod
    def _evaluate(self, players: str, draw: Any) -> Iterator[tuple[str, Evaluation]]:
        """Evaluate the objective: once for all of ``players``, or once for each.

        Without a ``draw``, take a fresh sample.
        """

    def _differentiate(self, evaluation: Evaluation, players: str) -> dict[str, Gradients]:
        return evaluation.gradients(players, sparse=self.sparse)

    def _received(self, found: dict[str, Gradients]) -> dict[str, Gradients]:
        return {name: getattr(self, name).from_leaves(values) for name, values in found.items()}


def mean(draws: Sequence[Gradients]) -> Gradients:
    """Return the mean of some gradients of one player. None stands for zero."""
    if len(draws) == 1:
        return draws[0]
    used = [[g for g in column if g is not None] for column in zip(*draws, strict=True)]
    return [sum(gs[1:], gs[0]) / len(draws) if gs else None for gs in used]


def _dense(values: Gradients, player: Player) -> Gradients:
    """A product is often zero, and None would keep a tensor from moving."""
    pairs = zip(values, player.tensors, strict=True)
    return [torch.zeros_like(w) if value is None else value for value, w in pairs]
