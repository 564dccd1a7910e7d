"""Composes job configs as Hydra does, but calls Hydra once for each choice of groups only."""

import copy
import itertools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException

from ncpl.config import hydra_errors, resolving, schema
from ncpl.config.overrides import parse, spell
from ncpl.config.resolving import (
    Config,
    as_job,
    interpolations,
    launched_from,
)
from ncpl.display import CONF
from ncpl.errors import InputError
from ncpl.store.identity import flatten

__all__ = ["CONF", "GROUPS", "Composer", "Config", "resolve"]

GROUPS = ("problem", "optimizer", "protocol", "seeds", "hardware", "experiment")
#: The groups that choose a run's defaults.
_OF_DEFAULTS = ("problem", "optimizer", "optimizer/x", "optimizer/y", "protocol")
_ERRORS = (HydraException, OmegaConfBaseException, ValueError, TypeError, AssertionError)
_MOST_CACHED = 4096
_PER_JOB = re.compile(r"hydra:(?!runtime\.cwd\})")

Words = tuple[str, ...]

_initialize_sources = ConfigRepository.initialize_sources


def _users_folder_first(self: ConfigRepository, config_search_path: Any) -> None:
    """Hydra searches an added folder last, where a user's file would lose to one of ours."""
    _initialize_sources(self, config_search_path)
    self.sources.sort(key=lambda source: source.scheme() != "ncpl")


ConfigRepository.initialize_sources = _users_folder_first  # type: ignore[method-assign]


@dataclass
class _Draft:
    """A config in which every job that uses it overwrites the same keys with plain values."""

    config: DictConfig
    reads_seed: bool
    #: The keys whose values come from ``${hydra:...}``, and so may differ for every job.
    reads_hydra: list[str]


class Composer:
    """Turns lists of overrides into plain, resolved configs."""

    def __init__(
        self, hydra_overrides: Sequence[str] = (), path: str | Path = CONF, name: str = "config"
    ) -> None:
        schema.register()
        setup_globals()
        self.loader = ConfigLoaderImpl(create_config_search_path(str(path)))
        self._name = name
        #: The folder that the command was given in.
        self.cwd = os.getcwd()
        self._hydra = [o for o in hydra_overrides if parse(o).is_hydra_override()]
        self._search = [o for o in self._hydra if o.startswith("hydra.searchpath=")]
        self._groups = self.loader._parse_overrides_and_create_caching_repo(name, self._search)[1]
        self._is_group: dict[str, bool] = {}
        #: Shared by all jobs, so that ``${now:...}`` is one moment.
        self._resolver_cache: dict[str, Any] = defaultdict(dict)
        self._bases: dict[Words, DictConfig] = {}
        self._drafts: dict[tuple[Words, Words], _Draft] = {}
        self._resolved: dict[Words, Config] = {}
        self._sketches: dict[Words, Config] = {}

    @classmethod
    def like(cls, hydra: DictConfig) -> "Composer":
        """Return a composer with the search path and the clock of a running Hydra application."""
        path = next(s.path for s in hydra.runtime.config_sources if s.provider == "main")
        composer = cls(list(hydra.overrides.hydra), path, hydra.job.config_name)
        composer._resolver_cache = hydra._get_root()._metadata.resolver_cache
        composer.cwd = hydra.runtime.cwd
        return composer

    def chooses(self, override: Override) -> bool:
        """Say whether an override chooses among a group's files. A dict sets values instead."""
        key = override.key_or_group
        if key not in self._is_group:
            self._is_group[key] = self._groups.group_exists(key)
        return self._is_group[key] and not isinstance(override.value(), dict)

    def options(self, group: str) -> list[str]:
        """Return the names of a group's files."""
        return self._groups.get_group_options(group, ObjectType.CONFIG)

    def compose(self, overrides: Sequence[str], number: int = 0) -> Config:
        """Return what Hydra would compose for the job of this number, resolved. Do not modify it.

        Hydra's own node is left out.
        """
        fixed, plain = self._split(overrides)
        draft = self._draft(fixed, plain)
        if draft.reads_hydra:
            return self._as_job(overrides, number, resolve)
        seed = parse(plain[-1]).value() if plain and plain[-1].startswith("seed=") else None
        shared = type(seed) is int and not draft.reads_seed  # Seeds then share one config.
        name = (*fixed, *plain[:-1], "seed") if shared else (*fixed, *plain)
        if name not in self._resolved:
            if len(self._resolved) > _MOST_CACHED:
                self._resolved.clear()
            _apply(plain, draft.config)
            with launched_from(self.cwd):
                self._resolved[name] = resolve(draft.config)
        return self._resolved[name] | {"seed": seed} if shared else self._resolved[name]

    def sketch(self, overrides: Sequence[str]) -> Config:
        """Return the config of a part of a command, with None for what the rest must supply."""
        name = tuple(overrides)
        if name not in self._sketches:
            draft = self._draft(name, ())
            if draft.reads_hydra:
                self._sketches[name] = self._as_job(name, 0, resolve_partly)
            else:
                with launched_from(self.cwd):
                    self._sketches[name] = resolve_partly(draft.config)
        return self._sketches[name]

    def defaults(self, overrides: Sequence[str]) -> Config:
        """Return the config of the same problem, optimizer and protocol, with no value changed."""
        choices = self._choices(overrides)
        if all(parse(o).get_key_element() in set(GROUPS) - {"experiment"} for o in choices):
            return self.sketch(choices)
        known = self.with_hydra(choices).hydra.runtime.choices  # An experiment may choose too.
        chosen = {group: known.get(group) for group in _OF_DEFAULTS}
        return self.sketch([f"{g}={spell(o)}" for g, o in chosen.items() if isinstance(o, str)])

    def pins(self, overrides: Sequence[str], number: int) -> list[str]:
        """Return overrides that fix what ``${hydra:...}`` gave, for a job that is composed anew."""
        values = flatten(self.compose(overrides, number))
        keys = self._draft(*self._split(overrides)).reads_hydra
        return [f"++{key}={spell(values[key])}" for key in keys if key in values]

    def with_hydra(self, overrides: Sequence[str]) -> DictConfig:
        """Return Hydra's own composition, unresolved. Do not modify it."""
        key = tuple(overrides)
        if key not in self._bases:
            self._bases[key] = self._load([*self._search, *overrides])
        return self._bases[key]

    def _load(self, overrides: list[str]) -> DictConfig:
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.loader.load_configuration(self._name, overrides, RunMode.RUN)
        except _ERRORS as error:
            raise hydra_errors.composition(error, overrides) from error

    def _choices(self, overrides: Sequence[str]) -> Words:
        return tuple(o for o in overrides if self.chooses(parse(o)))

    def _split(self, overrides: Sequence[str]) -> tuple[Words, Words]:
        """Return the overrides that make a draft, and the plain ones that may be laid over it.

        Hydra chooses files first, and then changes values in the order given.
        """
        choices = self._choices(overrides)
        changes = [o for o in overrides if o not in choices]
        plain: list[str] = []
        while changes and _is_plain(changes[-1]) and not _overlaps(changes[-1], plain):
            plain.insert(0, changes.pop())
        # Plain overrides concern different keys, so their order is free.
        plain.sort(key=lambda override: override.startswith("seed="))
        return (*choices, *changes), tuple(plain)

    def _draft(self, fixed: Words, plain: Words) -> _Draft:
        name = (fixed, tuple(parse(o).get_key_element() for o in plain))
        if name not in self._drafts:
            if len(self._drafts) > _MOST_CACHED // 16:
                self._drafts.clear()
            choices = self._choices(fixed)
            config = self._task_copy(self.with_hydra(choices))
            _apply([o for o in (*fixed, *plain) if o not in choices], config)
            texts = interpolations(config)
            self._drafts[name] = _Draft(
                config,
                reads_seed=any("seed" in text for text in texts.values()),
                reads_hydra=[key for key, text in texts.items() if _PER_JOB.search(text)],
            )
        return self._drafts[name]

    def _as_job(
        self, overrides: Sequence[str], number: int, read: Callable[[DictConfig], Config]
    ) -> Config:
        whole = self._load([*self._hydra, *overrides])
        whole._metadata.resolver_cache = self._resolver_cache
        with as_job(whole, number):
            return read(self._task_copy(whole))

    def _task_copy(self, whole: DictConfig) -> DictConfig:
        hydra = whole._get_node("hydra")  # It is most of the config, so it is not copied.
        config = copy.deepcopy(whole, {id(hydra): DictConfig({})})
        with open_dict(config):
            del config["hydra"]
        config._metadata.resolver_cache = self._resolver_cache
        return config


