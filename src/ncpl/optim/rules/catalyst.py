"""Catalyst methods, which solve a sequence of problems f + l‖x − centre‖².

Their nested loops are unrolled: a step is one innermost iteration, and it begins by testing whether
a loop has ended. So all runs of a batch take the same operations, however long their loops are.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ncpl.optim.arithmetic import add_scaled, power, squared_norm
from ncpl.optim.game import Game, Gradients, State
from ncpl.optim.limits import Count, Positive, SettingError, Weight
from ncpl.optim.rules.base import noting, remember
from ncpl.optim.rules.extragradient import Extrapolating
from ncpl.optim.rules.gda import GradientSteps

_LEAST_AUTOMATIC_CAP = 10_000


@dataclass(kw_only=True)
class Catalyst(GradientSteps):
    """The outer proximal loop. ``l`` and ``mu`` are the smoothness and PL constants of f."""

    l: Positive
    mu: Positive
    beta: Weight | None = None
    max_inner: Count | None = None

    schedule_fields = ("l", "mu", "beta")
    reported = ("outer_steps", "inner_cap_hits")
    alarms: ClassVar = {"inner_cap_hits": "inner loops hit optimizer.max_inner"}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu > self.l:
            raise SettingError("mu", self.mu, f"a PL constant is at most l={self.l}")

    def init_x(self, x: Tensor) -> State:
        return {**super().init_x(x), "centre": x}

    def init_shared(self, zero: Tensor) -> State:
        counters = ("inner_steps", "outer_steps", "inner_cap_hits")
        return {"initial_error": zero.clone()} | {name: zero.long() for name in counters}

    def pull_x(self, game: Game, grad_x: Gradients) -> Gradients:
        """Add the gradient of l‖x − centre‖² to ∇ₓf."""
        return game.x.each(_pulled, grad_x, "centre", 2 * self.l)

    def advance(self, game: Game) -> None:
        self.step(game)  # Only the outer iterates may be output; ``recentre`` offers them.

    def gap_at_least(self, x_squared: Tensor, y_squared: Tensor) -> Tensor:
        """Bound the subproblem's gap from below: it is 3l-smooth in x and l-smooth in y."""
        return x_squared / (6 * self.l) + y_squared / (2 * self.l)

    def at_cap(self, steps: Tensor, beta: float | Tensor, like: Tensor) -> Tensor:
        """Say whether an inner loop has taken ``max_inner`` steps.

        Without one, it may take as many as the paper's proof needs: k steps shrink the gap by
        754κ⁴(1 − μτ₂/2)ᵏ, and the test on gradient norms asks for at most 9κ² more than β does.
        """
        if self.max_inner is not None:
            return steps >= self.max_inner
        zero = torch.zeros_like(like)
        needed = math.log(754 * 9) + 6 * (zero + self.l / self.mu).log() - (zero + beta).log()
        return (steps >= _LEAST_AUTOMATIC_CAP) & (steps * (self.mu * self.tau2 / 2) >= needed)

    def recentre(self, game: Game, error: Tensor, default_beta: float | Tensor) -> Tensor:
        """End the outer step if ``error`` has shrunk by β or the cap is hit; say if one begins."""
        shared = game.shared
        beta = default_beta if self.beta is None else self.beta
        first = shared["inner_steps"] == 0
        solved = (error <= beta * shared["initial_error"]) & ~first
        capped = self.at_cap(shared["inner_steps"], beta, like=error) & ~solved
        ended = solved | capped
        shared["outer_steps"] = shared["outer_steps"] + ended
        shared["inner_cap_hits"] = shared["inner_cap_hits"] + capped
        shared["inner_steps"] = torch.where(ended, 0, shared["inner_steps"]) + 1
        self.offer(game, ended)
        game.x.move(remember, "centre", ended)
        return ended | first


