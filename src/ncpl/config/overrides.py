"""Prepares a user's overrides for Hydra's grammar."""

import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType, Quote, QuotedString
from hydra.errors import HydraException

from ncpl.errors import InputError
from ncpl.optim.options import StepOptions
from ncpl.store.identity import flatten

_PATHS = ("store", "config_dir")
#: The keys that every optimizer has, whether or not its YAML file lists them.
_COMMON = {f"optimizer.{key}" for key in ("stepsizes", "output", *vars(StepOptions()))}
_NESTED = re.compile(r"[\[{]|(choice|sort|shuffle|tag|str|glob)\(")
_PLAIN_ITEM = re.compile(r"(?:\$\{[^}]*\}|\\,|[^,])+")
_NESTED_ITEM = re.compile(r"(?:\$\{[^}]*\}|\\,|[^,\[\]{}():])+")


def quote(text: str) -> str:
    """Return ``text`` as one string value of an override."""
    return QuotedString(text, Quote.double).with_quotes()


def spell(value: Any) -> str:
    """Write a plain value in the grammar of overrides."""
    if isinstance(value, list):
        return "[" + ",".join(map(spell, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{spell(item)}" for key, item in value.items()) + "}"
    if value is None:
        return "null"
    return quote(value) if isinstance(value, str) else str(value)


@functools.lru_cache(maxsize=4096)
def parse(override: str) -> Override:
    """Parse one override."""
    try:
        return OverridesParser.create().parse_overrides([override])[0]
    except HydraException as error:
        raise InputError(
            f"{override} is not an override ({str(error).splitlines()[0]}). "
            "Write key=value, or key=a,b,c with -m, and quote unusual text: key='\"a (b)\"'."
        ) from error


def keys_set(override: Override) -> set[str]:
    """Return the dotted keys to which an override gives a value."""
    return set(flatten({override.key_or_group: override.value()}))


def unlisted(override: str) -> str:
    """Let an override set a key that all optimizers have, in a YAML file that does not list it."""
    parsed = parse(override)
    if parsed.type in (OverrideType.CHANGE, OverrideType.ADD) and keys_set(parsed) <= _COMMON:
        return f"++{override.removeprefix('+')}"
    return override


def prepare(
    overrides: Iterable[str], config_dir: str | Path | None = None, multirun: bool = True
) -> list[str]:
    """Quote the paths and the accented text that Hydra would refuse, and add the user's folder."""
    prepared = []
    for override in overrides:
        key, equals, value = override.partition("=")
        if equals and not value.startswith(("'", '"')):
            value = _path(value, multirun) if key.lstrip("+") in _PATHS else _accented(value)
        prepared.append(unlisted(f"{key}{equals}{value}"))
    if config_dir is not None:
        folder = Path(config_dir).expanduser().absolute()
        if not folder.is_dir():
            raise InputError(
                f"--config-dir {config_dir} is not a folder. "
                "Give the one that holds your problem/ or optimizer/ folder."
            )
        given = [parse(o).value() for o in prepared if o.startswith("hydra.searchpath=")]
        others = given[0] if given and isinstance(given[0], list) else []
        prepared = [o for o in prepared if not o.startswith("hydra.searchpath=")] + [
            f"hydra.searchpath={spell([f'ncpl://{folder}', *others])}",
            f"config_dir={quote(str(folder))}",
        ]
    return prepared


def _path(value: str, multirun: bool) -> str:
    """Quote a path, unless Hydra reads it as text, as null or as a sweep that may run."""
    if re.match(r"\\\\|[A-Za-z]:\\", value):  # On Windows a backslash escapes nothing.
        return ",".join(map(quote, value.split(","))) if multirun else quote(value)
    try:
        parsed = parse(f"path={_accented(value)}")
    except InputError:
        return quote(value)
    is_read = isinstance(parsed.value(), str | None) or (multirun and parsed.is_sweep_override())
    return _accented(value) if is_read else quote(value)


def _accented(value: str) -> str:
    if value.isascii() or re.search("['\"]", value):
        return value

    def quoted(item: re.Match[str]) -> str:
        return item[0] if item[0].isascii() else quote(item[0].strip().replace("\\,", ","))

    return (_NESTED_ITEM if _NESTED.match(value) else _PLAIN_ITEM).sub(quoted, value)
