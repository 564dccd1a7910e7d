"""Smoothing around any torch optimizer, for loops that call ``backward`` and ``step``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.arithmetic import add_scaled, mix
from ncpl.optim.limits import NonNegative, SettingError, Weight, check_limits
from ncpl.optim.optimizer import MinimaxOptimizer
from ncpl.optim.parameters import working_dtype

_NAMES = ("p", "gamma", "beta")


@dataclass(frozen=True)
class _Pull:
    p: NonNegative | None
    gamma: NonNegative | None
    beta: Weight

    def __post_init__(self) -> None:
        check_limits(self)
        if (self.p is None) == (self.gamma is None):
            raise SettingError("p", self.p, "give either p, for a pull of lr · p, or gamma")


class Smoothed(torch.optim.Optimizer):
    """Adds Smoothed-AGDA's pull to the optimizer of one player. With z₀ = x₀, a step is:

        x ← (the inner optimizer's step) − lr · p · (x_old − z)    or − γ(x_old − z)
        z ← z + β(x − z)

    Around SGD this is Algorithm 2 of Yang, Orvieto, Lucchi and He (2022); around Adam, with
    ``gamma``, it is ``SmoothedAdam``. It shares ``param_groups`` and ``state`` with the inner
    optimizer, and a group may set its own ``p``, ``gamma`` or ``beta``. A parameter without a
    gradient is not pulled. Cost: one copy of x, and a second one during a step.

    Example:
        >>> x = torch.ones(1, requires_grad=True)
        >>> opt = Smoothed(torch.optim.SGD([x], lr=0.5), p=1, beta=0.5)
        >>> for _ in range(2):
        ...     opt.zero_grad()
        ...     x.sum().backward()
        ...     opt.step()
        >>> x.item()
        0.125
    """

    def __init__(
        self,
        optimizer: torch.optim.Optimizer,
        p: float | None = None,
        beta: float = 0.5,
        *,
        gamma: float | None = None,
    ) -> None:
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise TypeError(
                f"Smoothed wraps an optimizer, but got a {type(optimizer).__name__}. "
                "Write Smoothed(torch.optim.SGD(params, lr=0.1), p=10, beta=0.9)."
            )
        if isinstance(optimizer, MinimaxOptimizer):
            raise TypeError(
                "Smoothed wraps the optimizer of one player. For both, use SmoothedAGDA."
            )
        # The base class's constructor would make groups of its own. This makes only the hooks.
        super().__setstate__(
            {"optimizer": optimizer, "_pull": _Pull(p, gamma, beta), "centres": {}}
        )
        for group in self.param_groups:
            self._pull_of(group)

    #: The inner optimizer.
    optimizer: torch.optim.Optimizer
    #: z, for each parameter that has taken a step.
    centres: dict[Tensor, Tensor]
    _pull: _Pull

    # Loading a state gives the inner optimizer new containers, so these look them up each time.
    param_groups = property(lambda self: self.optimizer.param_groups)
    state = property(lambda self: self.optimizer.state)
    defaults = property(lambda self: self.optimizer.defaults)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take the inner optimizer's step, pull x towards z, and let z follow."""
        with torch.no_grad():
            groups = [(self._pull_of(group), group) for group in self.param_groups]
            offsets = {
                x: x - self._centre(x) for _, g in groups for x in g["params"] if x.requires_grad
            }
        # Some optimizers take no closure.
        value = self.optimizer.step() if closure is None else self.optimizer.step(closure)
        with torch.no_grad():
            for pull, group in groups:
                strength = group["lr"] * pull.p if pull.gamma is None else pull.gamma
                for x in (x for x in group["params"] if x in offsets):
                    offset, z = offsets.pop(x), self.centres[x]
                    if x.grad is not None:
                        add_scaled(x, -strength, offset, out=x)
                    mix(z, pull.beta, x.to(z.dtype), out=z)
        return value

    def zero_grad(self, set_to_none: bool = True) -> None:
        """Clear the gradients, as the inner optimizer does."""
        self.optimizer.zero_grad(set_to_none)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Add a group to the inner optimizer."""
        self._pull_of(self.defaults | param_group)
        self.optimizer.add_param_group(param_group)

    def state_dict(self) -> dict[str, Any]:
        """Return the inner optimizer's state, with z and the pull under "smoothing"."""
        centres = {i: self.centres[x].clone() for i, x in self._indexed() if x in self.centres}
        return self.optimizer.state_dict() | {"smoothing": vars(self._pull) | {"z": centres}}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Load a state. After one of the inner optimizer alone, z starts at x."""
        inner = dict(state_dict)
        own = inner.pop("smoothing", vars(self._pull) | {"z": {}})
        self.optimizer.load_state_dict(inner)
        self._pull = _Pull(*(own[name] for name in _NAMES))
        self.centres = {x: own["z"][i].clone() for i, x in self._indexed() if i in own["z"]}

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("optimizer", "_pull", "centres")}

    def __repr__(self) -> str:
        given = ", ".join(f"{k}={v}" for k, v in vars(self._pull).items() if v is not None)
        return f"Smoothed({self.optimizer!r}, {given})"

    def _indexed(self) -> list[tuple[int, Tensor]]:
        return list(enumerate(x for group in self.param_groups for x in group["params"]))

    def _centre(self, x: Tensor) -> Tensor:
        """Return z, on x's device. In half precision, a small step of z would be rounded away."""
        z = self.centres[x] if x in self.centres else x.detach().clone()
        self.centres[x] = z.to(x.device, working_dtype(x))
        return self.centres[x]

    def _pull_of(self, group: dict[str, Any]) -> _Pull:
        """Read a group's own values, unless the inner optimizer uses the same names."""
        own = {name: group[name] for name in _NAMES if name in group and name not in self.defaults}
        if own.keys() & {"p", "gamma"}:
            own = {"p": None, "gamma": None} | own
        pull = _Pull(**vars(self._pull) | own) if own else self._pull
        if pull.gamma is None and group.get("lr") is None:
            raise SettingError("p", pull.p, "this optimizer has no lr to scale it, so give gamma")
        return pull
