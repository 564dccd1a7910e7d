"""Rules that pull x towards z, a running average of its own past."""

from dataclasses import dataclass

from torch import Tensor

from ncpl.optim.arithmetic import add_scaled, mix, pulled_step
from ncpl.optim.game import Game, State
from ncpl.optim.limits import NonNegative, Weight
from ncpl.optim.rules.adam import AdamSteps
from ncpl.optim.rules.base import Alternating
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class Smoothing(Alternating):
    """Keeps the proximal centre: z₀ = x₀, and z ← z + β(x − z) after each step."""

    beta: Weight

    def init_x(self, x: Tensor) -> State:
        return {**super().init_x(x), "z": x}

    def update_z(self, x: Tensor, state: State) -> tuple[Tensor, State]:
        return x, {"z": mix(state["z"], self.beta, x)}

    def step(self, game: Game) -> None:
        super().step(game)
        game.afterwards(game.x, type(self).update_z)


@dataclass(kw_only=True)
class SmoothedAGDARule(Smoothing, GradientSteps, elementwise=True, linear=True, sparse_players="y"):
    """Algorithm 2 of the paper."""

    p: NonNegative

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return pulled_step(x, self.tau1, grad, self.p, state["z"]), {}

    def pull_warning(self, player: str) -> str | None:
        return runaway_pull("lr · p", self.tau1 * self.p, self.beta) if player == "x" else None


@dataclass(kw_only=True)
class DoublySmoothedRule(SmoothedAGDARule, elementwise=True, linear=True):
    """Smoothed-AGDA in which y is pulled too, towards v, the average of its own past."""

    q: NonNegative
    gamma: Weight

    def init_y(self, y: Tensor) -> State:
        return {**super().init_y(y), "v": y}

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return pulled_step(y, self.tau2, -grad, self.q, state["v"]), {}

    def update_v(self, y: Tensor, state: State) -> tuple[Tensor, State]:
        return y, {"v": mix(state["v"], self.gamma, y)}

    def step(self, game: Game) -> None:
        super().step(game)
        game.afterwards(game.y, type(self).update_v)

    def pull_warning(self, player: str) -> str | None:
        of_y = runaway_pull("lr · q", self.tau2 * self.q, self.gamma)
        return of_y if player == "y" else super().pull_warning(player)


@dataclass(kw_only=True)
class SmoothedAdamRule(Smoothing, AdamSteps, elementwise=True):
    """Adam with the pull applied outside its normalisation. Ours; it has no guarantee."""

    beta: Weight = 0.5
    gamma: NonNegative = 1.0

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        moved, moments = super().update_x(x, state, grad)
        return add_scaled(moved, -self.gamma, x - state["z"]), moments

    def pull_warning(self, player: str) -> str | None:
        return runaway_pull("gamma", self.gamma, self.beta) if player == "x" else None


def runaway_pull(name: str, strength: float | Tensor, beta: float) -> str | None:
    """Describe a pull that diverges by itself: a step multiplies x − z by (1 − β)(1 − strength)."""
    if (1 - beta) * (strength - 1) <= 1:
        return None
    return (
        f"The pull {name} = {float(strength):.3g} overshoots by more at each step, so "
        f"the iterates diverge. Keep {name} at or below 1."
    )
