"""Finds the class behind a problem's or an optimizer's config, and builds it."""

import contextlib
import copy
import dataclasses
import functools
import inspect
import pkgutil
import re
import sys
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ncpl.config.schema import OWN_KEYS
from ncpl.engine.errors import place_of
from ncpl.engine.plain.seeding import drawing, stream
from ncpl.errors import InputError
from ncpl.optim.limits import SettingError, nearest
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule
from ncpl.optim.steps import Step
from ncpl.problems import Problem
from ncpl.provenance import installing, watcher

BASES = {
    "problem": (Problem, "ncpl.problems.Problem"),
    "optimizer": (Rule, "ncpl.optim.rules.Rule"),
}
#: The key for what a problem that was given as an object holds beside its fields.
STATE = "_state_"
_STEP = Step, "ncpl.optim.steps.Step"
_FOLDERS = ("optimizer", "problem", "", "optimizer/x", "optimizer/y")

_hints, _signature = functools.cache(typing.get_type_hints), functools.cache(inspect.signature)


def find(config: Mapping[str, Any], group: str) -> type:
    """Import the class that ``config[group]`` names. A user's folder is searched first."""
    target = config[group].get("_target_")
    if target is None:
        raise InputError(
            f"The {group}'s YAML file names no class. Add the line _target_: my_file.MyClass"
        )
    if not isinstance(target, str) or "." not in target:
        raise InputError(
            f"{group}._target_={target} names no class. Write _target_: my_file.MyClass"
        )
    module, _, name = target.rpartition(".")
    if target in installing.objects:
        return typing.cast(type, installing.objects[target])
    if config["config_dir"]:
        folders = [Path(config["config_dir"], part) for part in _FOLDERS]
        sys.path[:0] = [str(folder) for folder in folders if str(folder) not in sys.path]
    try:
        loaded = watcher.load(module)
    except Exception as error:
        raise InputError(
            f"{group}._target_={target} cannot be imported: {describe(error)}. "
            f"It needs a working {module}.py in the folder given by --config-dir."
        ) from error
    cls, (base, base_name) = getattr(loaded, name, None), BASES.get(group, _STEP)
    if cls is None:
        raise InputError(
            f"{group}._target_={target}: {getattr(loaded, '__file__', module)} has no {name}"
            f"{nearest(name, dir(loaded))}."
        )
    if not (isinstance(cls, type) and issubclass(cls, base)):
        advice = (
            f" For a torch optimizer, replace that line with three: defaults: [torch_optim, _self_]"
            f", x: {{_target_: {target}}} and y: {{_target_: {target}}}."
        )
        is_torchs = hasattr(cls, "add_param_group") and group == "optimizer"
        raise InputError(
            f"{group}._target_={target} must be a subclass of {base_name}.{advice * is_torchs}"
        )
    return cls


def inner_classes(section: Mapping[str, Any]) -> dict[str, type]:
    """Return the classes that the tables within a section name, other than torch's own."""
    found = {}
    for table in section.values():
        if isinstance(table, dict) and "_target_" in table:
            with contextlib.suppress(Exception):  # Whatever builds it will name the fault.
                name = table["_target_"]
                found[name] = installing.objects.get(name) or pkgutil.resolve_name(name)
    return {
        name: cls
        for name, cls in found.items()
        if isinstance(cls, type) and not cls.__module__.startswith("torch.")
    }


def has_display(config: Mapping[str, Any], group: str) -> bool:
    """Say whether there is a ``display`` key for the report, rather than for the class itself."""
    if "display" not in config[group]:
        return False
    parameter = _signature(find(config, group)).parameters.get("display")
    if parameter is None:
        return True
    # A table that a YAML file inherits from a built-in one is not meant for a flag or a number.
    scalar = isinstance(parameter.default, bool | int | float | str)
    return scalar and isinstance(config[group]["display"], dict)


def has_space(config: Mapping[str, Any], group: str) -> bool:
    """Say whether there is a ``space`` key for a search, rather than for the class itself."""
    if group != "optimizer" or "space" not in config[group]:
        return False
    is_table = isinstance(config[group]["space"], dict)
    return is_table or "space" not in _signature(find(config, group)).parameters


def arguments(config: Mapping[str, Any], group: str) -> dict[str, Any]:
    """Return the class's arguments, with 1 and 1.0 converted to the type that it declares."""
    own = {"_target_", STATE, "name", *OWN_KEYS.get(group, ())}
    if has_display(config, group):
        own.add("display")
    if not has_space(config, group):
        own.discard("space")
    if group == "optimizer":
        own.update(option_defaults(find(config, group)))
    hints = _hints(find(config, group))
    given = {key: value for key, value in config[group].items() if key not in own}
    values = {k: _as_declared(f"{group}.{k}", value, hints.get(k)) for k, value in given.items()}
    for key, (inner, name) in _steps(config, group).items():
        defaults = plain_defaults(find(inner, name))
        values[key] = defaults | inner[name] | arguments(inner, name)
    return values


