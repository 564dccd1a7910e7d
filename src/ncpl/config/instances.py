"""The objects behind a config: a copy of its problem for each run, and what identifies them."""

import os
import sys
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from ncpl.config import targets
from ncpl.config.resolving import launched_from
from ncpl.engine.plain.seeding import default_dtype, drawing
from ncpl.errors import InputError, StoreError
from ncpl.memory.copies import duplicate
from ncpl.memory.snapshot import Snapshot
from ncpl.memory.values import set_generator_state
from ncpl.problems import Problem
from ncpl.problems.instances import instance_of
from ncpl.provenance import archive, installing, loadings
from ncpl.provenance.code import Subject
from ncpl.provenance.description import fingerprint
from ncpl.store.identity import flatten

_setting_globals: set[type] = set()


def subject(config: Mapping[str, Any], group: str) -> Subject:
    """Return the classes and objects that the problem's or the optimizer's config names."""
    own = config[group]
    classes = {own.get("_target_"): targets.find(config, group)} | targets.inner_classes(own)
    values = (
        v for value in flatten(own).values() for v in (value if type(value) is list else [value])
    )
    strings = tuple(value for value in values if isinstance(value, str))
    held = {text: targets.held(text, copied=False) for text in strings if targets.is_held(text)}
    return Subject(classes, held, strings, config["config_dir"])


def recipe(config: Mapping[str, Any]) -> loadings.Recipe:
    """Return how to build a config's problem."""

    def build() -> Problem:
        variables = Snapshot({}, [own.cls])
        first = _built(config)
        first = duplicate(first) or first  # A copy's large tensors can be shared with its copies.
        for entry in variables.entries.values():
            if entry.kind == "generator":  # So that each building draws what the first one did.
                set_generator_state(entry.value, entry.mark)
        if variables.changed():
            _setting_globals.add(own.cls)
        return typing.cast(Problem, first)

    own, arguments = subject(config, "problem"), targets.arguments(config, "problem")
    return loadings.Recipe(own, config["problem"], arguments, build, lambda: _facts(config))


def problem(config: Mapping[str, Any]) -> Problem:
    """Return a new copy of a config's problem.

    It is built again if it cannot be copied, as when it holds an iterator, or if building it sets a
    global, which another config's instance may have overwritten.
    """
    first = loadings.loaded(recipe(config))
    own: Problem | None = None if type(first) in _setting_globals else duplicate(first)
    return instance_of(_built(config) if own is None else own, config.get("instance", "none"))


def measure_of(problem: Any) -> dict[str, Any]:
    """Return how a problem, or its class, ranks its runs."""
    return {name: getattr(problem, name) for name in ("criterion", "higher_is_better", "log_score")}


def fresh(config: Mapping[str, Any], dtype: torch.dtype) -> Any:
    """Build a config's problem from its fields, with the generators seeded."""
    with drawing(0), default_dtype(dtype), launched_from(os.getcwd()):
        return targets.build(config, "problem")


def _built(config: Mapping[str, Any]) -> Any:
    """Build a config's problem, and give it what the object that it stands for has besides."""
    state = config["problem"].get(targets.STATE)
    own, marks, dtype = targets.held(state) if state else ({}, {}, torch.float64)
    cls = targets.find(config, "problem")
    thing: Any
    if marks is None:  # Its class has an __init__ that cannot be called again.
        thing, given = object.__new__(cls), targets.arguments(config, "problem")
        lost = [] if given.items() <= targets.plain_defaults(cls).items() else list(own)
    else:
        thing = fresh(config, dtype)
        lost = [
            name for name in own if marks[name] not in (None, fingerprint(vars(thing).get(name)))
        ]
    if lost:
        raise InputError(
            f"This override needs a new {cls.__name__}, which would lose the {lost[0]} that the "
            "given one has. Seed whatever __post_init__ draws, or give ncpl.run a list of objects, "
            "one for each value."
        )
    vars(thing).update(own)
    return thing


def adopt(config: Mapping[str, Any], group: str) -> None:
    """Take on the objects and the variables that an exported config folder holds."""
    folder, prefix = Path(config["config_dir"] or ""), f"{group}."
    if not (config["config_dir"] and (folder / (prefix + archive.MANIFEST)).is_file()):
        return
    try:
        code = archive.read(folder, str(folder), prefix)
    except StoreError as error:
        raise InputError(
            f"{error} To run the sources as they are now, delete {prefix}{archive.MANIFEST} there."
        ) from error
    if code.target == config[group].get("_target_"):
        sys.path[:0] = [str(folder / part) for part in ("", "problem", "optimizer")]
        installing.objects.update(installing.load_objects(code))
        installing.set_variables(code, subject(config, group), set())


def _facts(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return what jobs need to know of a problem, or nothing if it cannot be loaded."""
    try:
        own = problem({**config, "instance": "none"})
        constants = {name: float(value) for name, value in own.constants().items()}
    except InputError:
        raise
    except Exception:  # The job will fail with this traceback, and stop no other.
        return {}
    return {"measure": measure_of(own), "constants": constants}
