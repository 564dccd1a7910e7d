"""Smoothing around any torch optimizer, for loops that call ``backward`` and ``step``."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.parameter import is_lazy

from ncpl.optim.arithmetic import add_scaled, mix
from ncpl.optim.driver.parameters import working_dtype
from ncpl.optim.limits import NonNegative, SettingError, Weight, check_limits
from ncpl.optim.optimizer import MinimaxOptimizer
from ncpl.optim.rules.smoothed import runaway_pull

_NAMES = ("p", "gamma", "beta")
#: z, and the share of the way to x that it has still to go: the β of the last step.
_Centre = tuple[Tensor, float]


@dataclass(frozen=True)
class _Pull:
    p: NonNegative | None
    gamma: NonNegative | None
    beta: Weight

    def __post_init__(self) -> None:
        check_limits(self)
        if (self.p is None) == (self.gamma is None):
            raise SettingError("p", self.p, "give either p, for a pull of lr · p, or gamma")


def _of_inner(name: str) -> Any:
    """Loading a state gives the inner optimizer new containers, so look them up each time."""
    return property(
        lambda self: getattr(self.optimizer, name),
        lambda self, value: setattr(self.optimizer, name, value),
    )


class Smoothed(torch.optim.Optimizer):
    """Adds Smoothed-AGDA's pull to the optimizer of one player. With z₀ = x₀, a step is:

        x ← (the inner optimizer's step) − lr · p · (x_old − z)    or − γ(x_old − z)
        z ← z + β(x − z)

    Around SGD this is Algorithm 2 of Yang, Orvieto, Lucchi and He (2022); around Adam, with
    ``gamma``, it is ``SmoothedAdam``. The second line waits for the next step, so that z follows
    x as the loop left it: clipped, for instance. A parameter without a gradient is not pulled.

    It has the inner optimizer's ``param_groups``, ``state`` and public methods, and keeps z in that
    state. A group may set its own ``p``, ``gamma`` or ``beta``. Cost: one copy of x, and a second
    one during a step.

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

    #: The inner optimizer.
    optimizer: torch.optim.Optimizer
    _pull: _Pull
    _has_warned = False

    param_groups = _of_inner("param_groups")
    state = _of_inner("state")
    defaults = _of_inner("defaults")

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
        super().__setstate__({"optimizer": optimizer, "_pull": _Pull(p, gamma, beta)})
        for group in self.param_groups:
            self._pull_of(group)

    @property
    def centres(self) -> dict[Tensor, Tensor]:
        """z, for each parameter that has taken a step."""
        own = self._centres().items()
        return {x: mix(z, lag, x.detach().to(z)) for x, (z, lag) in own}

    def step(self, closure: Callable[..., Any] | None = None, **keywords: Any) -> Any:
        """Let z follow x, take the inner optimizer's step, and pull x towards z."""
        pulls = [self._pull_of(group) for group in self.param_groups]
        before = {x: x.detach().clone() for x in self._params if x.requires_grad and not is_lazy(x)}
        # Some optimizers take no closure.
        arguments = [] if closure is None else [self._watched(closure, before)]
        with self._centres_set_aside() as centres:
            value = self.optimizer.step(*arguments, **keywords)
            for pull, group in zip(pulls, self.param_groups, strict=True):
                self._pull_group(pull, group, before, centres)
        return value

    def zero_grad(self, set_to_none: bool = True) -> None:
        """Clear the gradients, as the inner optimizer does."""
        self.optimizer.zero_grad(set_to_none)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Add a group to the inner optimizer."""
        self._pull_of(self.defaults | param_group)
        self.optimizer.add_param_group(param_group)

    def state_dict(self) -> dict[str, Any]:
        """Return the inner optimizer's state with z in it, and the pull under "smoothing"."""
        for before in self._optimizer_state_dict_pre_hooks.values():
            before(self)
        with self._centres_set_aside() as centres:
            saved = self.optimizer.state_dict()
            state = {key: own and dict(own) for key, own in saved["state"].items()}
        for key, x in self._keyed(saved).items():
            if x in centres:
                z, lag = centres[x]
                state[key] = (state.get(key) or {}) | self._entries((z.clone(), lag))
        nested = {"inner": saved["smoothing"]} if "smoothing" in saved else {}
        saved = saved | {"state": state, "smoothing": vars(self._pull) | nested}
        for after in self._optimizer_state_dict_post_hooks.values():
            saved = after(self, saved) or saved
        return saved

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Load a state. After one of the inner optimizer alone, z starts at x."""
        saved = dict(state_dict)
        for before in self._optimizer_load_state_dict_pre_hooks.values():
            saved = before(self, saved) or saved
        own = saved.pop("smoothing", vars(self._pull))
        if "inner" in own:
            saved["smoothing"] = own["inner"]
        # The inner optimizer would round z to its parameter's type.
        state = {key: entries and dict(entries) for key, entries in saved["state"].items()}
        centres = {key: centre for key in list(state) if (centre := self._take(state, key))}
        self.optimizer.load_state_dict(saved | {"state": state})
        self._pull, params = _Pull(*(own[name] for name in _NAMES)), self._keyed(saved)
        for key, (z, lag) in centres.items():
            self._keep(params[key], (z.to(params[key].device, copy=True), lag))
        self._adopt({params[key]: z for key, z in own.get("z", {}).items()})
        for after in self._optimizer_load_state_dict_post_hooks.values():
            after(self)

    def __getattr__(self, name: str) -> Any:
        # Private names stay behind: one would make a gradient scaler leave its work to this class.
        if name.startswith("_") or name == "optimizer":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.optimizer, name)

    def __getstate__(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer, "_pull": self._pull}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: state[name] for name in ("optimizer", "_pull")})
        self._adopt(state.get("centres", {}))

    def __repr__(self) -> str:
        given = ", ".join(f"{k}={v}" for k, v in vars(self._pull).items() if v is not None)
        return f"Smoothed({self.optimizer!r}, {given})"

    @property
    def _params(self) -> list[Tensor]:
        return [x for group in self.param_groups for x in group["params"]]

    def _keyed(self, saved: dict[str, Any]) -> dict[Any, Tensor]:
        keys = [key for group in saved["param_groups"] for key in group["params"]]
        return dict(zip(keys, self._params, strict=True))

    def _pull_of(self, group: dict[str, Any]) -> _Pull:
        """Read a group's own values, unless the inner optimizer uses the same names."""
        own = {name: group[name] for name in _NAMES if name in group and name not in self.defaults}
        if own.keys() & {"p", "gamma"}:
            own = {"p": None, "gamma": None} | own
        pull = _Pull(**vars(self._pull) | own) if own else self._pull
        if pull.gamma is None and group.get("lr") is None:
            raise SettingError("p", pull.p, "this optimizer has no lr to scale it, so give gamma")
        return pull

    def _watched(self, closure: Callable[..., Any], before: dict[Tensor, Tensor]) -> Any:
        """A closure's first call may clip x or create it. That belongs to the loop."""
        is_first = True

        def watched(*arguments: Any, **keywords: Any) -> Any:
            nonlocal is_first
            # The inner optimizer may have moved x already, to a trial point.
            unmoved = [
                x
                for x in (self._params if is_first else [])
                if x.requires_grad and (x not in before or torch.equal(x, before[x]))
            ]
            is_first, value = False, closure(*arguments, **keywords)
            for x in unmoved:
                if not is_lazy(x):
                    before[x] = before[x].copy_(x.detach()) if x in before else x.detach().clone()
            return value

        return watched

    @torch.no_grad()
    def _pull_group(
        self,
        pull: _Pull,
        group: dict[str, Any],
        before: dict[Tensor, Tensor],
        centres: dict[Tensor, _Centre],
    ) -> None:
        strength = group["lr"] * pull.p if pull.gamma is None else pull.gamma
        name = "lr · p" if pull.gamma is None else "gamma"
        if not self._has_warned and (text := runaway_pull(name, strength, pull.beta)):
            self._has_warned = True
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        for x in group["params"]:
            if x not in before or (x not in centres and x.grad is None):
                continue
            # In half precision, a small step of z would be rounded away.
            old = before.pop(x).to(working_dtype(x))
            next_lag = 1.0 if x not in centres and self._is_asked_for_state(group) else pull.beta
            z, lag = centres.get(x) or (old.clone(), 0.0)
            z = z.to(old)
            centres[x] = mix(z, lag, old, out=z), next_lag
            if x.grad is not None:
                add_scaled(x, -strength, old.sub_(z), out=x)
                self._hide_from_inner(x, -strength, old)

    def _is_asked_for_state(self, group: dict[str, Any]) -> bool:
        """torch's checkpoint tools ask by a step at lr 0. Unlike a warm-up's, it has no slope."""
        gradients = (x.grad for x in self._params if x.grad is not None)
        return group.get("lr") == 0 and not any(g.to_dense().any() for g in gradients)

    def _hide_from_inner(self, x: Tensor, scale: float, move: Tensor) -> None:
        """Shift the z of each ``Smoothed`` inside, so that it will not follow this one's pull."""
        inner = self.optimizer
        while isinstance(inner, Smoothed):
            z, lag = (self.state[x][key] for key in inner._keys)
            if lag < 1:
                add_scaled(z, -scale * lag / (1 - lag), move, out=z)
            inner = inner.optimizer

    @property
    def _keys(self) -> tuple[str, str]:
        """The names of a centre's two entries in a parameter's state."""
        if isinstance(self.optimizer, Smoothed):
            z, lag = self.optimizer._keys
            return f"outer_{z}", f"outer_{lag}"
        return "smoothing_z", "smoothing_lag"

    def _entries(self, centre: _Centre) -> dict[str, Any]:
        return dict(zip(self._keys, centre, strict=True))

    def _centres(self) -> dict[Tensor, _Centre]:
        z, lag = self._keys
        return {x: (own[z], own[lag]) for x, own in self.state.items() if own and z in own}

    def _keep(self, x: Tensor, centre: _Centre) -> None:
        if self.state.get(x) is None:
            self.state[x] = {}
        self.state[x].update(self._entries(centre))

    def _take(self, state: dict[Any, Any], key: Any) -> _Centre | None:
        """Remove a centre from a state, and leave no empty entry behind."""
        z, lag = self._keys
        if z not in (state[key] or ()):
            return None
        centre = state[key].pop(z), state[key].pop(lag)
        if not state[key]:
            del state[key]
        return centre

    @contextlib.contextmanager
    def _centres_set_aside(self) -> Iterator[dict[Tensor, _Centre]]:
        """An optimizer takes a state with any entry in it for one that it has filled."""
        centres = {x: centre for x in list(self.state) if (centre := self._take(self.state, x))}
        try:
            yield centres
        finally:
            for x, centre in centres.items():
                self._keep(x, centre)

    def _adopt(self, centres: dict[Tensor, Tensor]) -> None:
        """Take up z as earlier releases saved it: beside the state, and having followed x."""
        for x, z in centres.items():
            z = z.to(x.device, copy=True)
            if self.state.get(x) or not torch.equal(z, x.to(z)):  # Or else x has never moved.
                self._keep(x, (z, 0.0))
