"""Evaluates a problem's objective at a position, ready to be differentiated."""

from typing import Any

import torch
from torch import Tensor

from ncpl.engine.errors import ProblemError
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.players import Layout
from ncpl.memory.internals import MISSING, version_of
from ncpl.optim.derivatives import Evaluation, fault_of, refuse_hidden_layers

PREDICT = (
    "ncpl calls predict(x, sample) itself, and gives objective the result in place of x. "
    "If predict is only a helper of yours, rename it."
)


class Objective:
    """Keeps the last ``predict`` for as long as x and the sample stay the same."""

    def __init__(self, model: Model) -> None:
        self.model, self.predicts = model, model.problem.defines("predict")
        #: Whether the objective has returned (loss_x, loss_y).
        self.two_losses = False
        self._is_first = True
        self.forget()

    def forget(self) -> None:
        """Drop the prediction."""
        self._x: list[Tensor] = []
        self._versions: list[int] = []
        self._leaves: list[Tensor] = []
        self._sample: Any = None
        self._prediction: list[Any] = []

    def __call__(self, x: list[Tensor], y: list[Tensor], sample: Any) -> Evaluation:
        model, problem = self.model, self.model.problem
        if not (self.predicts and self._is_current(x, sample)):
            self._x, self._versions = list(x), [*map(version_of, x)]
            self._leaves, self._sample, self._prediction = _leaves(model.x, x), sample, []
        given_y = _leaves(model.y, y)
        player_x, of_x = model.bind(model.x, self._leaves)
        player_y, of_y = model.bind(model.y, given_y)
        with torch.enable_grad():
            self._prediction = self._prediction or [problem.predict(player_x, sample)]
            try:
                value: Any = problem.objective(self._prediction[0], player_y, sample)
            except Exception as error:
                if self.predicts and self._is_first:
                    error.add_note(PREDICT)
                raise
        if not self.predicts:
            self._prediction = []
        if fault := fault_of(value):
            raise ProblemError(
                "objective must return a scalar tensor, or the pair (loss_x, loss_y), but it gave "
                f"{fault}. End it with .mean() or .sum()."
            )
        if self._is_first:
            refuse_hidden_layers(value)
        self.two_losses, self._is_first = not isinstance(value, Tensor), False
        if model.traced is None:
            of_x, of_y = _follow(model, model.x, self._leaves), _follow(model, model.y, given_y)
        return Evaluation(value, of_x, of_y)

    def _is_current(self, x: list[Tensor], sample: Any) -> bool:
        is_same = list(map(id, x)) == list(map(id, self._x)) and sample is self._sample
        return is_same and not MISSING and [*map(version_of, x)] == self._versions


def _leaves(layout: Layout, pieces: list[Tensor]) -> list[Tensor]:
    tensors = layout.split(pieces)
    return tensors if layout.params else [tensor.detach().requires_grad_() for tensor in tensors]


def _follow(model: Model, layout: Layout, given: list[Tensor]) -> list[Tensor]:
    """Take on what the objective did to a module's weights. Return the tensors to differentiate."""
    for param, tensor in model.unlike(layout.params, given):
        if not param.is_cpu:  # To compare them, the host would have to wait for the device.
            tensor.data.copy_(param.detach())
        elif not torch.equal(param, tensor):
            tensor.copy_(param.detach())
    layout.admit_thawed()
    return layout.params or given
