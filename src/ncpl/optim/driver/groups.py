"""How a torch optimizer's parameter groups stand for a rule's fields and its options."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ncpl.memory.values import same
from ncpl.optim.fields import parts_of, values_of
from ncpl.optim.limits import SettingError, check_limits, nearest
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule
from ncpl.optim.rules.base import stepsize_remedy

Params = Iterable[Tensor] | Iterable[tuple[str, Tensor]] | Iterable[dict[str, Any]]
Group = dict[str, Any]

#: What torch, its schedulers and Lightning's monitors keep in a group.
_BOOKKEEPING = {"params", "param_names", "player", "name", "lr", "swa_lr", "shared"} | {
    f"{kind}_{what}" for kind in ("initial", "max", "min", "base") for what in ("lr", "momentum")
}


def groups_of(params: Params, player: str) -> list[Group]:
    """Return one player's parameters as groups."""
    if isinstance(params, Tensor | torch.nn.Module | set):
        raise TypeError(
            f"{player}_params must list tensors in a fixed order, but it is a "
            f"{type(params).__name__}. Pass [tensor] or module.parameters()."
        )
    listed: list[Any] = list(params)
    if not listed:
        raise ValueError(f"{player}_params is empty. Each player needs at least one tensor.")
    groups = listed if isinstance(listed[0], dict) else [{"params": listed}]
    return [{**group, "player": player} for group in groups]


class Settings:
    """A rule and its options, and their values in each group. The rule's own names come first."""

    def __init__(self, rule: Rule, options: StepOptions) -> None:
        self.rule, self._options = rule, options
        values = values_of(rule).items()
        self._fields = {k: v for k, v in values if not k.endswith(("_iteration", "._target_"))}
        if self._shares_lr():
            del self._fields[str(rule.lr_y_field)]
        unused = {k for k in options.UNLISTED if getattr(options, k) == getattr(StepOptions, k)}
        self._option_names = [k for k in vars(options) if k not in unused | self._fields.keys()]

    def defaults(self) -> Group:
        """Return what every group starts with, other than its ``lr``."""
        defaults = {name: getattr(self._options, name) for name in self._option_names}
        defaults |= {k: v for k, v in self._fields.items() if k not in self.rule.stepsize_fields}
        if {"beta1", "beta2"} <= defaults.keys():  # Schedulers that cycle momentum look for this.
            defaults["betas"] = defaults.pop("beta1"), defaults.pop("beta2")
        return defaults

    def stepsize_field(self, player: str) -> str:
        """Name the field that a player's ``lr`` stands for."""
        return self.rule.stepsize_fields[player == "max"]

    def admit(self, group: Group) -> None:
        """Give a new group its ``lr`` and ``betas``, and check its values."""
        stepsize, defaults = self.stepsize_field(group["player"]), self.defaults()
        if group["player"] == "max" and self._shares_lr() and self.rule.lr_y_field in group:
            stepsize = str(self.rule.lr_y_field)
        if "lr" not in group:
            default = self._fields.get(stepsize, getattr(self.rule, stepsize, 0.0))
            group["lr"] = group.pop(stepsize, default)
        if "betas" in defaults:
            first, second = (defaults | group)["betas"]
            group["betas"] = group.pop("beta1", first), group.pop("beta2", second)
        own = set(self.rule.float_fields()) - set(self.rule.schedule_fields)
        own |= {"betas", *({"weight_decay", "ema_decay"} & set(self._option_names))}
        for name, value in defaults.items():
            if name not in own and not same(group.get(name, value), value):
                raise SettingError(name, group[name], "set it for the whole optimizer")
        if (checked := self.rule_for(group, {})) is not self.rule:
            for owner in (checked, *parts_of(checked).values()):
                check_limits(owner)
                owner.__post_init__()
        self.options(group).__post_init__()

    def complaints(self, group: Group) -> list[str]:
        """Return a line for each key of a group that has no effect."""
        known = self.defaults().keys()
        lines = [
            f"The parameter group's key {key!r} has no effect on {type(self.rule).__name__}"
            f"{nearest(key, [*known, 'lr'])}. Remove it; the stepsize goes under 'lr'."
            for key in group.keys() - known - _BOOKKEEPING
        ]
        if not self.rule.has_stepsizes() and (group["lr"] or "initial_lr" in group):
            lines.append(f"'lr' and its schedulers have no effect. {stepsize_remedy(self.rule)}")
        return lines

    def rule_for(self, group: Group, stepsizes: dict[str, float]) -> Rule:
        """Return the rule of a group. ``stepsizes`` gives those of both players, by field."""
        changes = self._changes(group, stepsizes)
        return self.rule.with_values(**changes) if changes else self.rule

    def options(self, group: Group) -> StepOptions:
        """Return the options of a group."""
        usual = vars(self._options)
        changes = {k: group[k] for k in self._option_names if k in group and group[k] != usual[k]}
        return self._options.with_values(**changes) if changes else self._options

    def _shares_lr(self) -> bool:
        return getattr(self.rule, self.rule.lr_y_field or "", 0) is None

    def _changes(self, group: Group, stepsizes: dict[str, float]) -> dict[str, Any]:
        values = {name: group[name] for name in self._fields if name in group}
        if "betas" in group and "beta1" in self._fields:
            values["beta1"], values["beta2"] = group["betas"]
        if self.rule.has_stepsizes():
            values |= stepsizes | {self.stepsize_field(group["player"]): float(group["lr"])}
        return {k: v for k, v in values.items() if not same(v, self._fields.get(k))}