@dataclass(kw_only=True)
class CatalystAGDARule(Catalyst, elementwise=True):
    """Algorithm 3 of the paper.

    An inner loop is tested on the exact gap if the problem gives it and ``exact_gap`` is true, and
    otherwise on gradient norms.
    """

    exact_gap: bool = True

    takes_turns = True

    def step(self, game: Game) -> None:
        ratio = self.mu / self.l
        default_beta = (ratio * ratio) * (ratio * ratio) / 264
        initial: Tensor | None
        if (gap := self._gap(game)) is not None:
            grad_y = game.grad_y()
            begins = self.recentre(game, gap, default_beta)
            initial = self._gap(game)
        else:
            # The subproblem is l-strongly convex and μ-PL, which bounds its gap from above.
            # Holding that to β times a lower bound on the initial gap implies the paper's rule.
            grad_x, grad_y = game.grads()
            x_squared, y_squared = squared_norm(self.pull_x(game, grad_x)), squared_norm(grad_y)
            at_most = x_squared / (2 * self.l) + y_squared / (2 * self.mu)
            begins = self.recentre(game, at_most, default_beta)
            initial = self.gap_at_least(squared_norm(grad_x), y_squared)
        assert initial is not None
        _reset(game, "initial_error", begins, initial)
        for turn in range(game.y_steps):
            game.y.move(type(self).update_y, game.grad_y() if turn else grad_y)
        game.x.move(type(self).update_x, self.pull_x(game, game.grad_x()))

    def _gap(self, game: Game) -> Tensor | None:
        if not self.exact_gap:
            return None
        return game.gap([state["centre"] for state in game.x.states], self.l)


@dataclass(kw_only=True)
class CatalystEGRule(Catalyst, Extrapolating, elementwise=True):
    """An outer proximal loop in x, an accelerated proximal loop in y, and extragradient inside.

    The middle loop adds −(l − μ)/2 · ‖y − z‖² and moves z with Nesterov's momentum.
    """

    def init_y(self, y: Tensor) -> State:
        return {**super().init_y(y), "z": y, "previous": y}

    def init_shared(self, zero: Tensor) -> State:
        return {**super().init_shared(zero), "accuracy": zero.clone()}

    def regularise(
        self, game: Game, grad_x: Gradients, grad_y: Gradients
    ) -> tuple[Gradients, Gradients]:
        return self.pull_x(game, grad_x), game.y.each(_pulled, grad_y, "z", self.mu - self.l)

    @noting
    def accelerate(
        self, y: Tensor, state: State, when: Tensor, momentum: Tensor
    ) -> tuple[Tensor, State]:
        z = y + momentum * (y - state["previous"])
        return y, {
            "z": torch.where(when, z, state["z"]),
            "previous": torch.where(when, y, state["previous"]),
        }

    def outer_error(self, x_squared: Tensor, y_squared: Tensor) -> Tensor:
        """Weigh the outer problem's squared gradients as its gap does: y's counts κ times.

        Zhang et al. (2021) omit the weight, which is safe only with a β as small as theirs.
        """
        return x_squared + self.l / self.mu * y_squared

    def step(self, game: Game) -> None:
        grad_x, grad_y = game.grads()
        x_squared, y_squared = squared_norm(grad_x), squared_norm(grad_y)
        residual_x, residual_y = map(squared_norm, self.regularise(game, grad_x, grad_y))
        accuracy = game.shared["accuracy"]
        q = torch.zeros_like(accuracy) + self.mu / self.l
        root = q.sqrt()

        middle_ends = residual_x + residual_y <= accuracy
        begins = self.recentre(game, self.outer_error(residual_x, y_squared), power(q, 5) / 504)
        _reset(game, "initial_error", begins, x_squared + y_squared)

        shrink = 1 - 0.9 * root
        first_accuracy = self.mu / 2**0.5 * self.gap_at_least(x_squared, y_squared)
        _reset(game, "accuracy", middle_ends, shrink * accuracy)
        _reset(game, "accuracy", begins, shrink * first_accuracy)
        momentum = torch.where(begins, 0, (1 - root) / (1 + root))
        game.y.move(type(self).accelerate, middle_ends | begins, momentum)
        self.extrapolate(game, grad_x, grad_y)


def _pulled(_: Catalyst, w: Tensor, state: State, grad: Tensor, key: str, weight: float) -> Tensor:
    return add_scaled(grad, weight, w - state[key])


def _reset(game: Game, key: str, when: Tensor, value: Tensor) -> None:
    game.shared[key] = torch.where(when, value, game.shared[key])
