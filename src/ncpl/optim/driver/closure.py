"""A game played on torch parameters, with the objective given as a closure."""

import functools
import random
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.derivatives import (
    Evaluation,
    Gradients,
    Losses,
    detached,
    parts_in,
    refuse_hidden_layers,
)
from ncpl.optim.driver.backward import Backward, Closure, single_value
from ncpl.optim.driver.between import Waiting
from ncpl.optim.driver.parameters import ParameterPlayer, like
from ncpl.optim.driver.replicas import Replicas
from ncpl.optim.driver.samples import Draw, Landmark, Source, draws_at_random, keeping_buffers
from ncpl.optim.game import Game, Player, State, Update

Gap = Callable[[list[Tensor]], Tensor | float]


class ClosureGame(Game):
    """Takes gradients by calling the user's closure."""

    x: ParameterPlayer
    y: ParameterPlayer
    shared: dict[str, Any]
    #: Set at the step that first takes the closure to be exact, and checked at the next.
    landmark: Landmark | None = None

    def __init__(
        self,
        x: ParameterPlayer,
        y: ParameterPlayer,
        shared: State,
        closure: Closure,
        backward: Backward,
        source: Source,
        device: torch.device,
        gap: Gap | None,
        replicas: Replicas,
    ) -> None:
        super().__init__(x, y, shared)
        self._closure, self._source, self._device = closure, source, device
        self._backward, self._gap, self._replicas = backward, gap, replicas
        self.first_value: Losses | None = None
        self.waiting: list[Waiting] = []

    @property
    def players(self) -> list[Player]:
        return [player for player in (self.x, self.y, self.x.frozen, self.y.frozen) if player]

    def afterwards(self, player: Player, update: Update, *args: Any) -> None:
        assert isinstance(player, ParameterPlayer)
        for i, (rule, param) in enumerate(zip(player.rules, player.params, strict=True)):
            values, state = [a[i] if isinstance(a, list) else a for a in args], player.states[i]
            self.waiting.append(waiting := Waiting(update, rule, param, dict(state), values))
            if not self.may_wait:
                player.store()
                waiting.seen = param.clone()
                state |= waiting.applied_to(state)

    def store(self) -> None:
        """Bring both players' parameters up to date."""
        self.x.store()
        self.y.store()

    def draw(self) -> float:
        return random.Random(f"{self.shared['seed']}/{self.shared['gradient_calls']}").random()

    def gap(self, centre: list[Tensor], l: float) -> Tensor | None:
        if self._gap is None:
            return None
        self.store()
        value = self._gap(list(map(like, self.x.params, centre)))
        zero = next(w for player in self.players for w in player.tensors).real
        return self._replicas.average_number(torch.as_tensor(value, dtype=zero.dtype).to(zero))

    @property
    def batches(self) -> int | None:
        if self._source.batches or self._source.sample:
            return self._source.batches
        if self._is_random():
            return None
        step = self.shared["steps_taken"]
        if "landmark_step" not in self.shared:
            self.shared["landmark_step"] = step
            self.landmark = Landmark(self.x.params + self.y.params, self._probe)
        elif self.landmark and self.shared["landmark_step"] < step:
            self.store()
            self.landmark.check(self.x.params + self.y.params, self._probe)
            self.landmark = None
        return 1

    def _draw_one(self) -> Draw:
        if self._source.sample:
            return Draw(self._source.sample())
        self._is_random()
        return Draw()

    def _draw_all(self) -> Draw:
        return Draw(self._source.data) if self._source.sample else Draw()

    def _is_random(self) -> bool:
        """Examine a closure without ``sample`` at steps 0, 1, 3, 7, …, and recall the finding."""
        step = self.shared["steps_taken"]
        if step >= self.shared.get("next_probe", 0):
            self.store()
            self.shared["is_random"] = draws_at_random(self._probe, self._device)
            self.shared["next_probe"] = 2 * step + 1
        return bool(self.shared["is_random"])

    def _probe(self) -> tuple[Gradients, Gradients]:
        with keeping_buffers():
            evaluation = self._call("xy")
            found = self._backward.gradients(evaluation, "xy")
        return [*parts_in(detached(evaluation.value))], found["x"] + found["y"]

    def _call(self, players: str, *batch: Any) -> Evaluation:
        call = functools.partial(self._closure, *batch)
        return self._backward.evaluate(call, self.x.params, self.y.params, players)

    def _on_one(
        self, players: str, draw: Any, cost: Any, create_graph: bool
    ) -> dict[str, Gradients]:
        if create_graph and self._backward.scaler:
            raise ValueError(
                "This method takes second derivatives, which a gradient scaler does not cover. "
                "Leave out scaler=, and use bfloat16, which needs none."
            )
        self._keeps_graph = create_graph
        return super()._on_one(players, draw, cost, create_graph)

    def _evaluate(self, players: str, draw: Draw | None) -> Iterator[tuple[str, Evaluation]]:
        self.store()
        call = functools.partial(self._call, "" if self._keeps_graph else players)
        with self._replicas.watching(self.x.params + self.y.params):
            if draw is not None:
                evaluation = draw.call(call, self._device)
            else:
                evaluation = call(self._source.sample()) if self._source.sample else call()
        self.x.load()
        self.y.load()
        if self._gap is not None:
            single_value(evaluation.value)
        if self.first_value is None:
            self.first_value = detached(evaluation.value)
            if not self.shared["steps_taken"]:
                refuse_hidden_layers(evaluation.value)
        yield players, evaluation

    def _differentiate(self, evaluation: Evaluation, players: str) -> dict[str, Gradients]:
        return self._backward.gradients(evaluation, players, self.sparse)

    def _received(self, found: dict[str, Gradients]) -> dict[str, Gradients]:
        average = self._replicas.average
        return super()._received(
            {name: average(getattr(self, name).params, own) for name, own in found.items()}
        )
