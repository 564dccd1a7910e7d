"""One step of one run, from a carry to the next."""

import contextlib
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ncpl.engine.errors import ProblemError
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.objective import Objective
from ncpl.engine.plain.players import Layout
from ncpl.engine.plain.seeding import drawing, stream
from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.derivatives import Evaluation
from ncpl.optim.game import Flag, Game, Gradients, Player, Sample, State
from ncpl.optim.options import StepOptions
from ncpl.optim.play import play
from ncpl.optim.rules import Rule

#: The slot of a finite sum's whole data.
WHOLE = -1
_PLAINLY = contextlib.nullcontext()


class Cost(NamedTuple):
    """What a run has used. In a batch these are tensors."""

    gradient_calls: Any = 0
    objective_evaluations: Any = 0
    #: Calls of the problem's ``proximal_gap``.
    exact_gaps: Any = 0


class Carry(NamedTuple):
    """All that a step hands to the next, apart from the user's own objects."""

    x: list[Tensor]
    y: list[Tensor]
    x_states: list[State]
    y_states: list[State]
    shared: State
    spent: Cost

    def outputs(self) -> tuple[list[Tensor], list[Tensor]]:
        """Return the drawn or averaged iterate, or else the last one."""
        x, y = (
            [state.get("output", piece) for piece, state in zip(*pair, strict=True)]
            for pair in ((self.x, self.x_states), (self.y, self.y_states))
        )
        return x, y


@dataclass(frozen=True)
class Oracle:
    """Where a step's gradients come from."""

    objective: Objective
    #: The step's sample in a slot. The i-th gradients of x and y use slot i if they share a batch,
    #: and slots 2i and 2i + 1 if not. A named sample takes the first slot after those of both.
    sample: Callable[[int], Any]
    shared_batch: bool = True
    uniform: Callable[[], Tensor | float] = float
    batches: Callable[[], int | None] = lambda: 1
    #: A context in which the objective draws the same numbers each time, given a named slot.
    repeating: Callable[[int], Any] = contextlib.nullcontext
    #: A context in which the objective leaves no trace on the model, unless the flag holds.
    only_if: Callable[[Any], Any] = contextlib.nullcontext
    #: The tensors that a sparse gradient may change in place, by their place in the carry. The step
    #: adds a copy of any other that it needs.
    spare: dict[Any, Tensor] = field(default_factory=dict)


class Step(NamedTuple):
    """The next carry, and the gradients that the step took."""

    carry: Carry
    #: The first gradient of each player that took one.
    gradients: dict[str, Gradients]

    def squares(self) -> Tensor:
        """Return the squared norms of the two gradients."""
        zero = self.carry.x[0].new_zeros(())
        return torch.stack([squared_norm(self.gradients.get(p, [])).to(zero) for p in "xy"])


def first_carry(rule: Rule, model: Model, joined: bool = False) -> Carry:
    """Return the carry at step 0, with one piece for each player if ``joined``."""
    x, y = model.start_x, model.start_y
    if joined:
        x, y = model.x.join(x), model.y.join(y)
    with drawing(stream(model.seed, "rule")):
        torch.set_default_dtype(model.dtype)
        x_states = [_entries(rule.start("x", piece.clone()), model) for piece in x]
        y_states = [_entries(rule.start("y", piece.clone()), model) for piece in y]
        shared = _entries(rule.start_shared(x[0]), model)
    return Carry([*map(torch.clone, x)], [*map(torch.clone, y)], x_states, y_states, shared, Cost())


