"""Turns a composed config into plain values."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

import omegaconf.base
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from ncpl.errors import InputError
from ncpl.store.identity import flatten

Config = dict[str, Any]

# OmegaConf parses the text of a ${...} at every read, which was most of the time to check a sweep.
vars(omegaconf.base)["parse"] = functools.lru_cache(maxsize=1024)(vars(omegaconf.base)["parse"])


def resolve(config: DictConfig) -> Config:
    """Return a config as plain containers."""
    try:
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{error.full_key} has no usable value: {reason}. Set it.") from error
    return dict(plain)


def resolve_partly(config: DictConfig) -> Config:
    """Return a config as plain containers, with None for what later overrides must supply."""
    plain: Config = {}
    for key in config:
        try:
            value = config[key]
            if isinstance(value, DictConfig):
                value = resolve_partly(value)
            elif OmegaConf.is_list(value):
                value = OmegaConf.to_container(value, resolve=True)
        except (OmegaConfBaseException, RecursionError):
            value = None
        plain[str(key)] = value
    return plain


def interpolations(config: DictConfig) -> dict[str, str]:
    """Return the text of each value that holds a ``${...}``, by its dotted key."""
    raw: Any = OmegaConf.to_container(config)
    return {key: str(value) for key, value in flatten(raw).items() if "${" in str(value)}


@contextlib.contextmanager
def launched_from(folder: str) -> Iterator[None]:
    """Let ``${hydra:runtime.cwd}`` and ``get_original_cwd()`` work where Hydra runs no job."""
    state = HydraConfig.instance()
    before = state.cfg
    state.cfg = before or _only_cwd(folder)
    try:
        yield
    finally:
        state.cfg = before


@functools.cache
def _only_cwd(folder: str) -> Any:
    return OmegaConf.create({"hydra": {"runtime": {"cwd": folder}}})


@contextlib.contextmanager
def as_job(config: DictConfig, number: int) -> Iterator[None]:
    """Let ``${hydra:...}`` read a config, as Hydra's launchers do for a job of a sweep."""
    state, hydra = HydraConfig.instance(), config.hydra
    before = state.cfg
    try:
        with open_dict(hydra), read_write(hydra):
            hydra.mode, hydra.job.id, hydra.job.num = "MULTIRUN", number, number
            state.set_config(config)
        with contextlib.suppress(OmegaConfBaseException), read_write(hydra):
            folder = os.path.join(hydra.sweep.dir, str(hydra.sweep.subdir))
            hydra.runtime.output_dir = os.path.abspath(folder)
        state.set_config(config)
        yield
    finally:
        state.cfg = before