def resolve(config: DictConfig) -> Config:
    """Return a config as plain containers."""
    return _finished(resolving.resolve(config))


def resolve_partly(config: DictConfig) -> Config:
    """Do the same, with None for what later overrides must supply."""
    return _finished(resolving.resolve_partly(config))


def _finished(config: Config) -> Config:
    """Drop the options that nobody set, and add each step's grid and space to the optimizer's."""
    if not isinstance(optimizer := config.get("optimizer"), dict):
        return config
    for player, table in itertools.product("xy", ("grid", "space")):
        if isinstance(step := optimizer.get(player), dict) and isinstance(step.get(table), dict):
            own = flatten(step.pop(table), f"{player}.")
            optimizer[table] = own | flatten(optimizer.get(table) or {})
    return config | {"optimizer": {k: v for k, v in optimizer.items() if v != schema.UNSET}}


def check_removal(override: Override) -> None:
    """Raise if an override deletes a key of the schema."""
    if override.is_delete() and schema.requires(override.key_or_group):
        raise InputError(
            f"{override.input_line} removes a key that every run needs. Leave it out, "
            f"or give {override.key_or_group} another value."
        )


def _apply(overrides: Sequence[str], config: DictConfig) -> None:
    """Change a config's values, with Hydra's own code."""
    for override in map(parse, overrides):
        check_removal(override)
        try:
            ConfigLoaderImpl._apply_overrides_to_config([override], config)
        except _ERRORS as error:
            raise hydra_errors.refused(override, error, config) from error


def _is_plain(text: str) -> bool:
    """Say whether an override does the same however often it is applied, and reads nothing."""
    override = parse(text)
    if override.is_add() or override.is_delete() or "[" in override.key_or_group:
        return False
    value = override.value()
    return not isinstance(value, dict) and "${" not in str(value) and value != "???"


def _overlaps(override: str, others: list[str]) -> bool:
    key = f"{parse(override).key_or_group}."
    keys = (f"{parse(other).key_or_group}." for other in others)
    return any(key.startswith(other) or other.startswith(key) for other in keys)