class _PurePlayer(Player):
    def __init__(
        self,
        rule: Rule,
        options: StepOptions,
        pieces: list[Tensor],
        states: list[State],
        oracle: Oracle,
        layout: Layout,
    ) -> None:
        model, self._spare = oracle.objective.model, oracle.spare
        tensors = [piece if rule.is_pure else piece.clone() for piece in pieces]
        writable = [_writable(rule, state) for state in states]
        super().__init__([rule] * len(pieces), [options] * len(pieces), tensors, writable)
        self._model, self._layout, self._before = model, layout, list(states)
        self.is_constrained = model.problem.defines(f"project_{layout.name}")
        self.is_joined = len(pieces) < len(layout.sizes)

    def admit_thawed(self) -> None:
        """Begin to train the parameters that the objective has just thawed."""
        for param in [] if self.is_joined else self._layout.params[len(self.tensors) :]:
            rule, tensor = self.rules[0], param.detach().clone()
            state = _entries(rule.start(self._layout.name, tensor.clone()), self._model)
            self.rules.append(rule)
            self.options.append(self.options[0])
            self.tensors.append(tensor)
            self.states.append(dict(state))
            self._before.append(state)

    def final_states(self) -> list[State]:
        """Return the states, in the order and the precision that they had."""
        return list(map(_like, self.states, self._before))

    def from_leaves(self, gradients: Gradients) -> Gradients:
        if not self.is_joined:
            return gradients[: len(self.tensors)]
        pairs = zip(gradients, self._layout.shapes.values(), strict=True)
        zeros = self.tensors[0].new_zeros
        return [*self._layout.join([zeros(shape) if g is None else g for g, shape in pairs])]

    def to_leaves(self, vector: Gradients) -> Gradients:
        if not self.is_joined:
            return vector
        if vector[0] is None:
            return [None] * len(self._layout.sizes)
        return [*self._layout.split([vector[0]])]

    def _put(self, index: int, tensor: Tensor) -> None:
        self.tensors[index] = tensor

    def _put_rows(self, index: int, rows: Tensor, values: Tensor, changes: State) -> None:
        state, params = self.states[index], self._layout.params
        for key, new in changes.items():
            state[key] = self._own(index, key, state[key]).index_copy_(0, rows, new)
        self.tensors[index] = tensor = self._own(index, None, self.tensors[index])
        if params:
            self._model.write_rows(params[index], tensor, rows, values)
        else:
            tensor.index_copy_(0, rows, values)

    def _own(self, index: int, key: str | None, tensor: Tensor) -> Tensor:
        """Return a tensor, or a copy of it, that nothing else needs as it is."""
        place, holders = (
            (self._layout.name, index, key),
            [self.tensors[index], *self.states[index].values()],
        )
        if self._spare.get(place) is not tensor or sum(own is tensor for own in holders) > 1:
            self._spare[place] = tensor.clone()
        return self._spare[place]

    def _settle(self) -> None:
        self.tensors[:] = self._model.project(self._layout, self.tensors)


