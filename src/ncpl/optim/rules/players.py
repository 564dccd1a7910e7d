"""A method put together from a step for each player, an order of moves, and smoothing."""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from ncpl.optim.arithmetic import add_scaled
from ncpl.optim.game import Game, State
from ncpl.optim.limits import Count, NonNegative, RuleError, SettingError, Weight, one_of
from ncpl.optim.rules.base import ORDERS, Alternating, Rule
from ncpl.optim.rules.extragradient import Extrapolating, no_previous, optimistic
from ncpl.optim.rules.lookahead import Lookahead
from ncpl.optim.rules.smoothed import Smoothing, runaway_pull
from ncpl.optim.steps import Step


@dataclass(kw_only=True)
class PlayersRule(Extrapolating, Alternating):
    """``Players`` has the equations."""

    x: Step
    y: Step
    order: Annotated[str, one_of(*ORDERS, "extragradient", "optimistic")] = "x_first"
    p: NonNegative | None = None
    gamma: NonNegative | None = None
    beta: Weight = 0.5
    k: Count | None = None
    alpha: Weight = 0.5

    stepsize_fields = ("x.lr", "y.lr")
    is_pure = property(lambda self: self.x.is_pure and self.y.is_pure)
    elementwise = property(lambda self: self.x.elementwise and self.y.elementwise)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "xy":
            if not isinstance(step := getattr(self, name), Step):
                raise SettingError(name, step, "give a step of ncpl.optim.steps, as SGD(lr=0.1)")
        if self.p is not None and self.gamma is not None:
            raise SettingError("p", self.p, "give either p, for a pull of lr · p, or gamma")

    @property
    def sparse_players(self) -> str:  # type: ignore[override]
        steps = {"x": self._pull() is None and self.x.sparse_players, "y": self.y.sparse_players}
        return "".join(name for name in steps if steps[name] and self.order in ORDERS)

    def init_x(self, x: Tensor) -> State:
        return self._start(self.x, x, {} if self._pull() is None else {"z": x})

    def init_y(self, y: Tensor) -> State:
        return self._start(self.y, y, {})

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        if (pull := self._pull()) is None:
            return self._descend(self.x, x, state, grad)
        offset = x - state["z"]  # Before the step, which may write to x.
        moved, changes = self._descend(self.x, x, state, grad)
        return add_scaled(moved, -pull, offset), changes

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return self._descend(self.y, y, state, -grad)

    def step(self, game: Game) -> None:
        game.x.is_feasible, game.y.is_feasible = self.x.is_feasible, self.y.is_feasible
        orders: dict[str, type[Rule]] = {"extragradient": Extrapolating, "optimistic": Rule}
        orders.get(self.order, Alternating).step(self, game)
        if self.k:
            for player in (game.x, game.y):
                player.move(Lookahead.draw_back, (self.iteration + 1) % self.k == 0)
        if self._pull() is not None:
            game.afterwards(game.x, Smoothing.update_z)

    def pull_warning(self, player: str) -> str | None:
        pull, name = self._pull(), "gamma" if self.p is None else "lr · p"
        return runaway_pull(name, pull, self.beta) if pull and player == "x" else None

    def _pull(self) -> float | None:
        return self.gamma if self.p is None else self.x.lr * self.p

    def _start(self, step: Step, w: Tensor, own: State) -> State:
        own |= {"anchor": w} if self.order == "extragradient" else {}
        own |= no_previous(w) if self.order == "optimistic" else {}
        own |= {"slow": w} if self.k else {}
        state = step.init(w)
        if shared := state.keys() & {*own, "output"}:
            raise RuleError(
                f"{type(step).__name__} keeps the state entry {min(shared)!r}, which the method "
                "needs for itself. Give the step's entry another name."
            )
        return state | own

    def _descend(self, step: Step, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        if self.order == "optimistic":
            return optimistic(step.update, w, state, grad)
        return step.update(w, state, grad)
