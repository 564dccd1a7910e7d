"""A game played on torch parameters, with the objective given as a closure."""

import contextlib
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.between import Waiting
from ncpl.optim.derivatives import (
    Evaluation,
    Gradients,
    Losses,
    detached,
    fault_of,
    refuse_hidden_layers,
)
from ncpl.optim.game import Game, Player, State, Update
from ncpl.optim.parameters import ParameterPlayer, Projection, like
from ncpl.optim.replicas import Replicas
from ncpl.optim.samples import Draw, Landmark, Source, draws_at_random, keeping_buffers

__all__ = ["Closure", "ClosureGame", "Gap", "Projection", "differentiate", "without_autocast"]

Closure = Callable[..., Losses]
Gap = Callable[[list[Tensor]], Tensor | float]


def evaluate(closure: Closure) -> Losses:
    """Call the closure, and check its value."""
    with torch.enable_grad():
        value = closure()
    if fault := fault_of(value):
        raise TypeError(
            "The closure must return f(x, y) as a scalar tensor, or the pair (loss_x, loss_y), "
            f"but it returned {fault}. Return the loss, reduced with .mean() or .sum()."
        )
    return value if isinstance(value, Tensor) else (value[0], value[1])


def differentiate(closure: Closure, params: Sequence[Tensor]) -> tuple[Tensor, Gradients]:
    """Call a closure that returns f; return its value and gradients, leaving ``.grad`` alone."""
    value = single_value(evaluate(closure))
    if params:
        _require_graph(value)
    with _explained():
        return value.detach(), Evaluation(value, list(params), []).gradients("x")["x"]


def single_value(value: Losses) -> Tensor:
    """Return f, and refuse a pair of losses."""
    if not isinstance(value, Tensor):
        raise TypeError(
            "Φ, gaps and stationarity are defined for a single f(x, y), but the closure returned "
            "two losses. Return one scalar, which x minimises and y maximises."
        )
    return value


@contextlib.contextmanager
def without_autocast(closure: Closure, device: str) -> Iterator[Closure]:
    """Leave autocast for the updates and the gradients, and give a closure that enters it again."""
    active = torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device)
    try:
        if active:
            inside = torch.autocast(device, torch.get_autocast_dtype(device))(closure)
            with torch.autocast(device, enabled=False):
                yield inside
        else:
            yield closure
    finally:
        torch.clear_autocast_cache()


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
        source: Source,
        device: torch.device,
        gap: Gap | None,
        replicas: Replicas,
    ) -> None:
        super().__init__(x, y, shared)
        self._closure, self._source, self._device = closure, source, device
        self._gap, self._replicas = gap, replicas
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
        torch.clear_autocast_cache()
        with keeping_buffers():
            value = evaluate(self._closure)
            found = self._differentiate(Evaluation(value, self.x.params, self.y.params), "xy")
        values = [value] if isinstance(value, Tensor) else value
        return [part.detach() for part in values], found["x"] + found["y"]

    def _call(self, draw: Draw | None) -> Any:
        if draw is not None:
            return draw.call(self._closure, self._device)
        return self._closure(self._source.sample()) if self._source.sample else self._closure()

    def _evaluate(self, players: str, draw: Draw | None) -> Iterator[tuple[str, Evaluation]]:
        self.store()
        torch.clear_autocast_cache()  # It holds casts of the weights as they were.
        with self._replicas.watching(self.x.params + self.y.params):
            value = evaluate(lambda: self._call(draw))
        self.x.load()
        self.y.load()
        if self._gap is not None:
            single_value(value)
        if any(getattr(self, name).params for name in players):
            _require_graph(value)
        if self.first_value is None:
            self.first_value = detached(value)
            if not self.shared["steps_taken"]:
                refuse_hidden_layers(value)
        yield players, Evaluation(value, self.x.params, self.y.params)

    def _differentiate(self, evaluation: Evaluation, players: str) -> dict[str, Gradients]:
        with _explained():
            return super()._differentiate(evaluation, players)

    def _received(self, found: dict[str, Gradients]) -> dict[str, Gradients]:
        average = self._replicas.average
        return super()._received(
            {name: average(getattr(self, name).params, own) for name, own in found.items()}
        )


def _require_graph(value: Losses) -> None:
    parts = [value] if isinstance(value, Tensor) else value
    if not any(part.requires_grad for part in parts):
        raise ValueError(
            "The closure's value does not depend on any parameter. "
            "Compute it inside the closure, without .detach() or torch.no_grad()."
        )


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "second time" not in str(error):
            raise
        raise RuntimeError(
            "The closure's graph was already used. Compute f(x, y) afresh on each call, "
            "and do not call backward(): the optimizer differentiates it."
        ) from error
