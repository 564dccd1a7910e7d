"""A torch optimizer's state: kept up with the user's loop, saved and loaded."""

from collections import defaultdict
from typing import Any

import torch
from torch import Tensor

from ncpl.optim.driver.between import Waiting, cast, is_host_count
from ncpl.optim.driver.groups import Settings
from ncpl.optim.driver.parameters import working, working_dtype
from ncpl.optim.driver.replicas import Replicas
from ncpl.optim.options import StepOptions

#: What a pickle holds beside torch's own attributes.
_PICKLED = ("_settings", "_project", "_gap", "_total_steps", "_seed", "_replicas", "_warned")


class Stateful(torch.optim.Optimizer):
    """An optimizer whose state may still have to follow the parameters after a step."""

    _settings: Settings
    #: The updates that wait for the end of the user's changes.
    _waiting: list[Waiting]
    #: The type and device of each parameter, for which its state was made.
    _kinds: dict[Tensor, tuple[torch.dtype, torch.device]]
    #: Whether the state has yet to follow the last step.
    _is_behind = False

    @property
    def state(self) -> defaultdict[Any, Any]:
        """Each parameter's state, with z and the output up to date."""
        if self._is_behind:
            self._catch_up()
        return vars(self)["state"]  # type: ignore[no-any-return]

    @state.setter
    def state(self, state: defaultdict[Any, Any]) -> None:
        vars(self).update(state=state, _waiting=[])

    def state_dict(self) -> dict[str, Any]:
        """Return the state. What belongs to no parameter is in the first group, as "shared"."""
        self._catch_up()
        self.param_groups[0]["shared"] = self._shared
        saved = super().state_dict()
        saved["state"].pop("shared", None)  # torch's tools expect only parameters there.
        return saved

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Load a state, without torch's rounding of it to each parameter's type."""
        super().load_state_dict(state_dict)
        indices = [index for group in state_dict["param_groups"] for index in group["params"]]
        for index, param in zip(indices, self._params, strict=True):
            for key, value in state_dict["state"].get(index, {}).items():
                self.state[param][key] = self._as_state(value, param)
        if shared := self._shared or self.param_groups[0].get("shared"):
            self._keep_shared(shared)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return super().__getstate__() | {name: vars(self)[name] for name in _PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_rule" in state:  # Pickled whole by ncpl 0.1.
            settings = Settings(state["_rule"].with_values(), StepOptions())
            state = state | {"_settings": settings, "_replicas": Replicas()}
            state |= {"_total_steps": None, "_warned": set()}
        super().__setstate__(state | {"_keys": [], "_waiting": []})
        self._kinds = {param: (param.dtype, param.device) for param in self._params}

    @property
    def _params(self) -> list[Tensor]:
        return [param for group in self.param_groups for param in group["params"]]

    @property
    def _shared(self) -> dict[str, Any]:
        shared: dict[str, Any] = vars(self)["state"].get("shared", {})
        return shared

    def _keep_shared(self, shared: dict[str, Any]) -> None:
        self.state["shared"] = self.param_groups[0]["shared"] = shared

    @torch.inference_mode(False)
    def _catch_up(self, final: bool = False) -> None:
        """Let the state follow the parameters as the loop has left them.

        Unless this is ``final``, the loop may change them further, and the next call redoes it.
        """
        self._is_behind = False
        kept = self.state
        for param in self._params:
            kind = param.dtype, param.device
            if (was := self._kinds.setdefault(param, kind)) != kind:
                self._kinds[param] = kind
                if param in kept:
                    kept[param] = cast(kept[param], was[0], param)
                for waiting in self._waiting:
                    if waiting.param is param:
                        waiting.state, waiting.given = cast(waiting.state, was[0], param), {}
        for waiting in self._waiting:
            if state := kept.get(waiting.param):
                kept[waiting.param] = waiting.applied_to(state)
        if final:
            self._waiting = []

    def _as_state(self, value: Any, param: Tensor) -> Any:
        if not isinstance(value, Tensor):
            return value
        value = value.to("cpu" if is_host_count(value) else param.device, copy=True)
        if value.is_complex():
            return working(value, self._settings.rule)
        is_count = not value.is_floating_point() or (value.dtype, value.ndim) == (torch.float64, 0)
        return value if is_count else value.to(working_dtype(param).to_real())
