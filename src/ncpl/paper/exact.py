"""The theorems' expected errors on a quadratic, for any T and without sampling.

A linear rule's step is w ← Mw + noise, where w holds x, y and the rule's state. M comes from the
rule itself, run on linear forms. At T = 2⁸⁰ it differs from the identity by less than float64
resolves, so all of this is done in 50 digits.
"""

from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import torch

from ncpl.optim.game import Game, Player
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
    rule.step(game)
    matrix, noise = np.hsplit(np.asarray(game.stacked()), [len(game.start)])

    weights = np.zeros((len(game.start), len(game.start)))
    if measure == "phi":
        curvature = torch.autograd.functional.hessian(problem.primal, x).numpy()
        weights[: len(x), : len(x)] = curvature.T @ curvature
    else:
        l, mu = problem.smoothness_and_pl()
        of_x, of_y = np.vsplit(game.hessian, [len(x)])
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


class _LinearPlayer(Player):
    def _write(self, index: int, tensor: Any, changes: dict[str, Any]) -> None:
        self.tensors[index] = tensor
        self.states[index].update(changes)


class _LinearGame(Game):
    """Holds w as the forms of x, y and their states. Each player may take one noisy gradient."""

    def __init__(self, problem: Analytic, rule: Rule, x: torch.Tensor, y: torch.Tensor) -> None:
        of_x, of_y = rule.init_x(x), rule.init_y(y)
        parts = [x, y, *of_x.values(), *of_y.values()]
        self.start = _precise(torch.cat(parts).numpy())
        self.hessian = torch.autograd.functional.hessian(
            lambda w: problem.value(w[: len(x)], w[len(x) :]), torch.cat([x, y])
        ).numpy()

        sizes = [len(part) for part in (*parts, x, y)]
        basis = _precise(np.eye(sum(sizes))).view(_Forms)
        forms: Any = iter(np.vsplit(basis, np.cumsum(sizes[:-1])))
        positions = next(forms), next(forms)
        players = [
            _LinearPlayer([rule], [position], [{key: next(forms) for key in state}])
            for position, state in zip(positions, (of_x, of_y), strict=True)
        ]
        self._noise = [problem.sigma / len(w) ** 0.5 * next(forms) for w in (x, y)]
        super().__init__(players[0], players[1], {})

    def stacked(self) -> np.ndarray:
        """Return the forms of w as it now stands."""
        states = [*self.x.states[0].values(), *self.y.states[0].values()]
        return np.vstack([*self.x.tensors, *self.y.tensors, *states])

    def _differentiate(self, x: bool, y: bool) -> tuple[Any, Any]:
        if (x and self.calls_x) or (y and self.calls_y):
            raise ValueError("The exact error needs a rule with one gradient a player and step.")
        gradient = self.hessian @ np.vstack([*self.x.tensors, *self.y.tensors])
        of_x, of_y = np.vsplit(gradient, [len(self._noise[0])])
        return [of_x + self._noise[0]] if x else [], [of_y + self._noise[1]] if y else []

    def draw(self) -> float:
        raise NotImplementedError

    def gap(self, centre: list[torch.Tensor], l: float) -> None:
        return None


def _precise(array: np.ndarray) -> np.ndarray:
    numbers: np.ndarray = np.frompyfunc(_NUMBERS.mpf, 1, 1)(array)
    return numbers
