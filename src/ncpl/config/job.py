"""A job: one run's final, checked config, and its identity."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from ncpl.config import targets
from ncpl.config.checks import check_settings
from ncpl.config.composer import Config
from ncpl.display import Display, checked
from ncpl.engine import Batch
from ncpl.engine.check import check_methods
from ncpl.engine.game import cost
from ncpl.engine.layout import ProblemError
from ncpl.engine.model import Model
from ncpl.engine.seeding import drawing
from ncpl.errors import InputError
from ncpl.optim import theory
from ncpl.optim.limits import SettingError
from ncpl.optim.rules import Rule
from ncpl.problems import Problem
from ncpl.store import fingerprint
from ncpl.store.identity import digest, flatten, settings_of

_SWEEP_KEYS = ("experiment", "seeds", "search", "confirm", "max_jobs")
_TABLES = {"problem": ("steps", "presets"), "optimizer": ("grid",), "protocol": ("presets",)}


@dataclass(frozen=True)
class Job:
    """One run to compute. ``Run`` describes the fields that it shares."""

    id: str
    config: Config
    overrides: tuple[str, ...]
    code: dict[str, str]
    criterion: str
    departures: dict[str, Any]
    stated: bool
    cell: dict[str, Any]
    display: dict[str, Display] = field(default_factory=dict)

    @property
    def store(self) -> str:
        return str(self.config["store"])

    @property
    def name(self) -> str:
        return f"{self.config['problem']['name']} with {self.config['optimizer']['name']}"


def batch_of(configs: Sequence[Config], vectorise: bool = True, device: str | None = None) -> Batch:
    """Return the engine's input for configs that differ only in seed and float hyperparameters."""
    first, hardware = configs[0], configs[0]["hardware"]
    return Batch(
        make_problem=functools.partial(targets.build, first, "problem"),
        rules=[targets.build(config, "optimizer") for config in configs],
        seeds=[config["seed"] for config in configs],
        steps=first["steps"],
        rows=first["rows"],
        shared_batch=first["protocol"]["shared_batch"],
        diverge_above=first["diverge_above"],
        stationarity=first["stationarity"],
        dtype=getattr(torch, hardware["precision"]),
        device=device or hardware["device"],
        vectorise=vectorise,
        compile={"true": True, "false": False}.get(hardware["compile"].lower()),
    )


def is_stated(config: Config) -> bool:
    """Say whether the protocol states hyperparameters for this problem and method."""
    presets = config["protocol"]["presets"].get(config["problem"].get("name"), {})
    return config["optimizer"].get("name") in presets


