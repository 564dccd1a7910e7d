"""The ``display`` key of a method's or a problem's YAML file: how figures and tables show it.

It is no part of a run's identity. docs/plots.md describes its keys.
"""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from ncpl.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
#: The built-in configs: inside the package once installed, and beside src/ in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
#: The patterns that ``dashes`` may name, as matplotlib takes them.
DASHES: dict[str, Any] = {
    "solid": "-",
    "dashed": (0, (4, 1.5)),
    "dotted": (0, (1, 1)),
    "dashdot": (0, (4, 1, 1, 1)),
}
#: libyaml's loader is ten times as fast, but PyYAML may have been built without it.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Display = dict[str, Any]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_color(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    if re.fullmatch("#[0-9a-fA-F]{6}", value):
        return True
    from matplotlib.colors import is_color_like  # Too slow to import for every run.

    return is_color_like(value)


def _is_file_name(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"[\w-]{1,40}", value, re.ASCII))


def _is_baseline(value: Any) -> bool:
    if not isinstance(value, dict) or not _is_text(value.get("label")):
        return False
    by_settings, by_prefix = isinstance(value.get("settings"), dict), _is_text(value.get("prefix"))
    return len(value) == 2 and (by_settings or by_prefix)


#: Each group's keys, with a test of the value and the words for what passes it.
_KEYS: dict[str, dict[str, tuple[Callable[[Any], bool], str]]] = {
    "optimizer": {
        "label": (_is_text, "some text"),
        "color": (_is_color, 'a name such as teal, or "#0072B2" with its quotes'),
        "dashes": (lambda v: _is_text(v) and v in DASHES, f"one of {', '.join(DASHES)}"),
    },
    "problem": {
        "label": (_is_text, "some text"),
        "metrics": (
            lambda v: isinstance(v, dict) and all(map(_is_text, v.values())),
            "a name for each metric, as in {loss: test loss}",
        ),
        "results": (
            lambda v: isinstance(v, list) and all(map(_is_text, v)),
            "a list of the summary's entries",
        ),
        "figure": (_is_file_name, "a file name of letters, digits, _ and -"),
        "baseline": (_is_baseline, "a label, and either settings or a prefix"),
    },
}


def checked(group: str, display: Any) -> Display:
    """Return the ``display`` of an "optimizer" or a "problem", or say what is wrong with it."""
    known = _KEYS[group]
    if not isinstance(display, dict):
        raise InputError(f"{group}.display={display} is not allowed: use {{label: My name}}.")
    for key, value in display.items():
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise InputError(f"{group}.display.{key} is unknown{hint}. Use {', '.join(known)}.")
        allowed, remedy = known[key]
        if not allowed(value):
            raise InputError(f"{group}.display.{key}={value} is not allowed: use {remedy}.")
    return display


def written_in(folder: Path, group: str) -> dict[str, Display]:
    """Return the ``display`` that each YAML file of a config folder's group has now, by name."""
    found = {}
    for file in sorted(folder.glob(f"{group}/*.yaml")):
        try:
            config = yaml.load(file.read_bytes(), _LOADER)
        except (OSError, yaml.YAMLError):  # Training names the fault. A report can do without.
            continue
        if not isinstance(config, dict) or not isinstance(config.get("display"), dict):
            continue
        if "${" not in str(config["display"]):  # Only Hydra can resolve an interpolation.
            name = config.get("name", str(config.get("_target_")).rpartition(".")[2])
            found[str(name)] = config["display"]
    return found
