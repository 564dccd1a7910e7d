"""How a torch optimizer's state keeps up with what the user's loop does between two steps."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from ncpl.memory.internals import version_of
from ncpl.optim.driver.parameters import EXACT, like, with_lost_digits, working, working_dtype
from ncpl.optim.game import State, Update
from ncpl.optim.rules import Rule


@dataclass
class Waiting:
    """An update of one parameter's state that ``Game.afterwards`` has put off."""

    update: Update
    rule: Rule
    param: Tensor
    #: The state as the step left it, so that the update can be redone.
    state: State
    args: list[Any]
    #: The parameter, if the update was applied at once. It is redone only if the step ends there.
    seen: Tensor | None = None
    #: The entries that it last gave, and their versions.
    given: dict[str, tuple[Tensor, int]] = field(default_factory=dict)

    def applied_to(self, state: State) -> State:
        """Let a state follow the parameter as it is now, unless the user has set these entries."""
        if any(state.get(k) is not t or version_of(t) != v for k, (t, v) in self.given.items()):
            return state
        w = working(with_lost_digits(self.param.detach(), self.state.get(EXACT)), self.rule)
        changes = self.update(self.rule, w, self.state, *self.args)[1]
        self.given = {key: (tensor, version_of(tensor)) for key, tensor in changes.items()}
        return state | changes


def cast(state: State, was: torch.dtype, param: Tensor) -> State:
    """Return the state for a parameter's new type and device. It had the type ``was``."""
    old, new = torch.promote_types(was, torch.float32), working_dtype(param)
    types = {old: new, old.to_real(): new.to_real()}
    return {
        key: value.to(param.device, types.get(value.dtype, value.dtype))
        if isinstance(value, Tensor) and not is_host_count(value)
        else value
        for key, value in state.items()
        if key != EXACT or was == param.dtype
    }


def is_host_count(value: Tensor) -> bool:
    """Say whether a state entry is a whole number on the CPU, where it costs no wait to read."""
    return (value.dtype, value.ndim, value.device.type) == (torch.int64, 0, "cpu")


def restart_point(rule: Rule, player: str, param: Tensor, state: State) -> bool:
    """Put the rule's point at the parameter wherever the loop has changed that; say if it has."""
    key, point = f"{player}_left", rule.restarted_points[player]
    if key not in state or torch.equal(left := like(param, state[key]).to(param), param):
        return False
    now = working(param, rule)
    changed = (now != working(left, rule)) & ~now.isnan()
    state[point] = torch.where(changed, now, state[point])
    return bool(changed.any())
