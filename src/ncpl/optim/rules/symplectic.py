"""Symplectic gradient adjustment, which damps the part of the field that only rotates."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.game import Game, Gradients, State
from ncpl.optim.limits import Flag, NonNegative
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class SGARule(GradientSteps, elementwise=True):
    """Simultaneous steps against F + λ(Jᵀ − J)F/2, with F = (∇ₓf, −∇ᵧf) and J its Jacobian."""

    lam: NonNegative = 1.0
    #: Chooses λ's sign at each step, towards stable fixed points and away from unstable ones.
    align: Flag = False

    linear = property(lambda self: not self.align)

    def adjust(
        self,
        w: Tensor,
        state: State,
        grad: Tensor,
        transposed: Tensor,
        plain: Tensor,
        sign: int | Tensor,
    ) -> Tensor:
        return grad + sign * self.lam / 2 * (transposed - plain)

    def step(self, game: Game) -> None:
        grad_x, grad_y = game.grads(create_graph=True)
        field = grad_x, [None if g is None else -g for g in grad_y]
        transposed, plain = game.vjp(*field), game.jvp(*field)
        sign = _alignment(*(x + y for x, y in (field, transposed, plain))) if self.align else 1
        self.move_both(
            game,
            game.x.each(type(self).adjust, grad_x, transposed[0], plain[0], sign),
            game.y.each(type(self).adjust, grad_y, transposed[1], plain[1], -sign),
        )


def _alignment(field: Gradients, transposed: Gradients, plain: Gradients) -> Tensor:
    """Return the sign of ⟨F, JᵀF⟩⟨(Jᵀ − J)F/2, JᵀF⟩/d + 0.1, in d dimensions."""
    adjustment = (_dot(transposed, transposed) - _dot(plain, transposed)) / 2
    dimension = sum(part.numel() for part in transposed if part is not None)
    return torch.sign(_dot(field, transposed) * adjustment / dimension + 0.1)


def _dot(left: Gradients, right: Gradients) -> Tensor:
    pairs = zip(left, right, strict=True)
    terms = [(a * b).sum() for a, b in pairs if a is not None and b is not None]
    return sum(terms, torch.zeros(()))
