"""Tells a user's code from that of Python, of libraries and of ncpl."""

import functools
import os
import sys
import sysconfig
from pathlib import Path

_OURS = ("ncpl", "hydra_plugins")
#: How interactive sessions name the code that is typed into them.
_TYPED = ("<ipython-input", "<stdin", "<python-input", "<console", "<cell")


@functools.lru_cache(maxsize=4096)
def is_users(file: str) -> bool:
    """Say whether a file, of code or of data, belongs neither to Python, a package nor ncpl."""
    if file.startswith("<"):
        return file.startswith(_TYPED)
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return not (is_installed or file.startswith(_library_folders()))


def is_ours(thing: object) -> bool:
    """Say whether a class or a function is ncpl's own."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in _OURS


def packages_of(cls: type) -> set[str]:
    """Name the packages in which a class extends ncpl. These are the user's even if installed."""
    extending = (base for base in cls.__mro__ if any(map(is_ours, base.__mro__)))
    return {base.__module__.partition(".")[0] for base in extending} - set(_OURS)


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [str(Path(__file__).parents[2] / name) for name in _OURS]
    # A cluster's module, or pip's --target, may put packages anywhere.
    for top in (Path(own) for own in sys.path if own and not own.endswith("-packages")):
        lines = b"\n".join(map(Path.read_bytes, top.glob("*.dist-info/RECORD"))).decode().split()
        folders += {str(top / line.partition("/")[0]) for line in lines if "/__init__.py," in line}
    return tuple(os.path.join(folder, "") for folder in folders)
