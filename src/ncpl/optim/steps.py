"""One player's step. ``Players`` takes one for each player, and an order of moves."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from ncpl.optim.arithmetic import add_scaled, mix
from ncpl.optim.fields import Part
from ncpl.optim.game import State
from ncpl.optim.limits import Decay, Momentum, NonNegative, Positive, RuleError, number

__all__ = ["PI", "SGD", "AdaGrad", "Adam", "Exponentiated", "RMSprop", "Step"]

#: A torch optimizer may count a tensor's updates in this state entry, since βs may be scheduled.
STEPS = "adam_steps"


@dataclass(kw_only=True)
class Step(Part):
    """How a player descends on its own loss. For y, the gradient is that of −f.

    Schedules scale ``lr``. In a batch of runs the float fields are tensors.
    """

    lr: Positive

    #: Whether its result meets the player's constraint by itself. A projection that would only
    #: round that result is then left out.
    is_feasible = False

    def init(self, w: Tensor) -> State:
        """Return the starting state of one tensor."""
        return {}

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        """Return one tensor after a step, and the state entries that changed."""
        raise RuleError(f"{type(self).__name__} needs a method update(self, w, state, grad).")


@dataclass(kw_only=True)
class SGD(Step, elementwise=True):
    """v ← momentum · v + g, and w ← w − lr · v. Momentum may be negative (Gidel et al., 2019)."""

    #: None keeps no v.
    momentum: Momentum | None = None

    sparse_players = property(lambda self: "xy" * (self.momentum is None))

    def init(self, w: Tensor) -> State:
        return {} if self.momentum is None else {"v": torch.zeros_like(w)}

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        if self.momentum is None:
            return add_scaled(w, -self.lr, grad), {}
        v = add_scaled(grad, self.momentum, state["v"])
        return add_scaled(w, -self.lr, v), {"v": v}


@dataclass(kw_only=True)
class Moments:
    """Adam's estimates of a gradient's mean and square, and the direction that they give."""

    beta1: Momentum = 0.9
    beta2: Decay = 0.999
    eps: Positive = 1e-8

    def _no_moments(self, w: Tensor) -> State:
        moments = {name: torch.zeros_like(w) for name in ("m", "v")}
        return moments | {name: w.new_zeros(()) for name in ("bias1", "bias2")}

    def _direction(self, state: State, grad: Tensor) -> tuple[Tensor, State]:
        m = mix(state["m"], 1 - self.beta1, grad)
        v = mix(state["v"], 1 - self.beta2, grad * grad)
        biases = self._biases(state)
        direction = (m / biases["bias1"]) / ((v / biases["bias2"]).sqrt() + self.eps)
        return direction, {"m": m, "v": v, **biases}

    def _biases(self, state: State) -> State:
        """Return the corrections 1 − βᵗ: by their recurrence, unless t is counted."""
        betas = {"bias1": self.beta1, "bias2": self.beta2}
        if STEPS not in state:
            return {key: beta * state[key] + (1 - beta) for key, beta in betas.items()}
        t = state[STEPS] + 1
        return {STEPS: t} | {k: state[k].new_full((), 1 - b ** int(t)) for k, b in betas.items()}


@dataclass(kw_only=True)
class Adam(Moments, Step, elementwise=True):
    """As ``torch.optim.Adam``, but β₁ may be negative."""

    def init(self, w: Tensor) -> State:
        return self._no_moments(w)

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        direction, moments = self._direction(state, grad)
        return add_scaled(w, -self.lr, direction), moments


@dataclass(kw_only=True)
class AdaGrad(Step, elementwise=True, sparse_players="xy"):
    """s ← s + g², and w ← w − lr · g / (√s + ε), as ``torch.optim.Adagrad``."""

    eps: Positive = 1e-10

    def init(self, w: Tensor) -> State:
        return {"squares": torch.zeros_like(w)}

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        return normalised_step(w, -self.lr, grad, state["squares"] + grad * grad, self.eps)


@dataclass(kw_only=True)
class RMSprop(AdaGrad, elementwise=True):
    """AdaGrad with s ← αs + (1 − α)g², as ``torch.optim.RMSprop``. It does not correct bias."""

    alpha: Decay = 0.99
    eps: Positive = 1e-8

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        squares = mix(state["squares"], 1 - self.alpha, grad * grad)
        return normalised_step(w, -self.lr, grad, squares, self.eps)


@dataclass(kw_only=True)
class Exponentiated(Step, is_pure=True):
    """w ← (1 − mix) · softmax(log w − lr · g) + mix / K, for K weights along the last axis.

    This is the step of the group weights in group DRO (Sagawa et al., 2020), and with ``mix`` in
    DoReMi (Xie et al., 2023).
    """

    mix: Annotated[float, number(lambda v: 0 <= v <= 1, "a number in [0, 1]")] = 0.0

    is_feasible = True

    def init(self, w: Tensor) -> State:
        if not w.is_meta and (w.ndim == 0 or w.min() < 0 or (w.sum(-1) - 1).abs().max() > 0.01):
            raise RuleError(
                "An exponentiated step needs weights that are 0 or above, and add up to 1 along "
                "their last axis. Start each of that player's tensors so: torch.ones(K) / K."
            )
        return {}

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        weights = add_scaled(w.log(), -self.lr, grad).softmax(-1)
        return (1 - self.mix) * weights + self.mix / w.shape[-1], {}


@dataclass(kw_only=True)
class PI(Step, elementwise=True):
    """νPI (Sohrabi et al., 2024), a controller for Lagrange multipliers. m starts at the first g.

    m′ = νm + (1 − ν)g,    w ← w − lr · [ki · g + kp · (m′ − m)]
    """

    kp: NonNegative = 1.0
    ki: NonNegative = 1.0
    nu: Momentum = 0.0

    def init(self, w: Tensor) -> State:
        return {"m": torch.zeros_like(w), "started": w.new_zeros(())}

    def update(self, w: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        m = mix(grad, state["started"], state["m"])
        change = (1 - self.nu) * (grad - m)
        moved = add_scaled(w, -self.lr, self.ki * grad + self.kp * change)
        return moved, {"m": m + change, "started": torch.ones_like(state["started"])}


def normalised_step(
    w: Tensor, scale: float, grad: Tensor, squares: Tensor, eps: float
) -> tuple[Tensor, State]:
    """Return w + scale · g / (√s + ε), and s as the state."""
    return add_scaled(w, scale, grad / (squares.sqrt() + eps)), {"squares": squares}
