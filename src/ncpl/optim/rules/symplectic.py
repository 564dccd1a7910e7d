"""Symplectic gradient adjustment, which damps the part of the field that only rotates."""

from dataclasses import dataclass

from torch import Tensor

from ncpl.optim.game import Game, State
from ncpl.optim.limits import NonNegative
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class SGARule(GradientSteps):
    """Simultaneous steps against F + λ(Jᵀ − J)F/2, with F = (∇ₓf, −∇ᵧf) and J its Jacobian."""

    lam: NonNegative = 1.0
    linear = True

    def adjust(
        self, w: Tensor, state: State, grad: Tensor, transposed: Tensor, plain: Tensor, sign: int
    ) -> Tensor:
        return grad + sign * self.lam / 2 * (transposed - plain)

    def step(self, game: Game) -> None:
        grad_x, grad_y = game.grads(create_graph=True)
        field = grad_x, [None if g is None else -g for g in grad_y]
        transposed, plain = game.vjp(*field), game.jvp(*field)
        self.move_both(
            game,
            game.x.each(type(self).adjust, grad_x, transposed[0], plain[0], 1),
            game.y.each(type(self).adjust, grad_y, transposed[1], plain[1], -1),
        )
