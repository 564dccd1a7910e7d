"""The typed schemas behind conf/. Those of problems and rules are made from their own fields."""

import dataclasses
import functools
import importlib
import pkgutil
import typing
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Annotated, Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, DictConfig, OmegaConf

from ncpl import problems
from ncpl.config.hardware import Hardware, Whole
from ncpl.config.wandb import Wandb
from ncpl.optim import rules
from ncpl.optim.limits import Count, Limit, Positive, number, one_of, up_to
from ncpl.optim.options import StepOptions
from ncpl.problems import Problem

MOST_STEPS, MOST_TRIALS = 10**12, 1_000_000
_Length = Annotated[int, number(lambda v: 1 <= v <= MOST_STEPS, "a whole number from 1 to 10¹²")]
_Spacing = Limit(
    lambda v: v in (None, "epoch") or (type(v) is int and 1 <= v <= MOST_STEPS),
    "a number of steps from 1 to 10¹², or epoch",
)

_Keeping = Limit(lambda v: v == "auto" or type(v) is bool, "auto, true or false")


@dataclass
class Protocol:
    name: str = MISSING
    shared_batch: bool = MISSING
    presets: dict[str, Any] = field(default_factory=dict)


@dataclass
class Refine:
    seed: Whole = MISSING
    repeats: Count = MISSING
    ladder: list[float] | None = None
    held_out: str | None = None
    store_winners: bool = MISSING
    arena: int | None = None
    own_seeds: bool = False
    axis: Annotated[str, one_of("log", "linear")] = "log"


@dataclass
class Config:
    problem: Any = MISSING
    optimizer: Any = MISSING
    protocol: Protocol = field(default_factory=Protocol)
    hardware: Hardware = field(default_factory=Hardware)
    wandb: Wandb = field(default_factory=Wandb)
    experiment: Any = None
    seeds: list[int] = MISSING
    seed: Whole | None = None
    steps: _Length = MISSING
    gradient_calls: _Length | None = None
    epochs: Positive | None = None
    sampling: Annotated[str, one_of("shuffled", "stream", "replacement")] = "shuffled"
    rows: Count = MISSING
    eval_every: Annotated[Any, _Spacing] = None
    score_at: Annotated[str, one_of("tail", "best")] = "tail"
    timed: bool = False
    diverge_above: Positive = MISSING
    stationarity: bool = MISSING
    instance: Annotated[str, one_of("none", "shifted", "rotated")] = "none"
    search: Annotated[
        str, one_of("none", "grid", "unless_stated", "sobol", "refine", "halving")
    ] = MISSING
    trials: Annotated[int, up_to(MOST_TRIALS)] | None = None
    confirm: str | None = None
    refine: Refine = field(default_factory=Refine)
    store: str = MISSING
    recompute: bool = MISSING
    keep_state: Annotated[Any, _Keeping] = "auto"
    max_jobs: Count = MISSING
    config_dir: str | None = None


#: The keys of a problem's or an optimizer's config that are not its class's arguments.
OWN_KEYS: dict[str, dict[str, Any]] = {
    "problem": {"steps": int, "presets": dict[str, Any]},
    "optimizer": {"stepsizes": str, "grid": dict[str, Any], "space": dict[str, Any]},
}
#: Lets a YAML file set an option, or a field of that name, without giving either a value.
UNSET = "<default>"
_OWN_DEFAULTS = {"steps": 1000, "stepsizes": "given"}


@functools.cache
def register() -> None:
    """Tell Hydra of the schemas, and OmegaConf of ``${preset:key,fallback}``."""
    # Hydra would copy every schema for each composition, though it copies again those it loads.
    ConfigStore.__deepcopy__ = lambda self, memo: self  # type: ignore[attr-defined]
    ConfigStore.instance().store("Config", Config)
    for group, package, base in (("problem", problems, Problem), ("optimizer", rules, rules.Rule)):
        for cls in _subclasses(package, base):
            ConfigStore.instance().store(cls.__name__, _schema(group, cls))
    OmegaConf.register_new_resolver("preset", _preset, replace=True)


def _subclasses(package: ModuleType, base: type) -> Iterator[type]:
    """Yield the public subclasses that a package's files define."""
    for file in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for name, cls in vars(importlib.import_module(file.name)).items():
            if not isinstance(cls, type) or cls.__module__ != file.name:
                continue
            if issubclass(cls, base) and cls is not base and not name.startswith("_"):
                yield cls


def requires(key: str) -> bool:
    """Say whether a dotted key is one of those that every config has."""
    cls: Any = Config
    for part in key.split("."):
        hint = typing.get_type_hints(cls).get(part) if dataclasses.is_dataclass(cls) else None
        if hint is None:
            return False
        cls = next(filter(dataclasses.is_dataclass, typing.get_args(hint)), hint)
    return True


def _schema(group: str, cls: type) -> type:
    fields: list[Any] = [
        ("_target_", str, f"{cls.__module__}.{cls.__name__}"),
        ("name", str, MISSING),
        ("display", Any, field(default_factory=dict)),
    ]
    owners = [cls, StepOptions] if group == "optimizer" else [cls]
    for owner in owners:
        hints, taken = typing.get_type_hints(owner), {name for name, *_ in fields}
        for own in (own for own in dataclasses.fields(owner) if own.name not in taken):
            hint = hints[own.name]
            if owner is StepOptions and own.name in StepOptions.UNLISTED:
                fields.append((own.name, Any, UNSET))
            elif typing.get_origin(hint) is dict or dataclasses.is_dataclass(hint):
                fields.append((own.name, Any, field(default_factory=_open_table)))
            elif own.default is dataclasses.MISSING:
                fields.append((own.name, hint | None, None))
            else:
                fields.append((own.name, hint, own.default))
    for key, hint in OWN_KEYS[group].items():
        default = _OWN_DEFAULTS[key] if key in _OWN_DEFAULTS else field(default_factory=dict)
        fields.append((key, hint, default))
    return dataclasses.make_dataclass(f"{cls.__name__}Config", fields)


def _open_table() -> DictConfig:
    """Return a table that takes new keys without a ``+``. Its class checks them."""
    return DictConfig({}, flags={"struct": False})


def _preset(key: str, fallback: Any, *, _root_: DictConfig) -> Any:
    """Look in the protocol's presets for this problem, then in the problem's own."""
    problem, optimizer = _root_.problem, _root_.optimizer.get("name")
    for table in (_root_.protocol.presets.get(problem.get("name", "")), problem.get("presets")):
        for section in (table.get(optimizer or ""), table) if table else ():
            if section and key in section:
                return section[key]
    return fallback
