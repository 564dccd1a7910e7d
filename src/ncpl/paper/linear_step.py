"""One step of a linear rule on a quadratic, as a matrix: w ← w + Dw + noise.

w holds x, y and the rule's state. D comes from the rule itself, run on linear forms. Imports torch.
"""

import decimal
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch

from ncpl.optim.game import Game
from ncpl.optim.rules import Rule
from ncpl.problems.analytic import Analytic

_OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg")},
    "rsub": lambda first, second: second - first,
}


class LinearStep:
    """A rule on a quadratic problem. ``matrices`` gives its step under any number of settings."""

    def __init__(self, problem: Analytic, rule: Rule) -> None:
        if not (problem.quadratic and rule.linear):
            raise ValueError("The exact error needs a quadratic problem and a linear rule.")
        x, y = (w.double() for w in problem.start(0))
        self._rule, self._sigma = rule, problem.sigma
        self._states = rule.init_x(x), rule.init_y(y)
        self._parts = [x, y, *(part for state in self._states for part in state.values())]
        self.start = torch.cat(self._parts).numpy()

        hessian = torch.autograd.functional.hessian
        slopes = hessian(lambda w: problem.value(w[: len(x)], w[len(x) :]), torch.cat([x, y]))
        self._slopes = np.vsplit(slopes.numpy(), [len(x)])
        l, mu = problem.smoothness_and_pl()
        gradients = {
            "phi": hessian(problem.primal, x).numpy(),
            "f": slopes.numpy(),
            "weighted": np.vstack([self._slopes[0], (l / mu) ** 0.5 * self._slopes[1]]),
        }
        #: The matrices W for which wᵀWw is ‖∇Φ‖², ‖∇f‖², or Theorem 2's ‖∇ₓf‖² + κ‖∇ᵧf‖².
        self.measures = {
            name: np.pad(matrix.T @ matrix, (0, len(self.start) - matrix.shape[1]))
            for name, matrix in gradients.items()
        }

    def matrices(
        self, settings: Mapping[str, np.ndarray], precise: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return D and the noise's covariance for each setting, given as one array a field.

        A rule computes w + Dw, in which float64 keeps few digits of a tiny D. With ``precise``
        that is done in 60 digits.
        """
        numbers: Callable[..., Any] = np.frompyfunc(decimal.Decimal, 1, 1) if precise else np.array
        sizes = [len(part) for part in (*self._parts, *self._parts[:2])]
        count, size = len(next(iter(settings.values()))), len(self.start)
        with decimal.localcontext(prec=60):
            basis = numbers(np.eye(sum(sizes)))[..., None].repeat(count, axis=2)
            forms = map(_Forms.of, np.vsplit(basis, np.cumsum(sizes[:-1])))
            at_x, at_y, *rest, noise_x, noise_y = forms
            of_x, of_y = ({key: rest.pop(0) for key in state} for state in self._states)
            values = {key: _Forms.of(numbers(own)) for key, own in settings.items()}
            rule = self._rule.with_values(**values)
            x = _LinearPlayer(rule, at_x, of_x, numbers(self._slopes[0]), noise_x)
            y = _LinearPlayer(rule, at_y, of_y, numbers(self._slopes[1]), noise_y)
            rule.step(cast(Game, _LinearGame(x, y)))
            ends = x.position, y.position, *x.state.values(), *y.state.values()
            after = np.vstack([end.array for end in ends])
            change = np.moveaxis((after - basis[:size]).astype(float), 2, 0)
        variances = np.repeat([self._sigma**2 / entries for entries in sizes[:2]], sizes[:2])
        noise = change[..., size:]
        return change[..., :size].copy(), (noise * variances) @ noise.swapaxes(1, 2)


class _Forms(torch.Tensor):
    """Stands in for a tensor of a batch, and does its arithmetic on an array of any numbers.

    ``array[i, :, s]`` is entry i under setting s, as a linear form in w and the noise. A setting
    has the last axis only.
    """

    array: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> "_Forms":
        forms = torch.empty(0).as_subclass(cls)
        forms.array = array
        return forms

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, given = func.__name__.strip("_"), (kwargs or {}).values()
        if name not in _OPERATIONS or any(value is not None for value in given):
            raise ValueError(f"The exact error cannot follow a rule through this use of {name}.")
        return cls.of(_OPERATIONS[name](*(getattr(arg, "array", arg) for arg in args)))


@dataclass
class _LinearPlayer:
    """One player's position, state and gradient noise, as forms."""

    rule: Rule
    position: _Forms
    state: dict[str, _Forms]
    #: The matrix that takes (x, y) to this player's gradient.
    slope: np.ndarray
    #: Spent by the step's gradient.
    noise: _Forms | None

    def move(self, update: Callable[..., Any], *args: Any) -> None:
        self.position, changes = update(self.rule, self.position, self.state, *args)
        self.state.update(changes)


@dataclass
class _LinearGame:
    """The part of a ``Game`` that the single-loop rules use, played on forms."""

    x: _LinearPlayer
    y: _LinearPlayer
    y_steps: int = 1

    def afterwards(self, player: _LinearPlayer, update: Callable[..., Any]) -> None:
        player.move(update)

    def grad_x(self) -> _Forms:
        return self._gradient(self.x)

    def grad_y(self) -> _Forms:
        return self._gradient(self.y)

    def grads(self) -> tuple[_Forms, _Forms]:
        return self.grad_x(), self.grad_y()

    def _gradient(self, player: _LinearPlayer) -> _Forms:
        noise, player.noise = player.noise, None
        if noise is None:
            raise ValueError("The exact error needs a rule with one gradient a player and step.")
        position = np.vstack([self.x.position.array, self.y.position.array])
        return _Forms.of(np.tensordot(player.slope, position, 1) + noise.array)
