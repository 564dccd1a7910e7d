"""Rewrites Hydra's and OmegaConf's errors as one message with the key, the value and a remedy."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError

from ncpl.config.overrides import keys_set
from ncpl.errors import InputError
from ncpl.optim.limits import nearest
from ncpl.store.identity import flatten

_KINDS = {"Float": "a number", "Integer": "a whole number", "bool": "true or false"}


def composition(error: BaseException, overrides: Sequence[str]) -> InputError:
    """Explain an error raised while Hydra composed a config."""
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return _unknown_option(group, option, error.options, overrides)
    if any(re.match(r"seeds=[\d\[]", override) for override in overrides):
        return InputError("seeds names a list, as in seeds=five. For numbers, write seed=0,1,2.")
    if step := re.match(r"Could not override '(optimizer/[xy])'", str(error)):
        return InputError(f"{step[1]} chooses a player's step, so it needs optimizer=players.")
    parts = [str(e).strip().split("\n    full_key")[0] for e in (error, error.__cause__) if e]
    return InputError(" ".join(" ".join(filter(None, parts)).split()))


def _unknown_option(
    group: str, option: str, options: Sequence[str], overrides: Sequence[str]
) -> InputError:
    nearby = (Path().glob(f"{above}{group}/*.yaml") for above in ("", "*/", "*/*/"))
    if file := next((file for files in nearby for file in files if file.stem == option), None):
        folder = str(file.parents[len(Path(group).parts)])
        return InputError(
            f"{group}={option} is not an option, because ncpl has not been told to look at {file}. "
            f"Add --config-dir {shlex.quote(folder)}, or from Python config_dir={folder!r}."
        )
    if group == "seeds":
        hint = "For single seeds, write seed=... instead."
    elif any(override.startswith("hydra.searchpath=") for override in overrides):
        hint = f"The folder given by --config-dir has no {group}/{option}.yaml."
    else:
        hint = f"If it is your own, give --config-dir the folder that holds {group}/{option}.yaml."
    return InputError(
        f"{group}={option} is not an option{nearest(option, options)}. "
        f"Use one of {', '.join(options)}. {hint}"
    )


def refused(override: Override, error: Exception, config: DictConfig) -> InputError:
    """Explain why Hydra could not apply one override to a config."""
    cause = error.__cause__ or error
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        return unknown_key(override, config)
    if isinstance(cause, HydraException):
        return composition(error, [])
    return wrong_type(override, cause)


def unknown_key(override: Override, config: DictConfig) -> InputError:
    """Explain an override of a key that the config lacks."""
    key, raw = override.key_or_group, OmegaConf.to_container(config)
    assert isinstance(raw, dict)
    plain: dict[str, Any] = {str(name): value for name, value in raw.items()}
    keys = [
        k
        for k in flatten(plain)
        if not re.search(r"presets|\.grid|\.space|_target_|^experiment", k)
    ]
    key = min(keys_set(override) - flatten(plain).keys(), default=key)
    parent, _, leaf = key.rpartition(".")
    same_leaf = [k for k in keys if k.rpartition(".")[2] == leaf]
    hint = f" (did you mean {same_leaf[0]}?)" if same_leaf else nearest(key, [*keys, *plain])
    siblings = [k.rpartition(".")[2] for k in keys if k.rpartition(".")[0] == parent]
    node = plain[parent] if isinstance(plain.get(parent), dict) else {}
    owner = f"{parent}={node['name']}" if "name" in node else parent
    known = f"{owner} has {', '.join(siblings)}." if parent and siblings else "See --help."
    if not str(node.get("_target_", "ncpl.")).startswith("ncpl."):
        hint = hint if same_leaf or nearest(leaf, siblings) else ""
        known += f" If {leaf} is a field of your class, give it a value in the YAML file."
    return InputError(f"{override.input_line} names an unknown key{hint}. {known}")


def wrong_type(override: Override, error: BaseException) -> InputError:
    """Explain a value that the key's type refuses."""
    reason = str(error).splitlines()[0]
    line = (override.input_line or "").removeprefix("++")
    kind = next((words for name, words in _KINDS.items() if name in reason), None)
    return InputError(f"{line} is not allowed: {f'use {kind}' if kind else reason}.")


def decimal_comma(error: InputError, overrides: Sequence[str]) -> InputError:
    """Add a hint to an error that concerns a value such as ``0,1``."""
    for override in overrides:
        match = re.fullmatch(r"([\w.]+)=(\d+),(\d+)", override)
        if match and match[1] != "seed" and f"{match[1]}=" in str(error):
            return InputError(
                f"{error} A comma separates a sweep's values: if {override} is one number, "
                f"write {match[1]}={match[2]}.{match[3]}"
            )
    return error
