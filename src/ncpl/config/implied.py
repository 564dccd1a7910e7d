"""The keys that a stored run may lack, because they then have their class's default.

These are the arguments that a YAML file does not list, and those that ncpl's own classes have
gained since the first runs were stored. At its default, such a key is no part of a setting.
"""

import dataclasses
import functools
import inspect
from collections.abc import Collection
from typing import Any

from ncpl.config import targets
from ncpl.config.resolving import Config
from ncpl.config.schema import OWN_KEYS
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule

#: The fields that every stored run of a built-in class has. Adding a field needs no change here.
_ALWAYS_STORED = {
    "LinearWGAN": "batch_size lam real_std shared_noise",
    "NeuralWGAN": "batch_size lam real_std shared_noise hidden",
    "RobustRegression": "batch_size scale lam examples features data_seed offset_seed",
    "Quadratic": "sigma kappa",
    "RankDeficient": "sigma kappa",
    "Sine": "sigma",
    "RobustDigits": "hidden gamma robust attack_radius",
    "CancerAUC": "batch_size",
    "Rule": "output",
    "Alternating": "order",
    "AGDARule": "tau1 tau2 order",
    "AdamRule": "lr beta1 beta2 eps order",
    "CatalystAGDARule": "tau1 tau2 l mu beta max_inner",
    "CatalystEGRule": "tau1 tau2 l mu beta max_inner",
    "ExtraAdamRule": "lr beta1 beta2 eps",
    "ExtragradientRule": "tau1 tau2",
    "GDARule": "tau1 tau2 samples",
    "MultiGDARule": "tau1 tau2 y_steps",
    "OptimisticRule": "tau1 tau2",
    "SmoothedAGDARule": "tau1 tau2 order beta p",
    "SmoothedAdamRule": "lr beta1 beta2 eps order beta gamma",
    "TiAdaRule": "tau1 tau2 alpha beta v0",
}
#: The options to which the schema of a built-in rule gives a value.
_OPTIONS = {k: v for k, v in vars(StepOptions()).items() if k not in StepOptions.UNLISTED}
_BUILT_IN_RULES = f"{Rule.__module__.rpartition('.')[0]}."


def implied(cls: type, group: str, listed: Config) -> dict[str, dict[str, Any]]:
    """Return the defaults that a run may lack, by the start of the ``_target_`` they hold for."""
    own = {
        f"{group}.{key}": value
        for key, value in class_defaults(cls, group).items()
        if key not in listed or key in _gained(cls) or (_has_schema(listed) and key in _OPTIONS)
    }
    found = {str(listed.get("_target_")): own} if own else {}
    if cls.__module__.startswith(_BUILT_IN_RULES):
        found[_BUILT_IN_RULES] = {
            f"{group}.{k}": v for k, v in targets.option_defaults(cls).items()
        }
    return found


def keep_own_defaults(optimizer: Config, cls: type, overridden: Collection[str]) -> None:
    """Where a user's class has a field of a common name, undo the value of a built-in's schema."""
    if _has_schema(optimizer):
        for key in _OPTIONS.keys() - targets.option_defaults(cls).keys():
            if optimizer[key] == _OPTIONS[key] and f"optimizer.{key}" not in overridden:
                del optimizer[key]


def _has_schema(listed: Config) -> bool:
    return _OPTIONS.keys() <= listed.keys()


@functools.cache
def _gained(cls: type) -> frozenset[str]:
    """Name the fields that a class has from ncpl's own, and that older runs lack."""
    declarer = {name: base for base in cls.__mro__[::-1] for name in inspect.get_annotations(base)}
    built_in = [base for base in cls.__mro__ if base.__module__.startswith("ncpl.")]
    stored = {name for base in built_in for name in _ALWAYS_STORED.get(base.__name__, "").split()}
    fields = {field.name for field in dataclasses.fields(cls)}
    return frozenset(name for name in fields - stored if declarer.get(name) in built_in)


@functools.cache
def class_defaults(cls: type, group: str) -> dict[str, Any]:
    """Return the defaults of a class's keys that a YAML file could hold. Do not modify it."""
    taken = {"name", "display", *OWN_KEYS[group]}
    options = targets.option_defaults(cls) if group == "optimizer" else {}
    return options | {k: v for k, v in targets.plain_defaults(cls).items() if k not in taken}
