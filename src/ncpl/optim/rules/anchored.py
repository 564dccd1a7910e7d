"""Rules that step from a point behind the iterate: towards the start, or an average of the path."""

from dataclasses import dataclass
from typing import Annotated, Any

import torch
from torch import Tensor

from ncpl.optim.arithmetic import add_scaled, mix, squared_norm
from ncpl.optim.game import Game, Gradients, State, Update
from ncpl.optim.limits import number
from ncpl.optim.rules.extragradient import Extrapolating
from ncpl.optim.rules.gda import GradientSteps

_Phi = Annotated[float, number(lambda v: 1 < v <= (1 + 5**0.5) / 2, "a number in (1, 1.618]")]
#: aGRAAL's stepsizes grow to at most this many times the first ones.
_MOST_GROWTH = 1e12


@dataclass(kw_only=True)
class FEGRule(Extrapolating, GradientSteps, elementwise=True):
    """Extragradient from a point that is drawn towards the start, by 1/(k + 1) in step k."""

    rho: Annotated[float, number(lambda v: True, "a finite number")] = 0.0

    def init_x(self, x: Tensor) -> State:
        return {**super().init_x(x), "start": x}

    def init_y(self, y: Tensor) -> State:
        return {**super().init_y(y), "start": y}

    def look_ahead(
        self, w: Tensor, state: State, grad: Tensor, update: Update, sign: int
    ) -> tuple[Tensor, State]:
        share = (1 / (self.iteration + 1)).to(w.dtype)
        grad = (1 - share) * grad
        anchor = add_scaled(mix(w, share, state["start"]), sign * 2 * self.rho, grad)
        return update(self, anchor, state, grad)[0], {"anchor": anchor}

    def try_step(self, game: Game, grad_x: Gradients, grad_y: Gradients) -> None:
        cls = type(self)
        game.x.move(cls.look_ahead, grad_x, cls.update_x, -1)
        game.y.move(cls.look_ahead, grad_y, cls.update_y, 1)


@dataclass(kw_only=True)
class AGRAALRule(GradientSteps, elementwise=True):
    """The adaptive golden ratio algorithm. Its stepsizes are ``scale`` times τ₁ and τ₂."""

    phi: _Phi = 1.5

    #: What a schedule scales. The method would soon make up for smaller first stepsizes.
    factor = 1.0
    stepsize_fields = ("factor", "factor")
    schedule_fields = ("phi",)

    def init_x(self, x: Tensor) -> State:
        return {"centre": x, "previous": x, "previous_grad": torch.zeros_like(x)}

    def init_y(self, y: Tensor) -> State:
        return self.init_x(y)

    def init_shared(self, zero: Tensor) -> State:
        return {"scale": zero + 1, "theta": zero + 1}

    def move_squared(self, w: Tensor, state: State, grad: Tensor, tau: str) -> Tensor:
        return squared_norm([w - state["previous"]]) / getattr(self, tau)  # type: ignore[no-any-return]

    def change_squared(self, w: Tensor, state: State, grad: Tensor, tau: str) -> Tensor:
        return squared_norm([grad - state["previous_grad"]]) * getattr(self, tau)  # type: ignore[no-any-return]

    def leave_centre(
        self, w: Tensor, state: State, grad: Tensor, update: Update, scale: Tensor
    ) -> tuple[Tensor, State]:
        centre = mix(w, 1 / self.phi, state["centre"])
        moved = update(self, centre, state, self.factor * scale * grad)[0]
        return moved, {"centre": centre, "previous": w, "previous_grad": grad}

    def step(self, game: Game) -> None:
        cls, scale, theta = type(self), game.shared["scale"], game.shared["theta"]
        grad_x, grad_y = game.grads()

        def total(square: Any) -> Tensor:
            terms = game.x.each(square, grad_x, "tau1") + game.y.each(square, grad_y, "tau2")
            return sum((term for term in terms if term is not None), torch.zeros_like(scale))

        moved, changed = total(cls.move_squared), total(cls.change_squared)
        grown = (scale * (1 / self.phi + 1 / (self.phi * self.phi))).clamp(max=_MOST_GROWTH)
        safe = torch.minimum(grown, self.phi * theta / (4 * scale) * (moved / changed))
        new = game.shared["scale"] = torch.where(moved > 0, safe, scale)
        game.shared["theta"] = torch.where(moved > 0, self.phi * new / scale, theta)
        game.x.move(cls.leave_centre, grad_x, cls.update_x, new)
        game.y.move(cls.leave_centre, grad_y, cls.update_y, new)