class PureGame(Game):
    """A game that starts from a carry, and changes none of its tensors but the oracle's spare ones.

    It evaluates a gradient whose ``when`` is a tensor either way, as a batch must. That gradient
    is not charged, and the rule does not see it.
    """

    x: _PurePlayer
    y: _PurePlayer

    def __init__(self, rule: Rule, options: StepOptions, carry: Carry, oracle: Oracle) -> None:
        """``rule`` is one that ``Rule.at`` returned."""
        model = oracle.objective.model
        x = _PurePlayer(rule, options, carry.x, carry.x_states, oracle, model.x)
        y = _PurePlayer(rule, options, carry.y, carry.y_states, oracle, model.y)
        super().__init__(x, y, _writable(rule, carry.shared))
        self._rule, self._options, self._carry = rule, options, carry
        self._oracle, self._model, self.private = oracle, model, model.private
        self._samples: dict[int, Any] = {}
        self._turns, self._gaps = {"x": 0, "y": 0}, 0
        self._when: Flag = True

    def take_step(self) -> Step:
        """Let the rule take its step."""
        play(self._rule, self)
        if self._model.stream and self._samples.keys() != set(self._model.stream):
            raise ProblemError(
                "sampling=stream needs a method that takes equally many batches in every step, "
                "and no gradient on all the data. Drop it."
            )
        x, y, before = self.x, self.y, self._carry
        cost = zip(before.spent, (self.calls, self.evaluations, self._gaps), strict=True)
        spent, shared = Cost(*(a + b for a, b in cost)), _like(self.shared, before.shared)
        after = Carry(x.tensors, y.tensors, x.final_states(), y.final_states(), shared, spent)
        return Step(after, self.first)

    @property
    def batches(self) -> int | None:
        return self._oracle.batches()

    def last_sample(self, player: str) -> Sample:
        """Name the sample that a player's last gradient drew, so as to use it again."""
        return Sample((self._slot(player, self._turns[player] - 1),), 1)

    def draw(self) -> Tensor | float:
        return self._oracle.uniform()

    def gap(self, centre: list[Tensor], l: float) -> Tensor | None:
        model, problem = self._model, self._model.problem
        if not problem.defines("proximal_gap") or self._options.decays:
            return None
        point = model.x.player(centre)
        self._gaps += 1
        return model.call(
            lambda x, y: problem.proximal_gap(x, y, point, l), self.x.tensors, self.y.tensors
        )

    def _skips(self, when: Flag) -> bool:
        self._when = when
        return not isinstance(when, Tensor) and not when

    def _draw_one(self) -> int:
        turn = max(self._turns.values())
        self._turns = dict.fromkeys("xy", turn + 1)
        return self._slot("x", turn)

    def _draw_all(self) -> int:
        return WHOLE

    def _evaluate(self, players: str, draw: int | None) -> Iterator[tuple[str, Evaluation]]:
        slots = dict.fromkeys(players, draw or 0)
        if draw is None:
            slots = {player: self._slot(player, self._turns[player]) for player in players}
            self._turns |= {player: self._turns[player] + 1 for player in players}
        for slot in slots.values():
            if slot not in self._samples:
                self._samples[slot] = self._oracle.sample(slot)
        samples = {player: self._samples[slot] for player, slot in slots.items()}
        together = players == "xy" and samples["x"] is samples["y"]
        for own in [players] if together else players:
            if draw is not None:  # Its random numbers repeat only if predict draws its share.
                self._oracle.objective.forget()
            is_flagged = isinstance(self._when, Tensor)
            with (
                _PLAINLY if draw is None else self._oracle.repeating(draw),
                self._oracle.only_if(self._when) if is_flagged else _PLAINLY,
            ):
                yield own, self._oracle.objective(self.x.tensors, self.y.tensors, samples[own[0]])
            self.x.admit_thawed()
            self.y.admit_thawed()

    def _slot(self, player: str, turn: int) -> int:
        return turn if self._oracle.shared_batch else 2 * turn + (player == "y")

    def _differentiate(self, evaluation: Evaluation, players: str) -> dict[str, Gradients]:
        is_batched = self._model.traced is not None or self.x.is_joined or self.y.is_joined
        sparse = "" if is_batched else self.sparse
        return evaluation.gradients(players, self._oracle.objective.predicts, sparse)


def _writable(rule: Rule, state: State) -> State:
    if rule.is_pure:
        return dict(state)
    return {key: value.clone() if torch.is_tensor(value) else value for key, value in state.items()}


def _entries(state: dict[str, Any], model: Model) -> State:
    """Return a starting state with its tensors on the run's device."""
    return {
        key: torch.as_tensor(value, device=model.device)
        if isinstance(_checked(key, value), Tensor) or model.wraps_numbers
        else value
        for key, value in state.items()
    }


def _checked(key: str, value: Any) -> Any:
    if not isinstance(value, Tensor | numbers.Real):
        raise ProblemError(
            f"The rule's state entry {key!r} is a {type(value).__name__}. In a sweep, each "
            "entry is one tensor or number: give each its own key, and start it at zeros."
        )
    return value


def _like(state: dict[str, Any], before: State) -> State:
    """Return a state in the order that it had. A tensor stays one, in the same precision."""
    if added := state.keys() ^ before.keys():
        raise ProblemError(
            f"A step added or removed the state entry {added.pop()!r}. "
            "Create each entry in init_x, init_y or init_shared, or in a Step's init."
        )
    after = {}
    for key, old in before.items():
        new = state[key]
        if type(old) is not Tensor:
            _checked(key, new)
        elif type(new) is not Tensor or new.dtype != old.dtype:
            dtype = old.dtype if old.is_floating_point() else None
            new = torch.as_tensor(new, dtype=dtype, device=old.device)
        after[key] = new
    return after
