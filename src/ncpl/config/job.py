"""A job: one run's final, checked config, and its identity."""

import functools
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from ncpl.config import implied, instances, lengths, targets
from ncpl.config.composer import Config
from ncpl.config.overrides import keys_set, parse
from ncpl.config.validation import check_settings
from ncpl.display import Display, checked
from ncpl.engine import Batch
from ncpl.engine.checks.contract import check_methods
from ncpl.engine.errors import ProblemError
from ncpl.engine.pace import Pace, pace_of
from ncpl.errors import InputError
from ncpl.optim import theory
from ncpl.optim.limits import SettingError
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule
from ncpl.provenance.manifest import Manifest, Survey
from ncpl.store import Store
from ncpl.store.identity import digest, flatten, settings_of, without
from ncpl.store.scoring import Measure

_SWEEP_KEYS = ("experiment", "seeds", "search", "trials", "confirm", "refine", "max_jobs")
_CLASSES = ("problem", "optimizer")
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
    #: Shared by the jobs that differ only in their length.
    lineage: str
    display: dict[str, Display] = field(default_factory=dict)
    higher_is_better: bool = False
    log_score: bool = True
    implied: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Its code and data, of which ``code`` has the digests.
    manifest: Manifest = field(kw_only=True)

    @property
    def store(self) -> str:
        return str(self.config["store"])

    @property
    def name(self) -> str:
        return _name(self.config)

    @property
    def measure(self) -> Measure:
        score_at = self.config["score_at"]
        return Measure(self.criterion, self.higher_is_better, self.log_score, score_at)

    def checking_code(self) -> AbstractContextManager[None]:
        """Return a context to train in, which refuses any code that the id does not stand for."""
        return self.manifest.running(functools.partial(instances.subject, self.config))

    def note_data(self) -> None:
        """Tell the store which files the problem has read so far, as a checkpoint needs."""
        self.manifest.note(instances.recipe(self.config), Store(self.store))

    def record(self, status: str) -> dict[str, Any]:
        """Return the job's share of a run's record. Call it in the process that trained.

        Raises if the run saw data that have changed since, unless it has failed anyway.
        """
        fields = without(vars(self), "manifest", "lineage") | {"status": status}
        try:
            recipe = instances.recipe(self.config)
            return fields | self.manifest.record(recipe, Store(self.store), status != "failed")
        except InputError:
            if status != "failed":
                raise
            return fields


def batch_of(configs: Sequence[Config], vectorise: bool = True, device: str | None = None) -> Batch:
    """Return the engine's input for configs that differ only in seed and float hyperparameters."""
    first, hardware = configs[0], configs[0]["hardware"]
    backend = hardware.get("backend", "auto")  # Older stored runs have no such key.
    compiles = {"true": True, "false": False}.get(hardware["compile"].lower())
    return Batch(
        make_problem=functools.partial(instances.problem, first),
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
        compile=compiles if backend == "auto" else True,
        backend=backend,
        options=[StepOptions(**targets.options(config)) for config in configs],
        budget=first["gradient_calls"],
        every=lengths.row_spacing(first),
        stream=tuple(first.get("pace", {}).get("stream", ())),
        replacement=first.get("sampling") == "replacement",
        timed=first.get("timed", False),
        keeps_best=first.get("score_at") == "best",
    )


def is_stated(config: Config) -> bool:
    """Say whether the protocol states hyperparameters for this problem and method."""
    presets = config["protocol"]["presets"].get(config["problem"].get("name"), {})
    return config["optimizer"].get("name") in presets


