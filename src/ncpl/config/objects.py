"""Makes a config option of a problem or a method that is given as an object."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from ncpl.config import instances, targets
from ncpl.config.schema import OWN_KEYS
from ncpl.display import CONF
from ncpl.errors import InputError
from ncpl.memory.snapshot import Snapshot
from ncpl.optim.steps import Step
from ncpl.provenance import installing
from ncpl.provenance.description import fingerprint
from ncpl.provenance.ownership import is_ours
from ncpl.provenance.sources import can_import

_STEPSIZES = "tag(log,interval(1e-3,10))"


@contextlib.contextmanager
def as_options(group: str, given: Any, config_dir: str | Path | None) -> Iterator[str]:
    """Give the override that chooses an object, or each of a list of objects and options' names."""
    repository, names, stored = ConfigStore.instance(), list[str](), list[str]()
    folders = [Path(own, group).expanduser() for own in (CONF, config_dir or CONF)]
    try:
        for thing in given if isinstance(given, list | tuple) else [given]:
            name = thing if isinstance(thing, str) else type(thing).__name__
            if not isinstance(thing, str):
                while name in names or any((own / f"{name}.yaml").exists() for own in folders):
                    name += "_"
                repository.store(name, _option(group, thing), group)
                stored.append(name)
            names.append(name)
        yield f"{group}={','.join(names)}"
    finally:
        for name in stored:
            del repository.repo[group][f"{name}.yaml"]


def is_given(override: str) -> bool:
    """Say whether an override chooses an object, which a command line cannot do."""
    group, _, name = override.partition("=")
    return group in targets.BASES and f"{name}.yaml" in ConfigStore.instance().repo.get(group, ())


def _option(group: str, thing: Any) -> dict[str, Any]:
    """Return what a YAML file would hold for an object."""
    base, base_name = targets.BASES[group]
    if not isinstance(thing, base):
        remedy = f"{thing.__name__}(...)" if isinstance(thing, type) else f"a {base_name}"
        raise InputError(f"{group}={thing!r:.80} is not allowed: give an object, as in {remedy}.")
    table = _table(thing) | _about(group, thing)
    config = {group: table, "config_dir": None}
    if group == "optimizer":
        _check_rule(thing, config)
        return table
    # The object itself is what must run, so whatever building it again does not give is kept.
    for dtype in dict.fromkeys([torch.float64, torch.get_default_dtype()]):
        marks = _marks(thing, functools.partial(instances.fresh, config, dtype))
        if not (own := _differing(thing, marks or {})) and marks is not None:
            break
    if marks is not None and not own and dtype == torch.float64:
        return table
    state = own, None if marks is None else {name: marks.get(name) for name in own}, dtype
    table = _table(thing, ()) | _about(group, thing) if marks is None else table
    return table | {targets.STATE: _held(state, ", ".join(own)[:40] or str(dtype))}


def _check_rule(rule: Any, config: dict[str, Any]) -> None:
    """Each trial and seed gets a rule of its own, so the fields must be all that it has."""
    fields = {name: getattr(rule, name) for name in targets.arguments(config, "optimizer")}
    if own := _differing(rule, _marks(rule, lambda: type(rule)(**fields)) or {}):
        raise InputError(
            f"{type(rule).__name__} cannot be made again from its fields, as each trial and seed "
            f"needs: {', '.join(own)} would differ. Make it a dataclass, give it all values as "
            "fields, and leave these unchanged in __post_init__."
        )


def _marks(thing: Any, build: Callable[[], Any]) -> dict[str, str] | None:
    """Digest each attribute of an object that is built again, or give None if that fails."""
    variables = Snapshot({}, [type(thing)])
    try:
        return {name: fingerprint(value) for name, value in vars(build()).items()}
    except Exception:
        return None
    finally:
        variables.restore()


def _differing(thing: Any, marks: dict[str, str]) -> dict[str, Any]:
    """Return the attributes with other marks. A config turns the 2 for a float into 2.0."""
    forms = {k: [v, float(v)] if type(v) is int else [v] for k, v in vars(thing).items()}
    return {k: own[0] for k, own in forms.items() if marks.get(k, "") not in map(fingerprint, own)}


def _table(thing: Any, names: Any = None) -> dict[str, Any]:
    cls = type(thing)
    target = f"{cls.__module__}.{cls.__qualname__}"
    if not can_import(cls) or "." in cls.__qualname__:
        while installing.objects.setdefault(target, cls) is not cls:
            target += "_"
    names = inspect.signature(cls).parameters if names is None else names
    return {"_target_": target} | {k: _value(getattr(thing, k)) for k in names if hasattr(thing, k)}


def _about(group: str, thing: Any) -> dict[str, Any]:
    """Return ncpl's own keys, from a built-in class's file or from the class's attributes."""
    cls = type(thing)
    fields, written = inspect.signature(cls).parameters, dict[str, Any](name=cls.__name__)
    sizes = [key for key in getattr(thing, "stepsize_fields", ()) if key in fields]
    written |= {"space": dict.fromkeys(sizes, _STEPSIZES)} if sizes else {}
    files = sorted(CONF.glob(f"{group}/*.yaml"), key=lambda file: -len(file.name))
    for file in files if is_ours(cls) else ():
        if f"/{cls.__name__}@_here_" in file.read_text("utf-8"):
            written |= OmegaConf.to_container(OmegaConf.load(file))  # type: ignore[arg-type]
    keys = [key for key in ("name", "display", *OWN_KEYS[group]) if key not in fields]
    found = {key: getattr(thing, key, written.get(key)) for key in keys}
    return {key: value for key, value in found.items() if value is not None and _is_plain(value)}


def _value(value: Any) -> Any:
    """Return a value for a config, or the text that stands for it there."""
    if isinstance(value, Step):
        return _table(value)
    if isinstance(value, np.float64 | np.integer | np.bool_):
        return value.item()
    if _is_plain(value) and "${" not in repr(value) and "???" not in repr(value):
        return value
    is_short = type(value) is tuple and _is_plain(list(value)) and "$" not in repr(value)
    return _held(value, repr(value)[:40] if is_short else getattr(value, "__name__", None))


def _held(value: Any, label: str | None) -> str:
    text = f"<{label or type(value).__name__} #{fingerprint(value)}>"
    installing.objects[text] = value
    return text


def _is_plain(value: Any) -> bool:
    if type(value) is dict:
        return all(type(key) is str and _is_plain(item) for key, item in value.items())
    if type(value) is list:
        return len(value) <= 100 and all(map(_is_plain, value))
    return type(value) in (type(None), bool, int, float, str)
