"""The theorems' expected errors on a quadratic, for any T and without sampling.

A linear rule's step is w ← Mw + noise, where w holds x, y and the rule's state. M comes from the
rule itself, run on linear forms. At T = 2⁸⁰ it differs from the identity by less than float64
resolves, so all of this is done in 50 digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import mpmath
import numpy as np
import torch

from ncpl.optim.game import Game
from ncpl.optim.rules import Rule
from ncpl.problems.analytic import Analytic

_NUMBERS = mpmath.mp.clone()
_NUMBERS.dps = 50


def mean_square(problem: Analytic, rule: Rule, steps: int, measure: str) -> float:
    """Return the mean over t < ``steps`` of E‖∇Φ‖² ("phi"), or of E‖∇ₓf‖² + κE‖∇ᵧf‖² ("f")."""
    if not (problem.quadratic and rule.linear):
        raise ValueError("The exact error needs a quadratic problem and a linear rule.")
    x, y = (w.double() for w in problem.start(0))
    game = _LinearGame(problem, rule, x, y)
    rule.step(cast(Game, game))
    matrix, noise = np.hsplit(np.asarray(game.stacked()), [len(game.start)])

    weights = np.zeros((len(game.start), len(game.start)))
    if measure == "phi":
        curvature = torch.autograd.functional.hessian(problem.primal, x).numpy()
        weights[: len(x), : len(x)] = curvature.T @ curvature
    else:
        l, mu = problem.smoothness_and_pl()
        of_x, of_y = game.slope_x, game.slope_y
        size = len(x) + len(y)
        weights[:size, :size] = of_x.T @ of_x + l / mu * of_y.T @ of_y

    whole = _Stretch(matrix, noise @ noise.T, _precise(weights), 0).repeated(steps)
    return float((game.start @ whole.weights @ game.start + whole.constant) / steps)


@dataclass(frozen=True)
class _Stretch:
    """Some steps. They take w to Mw + noise, and their errors sum to wᵀWw + c in expectation."""

    matrix: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray
    constant: Any

    def then(self, later: "_Stretch") -> "_Stretch":
        return _Stretch(
            later.matrix @ self.matrix,
            later.covariance + later.matrix @ self.covariance @ later.matrix.T,
            self.weights + self.matrix.T @ later.weights @ self.matrix,
            self.constant + later.constant + (later.weights * self.covariance).sum(),
        )

    def repeated(self, times: int) -> "_Stretch":
        """Double for each binary digit of ``times``, and add one stretch where the digit is 1."""
        whole = self
        for digit in f"{times:b}"[1:]:
            whole = whole.then(whole)
            if digit == "1":
                whole = whole.then(self)
        return whole


class _Forms(np.ndarray):
    """Stands in for a tensor. Row i holds its i-th entry as a linear form in w and the noise."""

    def add(self, other: "_Forms", alpha: float) -> Any:
        return self + alpha * other

    def lerp(self, end: "_Forms", weight: float) -> Any:
        return self + weight * (end - self)

    add_ = add

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any, kwargs: Any = None) -> Any:
        """Answer ``torch.add`` and ``torch.lerp`` with the methods above."""
        given = {name: value for name, value in (kwargs or {}).items() if value is not None}
        return getattr(cls, func.__name__)(*args, **given)


@dataclass
class _LinearPlayer:
    """One player's position, state and gradient noise, as forms."""

    rule: Rule
    position: np.ndarray
    state: dict[str, np.ndarray]
    #: Spent by the step's gradient.
    noise: np.ndarray | None

    def move(self, update: Callable[..., Any], *args: Any) -> None:
        self.position, changes = update(self.rule, self.position, self.state, *args)
        self.state.update(changes)

    def noisy(self, gradient: np.ndarray) -> Any:
        if self.noise is None:
            raise ValueError("The exact error needs a rule with one gradient a player and step.")
        noise, self.noise = self.noise, None
        return gradient + noise


class _LinearGame:
    """The part of a ``Game`` that the single-loop rules use, played on forms."""

    def __init__(self, problem: Analytic, rule: Rule, x: torch.Tensor, y: torch.Tensor) -> None:
        of_x, of_y = rule.init_x(x), rule.init_y(y)
        parts = [x, y, *of_x.values(), *of_y.values()]
        self.start = _precise(torch.cat(parts).numpy())
        hessian = torch.autograd.functional.hessian(
            lambda w: problem.value(w[: len(x)], w[len(x) :]), torch.cat([x, y])
        )
        #: The matrices that take (x, y) to ∇ₓf and to ∇ᵧf.
        self.slope_x, self.slope_y = np.vsplit(hessian.numpy(), [len(x)])

        sizes = [len(part) for part in (*parts, x, y)]
        basis = _precise(np.eye(sum(sizes))).view(_Forms)
        at_x, at_y, *rest, noise_x, noise_y = np.vsplit(basis, np.cumsum(sizes[:-1]))
        state_x, state_y = ({key: rest.pop(0) for key in state} for state in (of_x, of_y))
        self.x = _LinearPlayer(rule, at_x, state_x, problem.sigma / len(x) ** 0.5 * noise_x)
        self.y = _LinearPlayer(rule, at_y, state_y, problem.sigma / len(y) ** 0.5 * noise_y)

    def grad_x(self) -> Any:
        return self.x.noisy(self.slope_x @ self._position())

    def grad_y(self) -> Any:
        return self.y.noisy(self.slope_y @ self._position())

    def grads(self) -> tuple[Any, Any]:
        return self.grad_x(), self.grad_y()

    def stacked(self) -> np.ndarray:
        """Return the forms of w as it now stands."""
        return np.vstack([self._position(), *self.x.state.values(), *self.y.state.values()])

    def _position(self) -> np.ndarray:
        return np.vstack([self.x.position, self.y.position]).view(_Forms)


def _precise(array: np.ndarray) -> np.ndarray:
    numbers: np.ndarray = np.frompyfunc(_NUMBERS.mpf, 1, 1)(array)
    return numbers