class JobMaker:
    """Makes jobs, and does the work that they share only once. A relative store lies in ``cwd``."""

    def __init__(self, cwd: str = ".") -> None:
        self._cwd = cwd
        self.survey = Survey()
        self._adopted: set[str] = set()

    @property
    def notices(self) -> list[str]:
        """What the user should know of these jobs."""
        return list(self.survey.notices)

    def make(self, composed: Config, defaults: Config, overrides: Sequence[str]) -> Job:
        """Check a composed config and finish it. ``defaults`` is the same with no value changed."""
        check_settings(composed)
        config, base = _trimmed(composed), _trimmed(defaults)
        config["store"] = str(Path(self._cwd, Path(config["store"]).expanduser()).absolute())
        for group in _CLASSES:
            if (
                name := f"{group} {config['config_dir']} {config[group].get('_target_')}"
            ) not in self._adopted:
                self._adopted.add(name)
                instances.adopt(config, group)
        display = {group: _take_display(config, group) for group in _CLASSES}
        if targets.has_space(config, "optimizer"):
            del config["optimizer"]["space"]
        classes = {group: targets.find(config, group) for group in _CLASSES}
        for group, cls in classes.items():
            _check_reserved(composed[group], group, cls)
        optimizer = config["optimizer"]
        from_problem = [key for key in ("l", "mu") if optimizer.get(key, 0) is None]
        overridden = {key for override in overrides for key in keys_set(parse(override))}
        may_lack = _fill_defaults(config, base, classes, overridden)
        departures = _departures(config, base)

        config["problem"] |= targets.arguments(config, "problem")
        manifest = self._manifest(config)
        code, edition = manifest.versions, manifest.edition
        constants = edition.facts.get("constants", {})
        optimizer |= {key: constants[key] for key in from_problem if key in constants}
        is_counted = lengths.needs_pace(config) and edition.facts
        lengths.settle(
            config, _pace(config, code, edition.facts) if is_counted else None, overridden
        )
        if optimizer["stepsizes"] != "given":
            optimizer |= _from_theorem(config, classes["optimizer"], constants, departures)
        manifest = manifest.with_method(
            classes["optimizer"], lambda: _check_stepsizes(targets.build(config, "optimizer"))
        )
        code = manifest.versions
        optimizer |= targets.arguments(config, "optimizer") | targets.options(config)

        general = without(settings_of(config), "problem")
        origin = [code, edition.problem, edition.salt]
        return Job(
            id=digest([general, *origin]),
            lineage=digest([without(general, "steps", "budget"), *origin]),
            config=config,
            overrides=tuple(overrides),
            code=code,
            departures=departures,
            stated=is_stated(composed),
            cell=_cell(optimizer, defaults["optimizer"].get("grid") or {}, departures),
            display=display,
            implied=may_lack,
            manifest=manifest,
            **(edition.facts.get("measure") or instances.measure_of(classes["problem"])),
        )

    def _manifest(self, config: Config) -> Manifest:
        try:
            check_methods(targets.find(config, "problem"))
            problem, method = instances.recipe(config), instances.subject(config, "optimizer")
            return self.survey.manifest(
                problem, method, Store(config["store"]), config["recompute"]
            )
        except ProblemError as error:
            raise InputError(f"problem={config['problem']['name']}: {error}") from error


def _name(config: Config) -> str:
    return f"{config['problem']['name']} with {config['optimizer']['name']}"


def _fill_defaults(
    config: Config, base: Config, classes: dict[str, type], overridden: set[str]
) -> dict[str, dict[str, Any]]:
    """Give both configs their classes' defaults, and return those that a stored run may lack."""
    may_lack: dict[str, dict[str, Any]] = {}
    for group, cls in classes.items():
        may_lack |= implied.implied(
            cls, group, base[group] | {"_target_": config[group]["_target_"]}
        )
    for own, given in ((config, overridden), (base, set())):
        implied.keep_own_defaults(own["optimizer"], classes["optimizer"], given)
        for group, cls in classes.items():
            for key, value in implied.class_defaults(cls, group).items():
                own[group].setdefault(key, value)
    return may_lack


def _departures(config: Config, base: Config) -> dict[str, Any]:
    ours, theirs = (flatten({group: own[group] for group in _TABLES}) for own in (config, base))
    return {key: value for key, value in ours.items() if key not in theirs or value != theirs[key]}


def _pace(config: Config, code: dict[str, str], facts: dict[str, Any]) -> Pace | None:
    """Count what a step costs. The store keeps the count, since it needs the problem."""
    optimizer = config["optimizer"]
    if optimizer["_target_"].startswith("ncpl."):  # What ours ask for depends on no real number.
        optimizer = {key: value for key, value in optimizer.items() if type(value) is not float}
    key = "pace " + digest([optimizer, config["protocol"]["shared_batch"], code])
    if key not in facts:
        try:
            facts[key] = list(pace_of(batch_of([config], device="cpu")))
        except ProblemError as error:
            raise InputError(f"{_name(config)}: {error}") from error
        except InputError:
            raise
        except Exception:  # The job will fail with this traceback, and stop no other.
            return None
    return Pace(*facts[key])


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


def _check_reserved(written: Config, group: str, cls: type) -> None:
    """Raise if a class would keep its default for a key that ncpl takes for itself."""
    fields = getattr(cls, "__dataclass_fields__", {})
    for key in fields.keys() & written.keys() & set(_TABLES[group]):
        if written[key] != fields[key].default:
            raise InputError(
                f"{group}.{key} is a key of ncpl's own, so it does not reach the field {key} of "
                f"{cls.__name__}. Give that field another name."
            )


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
    optimizer, grid = flatten(optimizer), flatten(grid)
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
            "give. Use a quadratic or sine, or define constants()."
        )
    try:
        given = [constants[name] for name in ("l", "mu", "sigma", "delta")]
        values = theory.STEPSIZES[rule](*given, config["steps"])
    except SettingError as error:
        raise InputError(f"{choice}: problem.{error}") from error
    if clash := [key for key in values if f"optimizer.{key}" in departures]:
        raise InputError(f"{choice} sets optimizer.{clash[0]} itself. Drop one of the two.")
    return values
