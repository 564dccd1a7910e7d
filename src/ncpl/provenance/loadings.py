"""Builds problems under watch, and keeps track of what each one has read."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ncpl.errors import InputError
from ncpl.provenance import namespaces, paths, watcher
from ncpl.provenance.code import Subject
from ncpl.provenance.digests import Files, changed, digest
from ncpl.provenance.ownership import is_ours
from ncpl.provenance.reads import Reads

_MOST_KEPT = 16  # Each may hold a data set.


@dataclass(frozen=True)
class Recipe:
    """How to build one problem."""

    subject: Subject
    #: Its part of a config.
    settings: dict[str, Any]
    #: The settings that its class takes.
    arguments: dict[str, Any]
    build: Callable[[], Any]
    #: Loads it, and returns what checking a job needs. That is empty if it cannot be loaded.
    facts: Callable[[], dict[str, Any]]

    @property
    def cls(self) -> type:
        return self.subject.cls

    @property
    def is_watched(self) -> bool:
        """Say whether it may read data files. Those of ncpl's own problems are given as paths."""
        return not is_ours(self.cls) or bool(self.subject.held) or paths.has_path(self.arguments)

    @property
    def key(self) -> tuple[type, str, str]:
        return self.cls, digest(self.settings), os.getcwd() if self.is_watched else ""


@dataclass
class _Loading:
    """One construction of a problem, and what that instance has read since."""

    reads: Reads
    #: What it had read by the end of its construction, and which of that it was seen to open.
    built_from: Files
    opened: set[str]


_loaded: dict[tuple[type, str, str], tuple[Any, _Loading]] = {}
#: Every loading of a class from a folder, oldest first. They may share a cache of the user's.
_history: dict[tuple[type, str], list[_Loading]] = defaultdict(list)
forget = _loaded.clear


def loaded(recipe: Recipe) -> Any:
    """Return a problem, which is built anew only if its files have changed, and watch it."""
    if stale := changed(_imported(recipe.cls)):
        raise _kept_in_memory(stale[0])
    key = recipe.key
    if key not in _loaded or changed(_loaded[key][1].reads.entries()):
        _loaded.pop(key, None)
        if len(_loaded) >= _MOST_KEPT:
            del _loaded[next(iter(_loaded))]
        _loaded[key] = _load(recipe)
    problem, loading = _loaded[key]
    watcher.watch(loading.reads if recipe.is_watched else None)
    return problem


def built_from(recipe: Recipe) -> Files:
    """Return the files that went into the construction of a loaded problem."""
    return dict(_loaded[recipe.key][1].built_from)


def seen(recipe: Recipe) -> tuple[Files, set[str]]:
    """Return the files that this process has seen a problem read, and those it wrote."""
    if recipe.key not in _loaded or not recipe.is_watched:
        return {}, set()
    own = _loaded[recipe.key][1].reads
    others = [loading.reads.entries() for loading in _history[recipe.cls, os.getcwd()]]
    return _with_shared(recipe.cls, own.entries(), others), own.outputs


def verify(recipe: Recipe, files: Files) -> None:
    """Raise unless a run that has just ended saw these files as they are now."""
    if not files:
        return
    own = _loaded[recipe.key][1].reads.opened() if recipe.key in _loaded else {}
    _check_reread(recipe.cls, files.keys() - own.keys())
    if stale := changed(files) or changed(own):
        raise InputError(
            f"{stale[0]} changed while the sweep ran, so this run was not kept. Repeat the "
            "command. If the problem itself writes that file, let it do so through open()."
        )


def _load(recipe: Recipe) -> tuple[Any, _Loading]:
    cls = recipe.cls
    own = Reads(cls.__module__.partition(".")[0], namespaces.reach(cls).files)
    earlier = _history[cls, os.getcwd()]
    for cache in namespaces.caches([cls]):  # It may hold old data, or hide a file from the watch.
        cache.cache_clear()
    watcher.watch(own if recipe.is_watched else None)
    problem = recipe.build()
    if not recipe.is_watched:
        return problem, _Loading(own, {}, set())
    own.name([*recipe.arguments.values(), *vars(problem).values()])
    own.guess(namespaces.reach(cls).strings)
    data = _with_shared(cls, own.entries(), [loading.built_from for loading in earlier])
    constructed = {entry for loading in earlier for entry in loading.opened}
    earlier.append(_Loading(own, data, set(own.opened())))
    _check_reread(cls, data.keys() & constructed)
    return problem, earlier[-1]


def _with_shared(cls: type, own: Files, others: list[Files]) -> Files:
    """Add to an instance's files those that it may use without having read them itself.

    These were read on import. An instance that has read no data may be served by a cache of the
    user's own making, so it takes on all that others read.
    """
    has_data = not all(entry.endswith(".py") for entry in own)
    shared = {} if has_data else {entry: v for other in others for entry, v in other.items()}
    return _imported(cls) | _without_code(cls, shared | own)


def _check_reread(cls: type, entries: Iterable[str]) -> None:
    """Raise if a file has changed since this process last opened it for a class."""
    last: Files = {}
    for loading in _history[cls, os.getcwd()]:
        last |= loading.reads.opened()
    if stale := changed({entry: last[entry] for entry in entries if entry in last}):
        raise _kept_in_memory(stale[0])


def _imported(cls: type) -> Files:
    bases = (own for own in cls.__mro__ if not is_ours(own) and any(map(is_ours, own.__mro__)))
    reads = [
        watcher.imports[b.__module__].entries() for b in bases if b.__module__ in watcher.imports
    ]
    return _without_code(cls, {entry: value for own in reads for entry, value in own.items()})


def _without_code(cls: type, files: Files) -> Files:
    """A source file is data only if the class's description has missed it."""
    code = namespaces.reach(cls).files
    return {entry: value for entry, value in files.items() if entry not in code}


def _kept_in_memory(entry: str) -> InputError:
    return InputError(
        f"{entry} has changed, but the problem's module has not read it again, and may still hold "
        "the old content. Restart Python, or read the file in __post_init__."
    )