def _steps(config: Mapping[str, Any], group: str) -> dict[str, tuple[Mapping[str, Any], str]]:
    """For each table that stands for a player's step, give a config and its group there."""
    hints = _hints(find(config, group))
    return {
        key: ({**config, f"{group}.{key}": table}, f"{group}.{key}")
        for key, table in config[group].items()
        if hints.get(key) is Step and isinstance(table, dict)
    }


@functools.cache
def plain_defaults(cls: type) -> dict[str, Any]:
    """Return the defaults of a class's arguments that a YAML file could hold. Do not modify it."""
    parameters = _signature(cls).parameters.items()
    return {k: own.default for k, own in parameters if _survives_yaml(cls, k, own.default)}


@functools.cache
def option_defaults(rule: type) -> dict[str, Any]:
    """Return the options that a rule leaves to ncpl: those whose names it does not use."""
    own = _signature(rule).parameters
    return {name: value for name, value in vars(StepOptions()).items() if name not in own}


def options(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of these options, converted and checked."""
    optimizer, hints = config["optimizer"], _hints(StepOptions)
    values = {
        name: _as_declared(f"optimizer.{name}", optimizer.get(name, default), hints[name])
        for name, default in option_defaults(find(config, "optimizer")).items()
    }
    try:
        milestones = StepOptions(**values).milestones
    except SettingError as error:
        raise InputError(f"optimizer.{error}") from error
    if milestones and 1 <= max(milestones) <= (epochs := config.get("epochs") or 0):
        shares = ",".join(
            f"{milestone / epochs:.6g}" for milestone in milestones if milestone < epochs
        )
        raise InputError(
            f"optimizer.milestones={milestones} counts steps, but looks like epochs. For those "
            f"epochs of {epochs}, give shares of the run: 'optimizer.milestones=[{shares}]'."
        )
    return values


def _survives_yaml(cls: type, name: str, value: Any) -> bool:
    """Say whether an argument's value is a plain one, which a config would hand back unchanged."""
    if type(value) not in (type(None), bool, int, float, str):
        return False
    try:
        return bool(_as_declared(name, value, _hints(cls).get(name)) == value)
    except InputError:
        return False


def _as_declared(key: str, value: Any, hint: Any) -> Any:
    """Convert a number, which a user's YAML file may also hold in quotes."""
    kind = next((kind for kind in (float, int) if hint in (kind, kind | None)), None)
    if kind is None or value is None or type(value) is kind or is_held(value):
        return value
    with contextlib.suppress(TypeError, ValueError):
        if kind is float or float(value).is_integer():
            return kind(float(value))
    wanted = "a number" if kind is float else "a whole number"
    raise InputError(f"{key}={value} is not allowed: use {wanted}.")


def build(config: Mapping[str, Any], group: str) -> Any:
    """Return the problem or the rule of a config."""
    cls, given = find(config, group), arguments(config, group)
    given |= {key: build(*step) for key, step in _steps(config, group).items()}
    given |= {key: held(value) for key, value in given.items() if is_held(value)}
    signature = _signature(cls)
    try:
        signature.bind(**given)
    except TypeError as error:
        known = signature.parameters
        unknown = [
            f"{group}.{key}={given[key]}{nearest(key, known)}" for key in given if key not in known
        ]
        fault = f"does not take {', '.join(unknown)}" if unknown else f"is {error}"
        undecorated = "__dataclass_fields__" not in vars(cls) and dataclasses.is_dataclass(cls)
        remedy = (
            "Put @dataclass on the class" if undecorated else "Match its YAML file to its fields"
        )
        raise InputError(f"{cls.__name__} {fault}. {remedy}.") from error
    try:
        if group == "problem" or cls.__module__.startswith("ncpl."):
            return cls(**given)
        with drawing(stream(config["seed"], "rule")):
            return cls(**given)
    except SettingError as error:
        raise InputError(f"{group}.{error}") from error
    except ImportError as error:
        raise InputError(f"{group}={config[group]['name']} cannot be loaded. {error}") from error


def is_held(value: Any) -> bool:
    """Say whether a config's value stands for an object that a config cannot hold."""
    return isinstance(value, str) and bool(re.fullmatch(r"<.* #[0-9a-f]{16}>", value))


def held(text: str, copied: bool = True) -> Any:
    """Return that object, as a copy where there can be one."""
    if text not in installing.objects:
        raise InputError(f"{text} stands for an object. Give its owner to ncpl.run again.")
    with contextlib.suppress(Exception):
        if copied:
            return copy.deepcopy(installing.objects[text])
    return installing.objects[text]


def describe(error: BaseException) -> str:
    """Return an error on one line, with the last place in the user's own code that it passed."""
    lines = str(error).strip().splitlines()
    notes = "".join(f". {note}" for note in getattr(error, "__notes__", ()) if "\n" not in note)
    return f"{type(error).__name__}: {lines[0] if lines else ''}{place_of(error)}{notes}"