class JobMaker:
    """Makes jobs, and does the work that they share only once."""

    def __init__(self) -> None:
        self._problems: dict[str, Problem | None] = {}
        self._calls: dict[str, int] = {}
        self._code = functools.cache(fingerprint.of_class)
        self._engine = fingerprint.of_engine()

    def make(self, composed: Config, defaults: Config, overrides: Sequence[str]) -> Job:
        """Check a composed config and finish it. ``defaults`` is the same with no value changed."""
        check_settings(composed)
        config, base = _trimmed(composed), flatten(_trimmed(defaults))
        display = {group: _take_display(config, group) for group in ("problem", "optimizer")}
        departures = {
            key: value
            for key, value in flatten({group: config[group] for group in _TABLES}).items()
            if key not in base or value != base[key]
        }
        config["store"] = str(Path(config["store"]).expanduser().absolute())
        classes = {group: targets.find(config, group) for group in ("problem", "optimizer")}
        problem = self._problem(config)
        constants = problem.constants() if problem else {}
        optimizer = config["optimizer"]
        for key in {"l", "mu"} & constants.keys():
            if optimizer.get(key, 0) is None:
                optimizer[key] = constants[key]
        if config["gradient_calls"] and problem:
            config["steps"] = max(1, config["gradient_calls"] // self._calls_per_step(config))
        if optimizer["stepsizes"] != "given":
            optimizer |= _from_theorem(config, classes["optimizer"], constants, departures)
        _check_stepsizes(targets.build(config, "optimizer"))
        for group in classes:
            config[group] |= targets.arguments(config, group)

        code = {"engine": self._engine} | {g: self._code(cls) for g, cls in classes.items()}
        return Job(
            id=digest([settings_of(config), code]),
            config=config,
            overrides=tuple(overrides),
            code=code,
            criterion=getattr(problem or classes["problem"], "criterion", ""),
            departures=departures,
            stated=is_stated(composed),
            cell=_cell(optimizer, defaults["optimizer"].get("grid", {}), departures),
            display=display,
        )

    def _problem(self, config: Config) -> Problem | None:
        key = digest(config["problem"])
        if key not in self._problems:
            if len(self._problems) > 16:  # Each may hold a data set.
                self._problems.clear()
            try:
                check_methods(targets.find(config, "problem"))
                with drawing(0):
                    self._problems[key] = targets.build(config, "problem")
            except ProblemError as error:
                raise InputError(f"problem={config['problem']['name']}: {error}") from error
            except InputError:
                raise
            except Exception:  # The job will fail with this traceback, and stop no other.
                self._problems[key] = None
        return self._problems[key]

    def _calls_per_step(self, config: Config) -> int:
        key = digest([config["problem"], config["optimizer"]])
        if key not in self._calls:
            batch = batch_of([config], device="cpu")
            self._calls[key] = cost(batch.rules[0], Model(batch), batch.shared_batch)[0]
        return self._calls[key]


def _trimmed(composed: Config) -> Config:
    """Return a copy without what only the sweep needs, and with the optional keys filled in."""
    config = {key: value for key, value in composed.items() if key not in _SWEEP_KEYS}
    if config["seed"] is None:
        config["seed"] = composed["seeds"][0]
    for group, tables in _TABLES.items():
        if not isinstance(config[group], dict):
            raise InputError(
                f"The {group}'s YAML file must hold keys and values, such as _target_."
            )
        config[group] = {key: value for key, value in config[group].items() if key not in tables}
        config[group].setdefault("name", str(config[group].get("_target_")).rpartition(".")[2])
    config["optimizer"].setdefault("stepsizes", "given")
    return config


def _take_display(config: Config, group: str) -> Display:
    """Take ``display`` out of the config, and so out of the run's identity."""
    if not targets.has_display(config, group):
        return {}
    return checked(group, config[group].pop("display"))


def _check_stepsizes(rule: Rule) -> None:
    """Cover a user's rule too, whose fields may carry no limits."""
    for name in rule.stepsize_fields:
        if isinstance(value := getattr(rule, name, None), float) and not 0 < value < math.inf:
            raise InputError(
                f"optimizer.{name}={value} is not allowed: use a finite number above 0."
            )


def _cell(optimizer: Config, grid: dict[str, Any], departures: dict[str, Any]) -> dict[str, Any]:
    on_axes = all(isinstance(vs, list) and optimizer.get(key) in vs for key, vs in grid.items())
    if not on_axes or departures.keys() - {f"optimizer.{key}" for key in grid}:
        return {}
    return {key: optimizer[key] for key in grid}


def _from_theorem(
    config: Config, rule: type, constants: dict[str, float], departures: dict[str, Any]
) -> dict[str, float]:
    choice = f"optimizer.stepsizes={config['optimizer']['stepsizes']}"
    if config["optimizer"]["stepsizes"] != "theorem":
        raise InputError(f"{choice} is not allowed: use given or theorem.")
    if rule not in theory.STEPSIZES:
        raise InputError(
            f"{choice} has no theorem for {config['optimizer']['name']}. Use it with agda, "
            "smoothed_agda, gda, stoc_gda, catalyst_agda or catalyst_eg."
        )
    if not {"l", "mu", "sigma", "delta"} <= constants.keys():
        raise InputError(
            f"{choice} needs l, mu, sigma and delta, which {config['problem']['name']} does not "
            "give. Use quadratic, rank_deficient or sine, or define constants()."
        )
    try:
        given = [constants[name] for name in ("l", "mu", "sigma", "delta")]
        values = theory.STEPSIZES[rule](*given, config["steps"])
    except SettingError as error:
        raise InputError(f"{choice}: problem.{error}") from error
    if clash := [key for key in values if f"optimizer.{key}" in departures]:
        raise InputError(f"{choice} sets optimizer.{clash[0]} itself. Drop one of the two.")
    return values
