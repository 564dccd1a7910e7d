"""Sees which files a user's problem reads.

Python reports each ``open`` and each listing of a folder to an audit hook. The readers of pyarrow
and torch that open files in C++ are wrapped. An access counts if the user's code made it, called
from ncpl, and no library's import lies between.
"""

import contextlib
import functools
import linecache
import os
import re
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from ncpl.store import data

_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/zoneinfo/", "/usr/share/fonts/")
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
#: pyarrow passes the paths that it writes through the same functions as those that it reads.
_WRITES = re.compile(
    r"""\b(write_\w+|\w*Writer|\w*output_stream|new_file|new_stream|create_\w+)\(|["'][wa]b?["']"""
)


@dataclass
class Reads:
    """What one instance of a problem, or the import of its module, has read and written."""

    #: The top-level package of the problem, whose code is the user's even where it is installed.
    package: str
    #: The digest of each entry when it was first read.
    files: data.Files = field(default_factory=dict)
    #: The files that it wrote, and did not go on to read: its logs and results.
    outputs: set[str] = field(default_factory=set)
    #: The files that were read inside ``functools`` caches, with the cached functions.
    cached: dict[str, list[Any]] = field(default_factory=dict)
    _named: set[str] = field(default_factory=set)
    _listed: set[str] = field(default_factory=set)
    _rewritten: set[str] = field(default_factory=set)
    _started: float = field(default_factory=time.time)
    _recent: set[str] = field(default_factory=set)

    def read(self, path: str) -> None:
        """Note a file, or with a folder all that lies below it."""
        if os.path.isdir(path) and not _holds_work(path):
            path = os.path.join(path, "**", "*")
        elif not os.path.isfile(path):
            return
        elif os.path.getctime(path) > self._started:
            self._recent.add(path)
        self._named.discard(path)
        if path not in self.files and path not in self._rewritten:
            self.outputs.discard(path)
            self.files[path] = data.digest_of(path)

    def write(self, path: str) -> None:
        """Note that a file is the problem's own."""
        self.outputs.add(path)
        if self.files.pop(path, None):
            self._rewritten.add(path)

    def list_folder(self, path: str) -> None:
        """Note a folder, in which a new file is a change too."""
        if os.path.isdir(path):
            self._listed.add(path)

    def name(self, values: Iterable[Any]) -> None:
        """Note the values that are paths of files, for the readers that cannot be seen."""
        for value in values:
            if isinstance(value, list | tuple):
                self.name(value[:1000])
            elif isinstance(value, dict):
                self.name(list(value.values()))
            elif isinstance(value, str | Path) and os.path.isfile(value):
                path = os.path.abspath(value)
                if path not in self.files and path not in self.outputs and self.may_be_data(path):
                    self.files[path] = data.digest_of(path)
                    self._named.add(path)

    def may_be_data(self, path: str) -> bool:
        """Rule out code, the system's files, and those that come with a library."""
        if path.endswith(data.CODE_SUFFIXES) or "__pycache__" in path:
            return False
        if path.startswith(_SYSTEM) and not path.startswith("/dev/shm/"):
            return False
        return not _is_library(path) or self.package in Path(path).parts

    def entries(self) -> data.Files:
        """Return what was read, with one pattern in place of the files of a listed folder."""
        for path in [path for path in self._recent if not os.path.exists(path)]:
            self.files.pop(path, None)  # A temporary file.
        patterns = self._patterns()
        for pattern in patterns - self.files.keys():
            self.files[pattern] = data.digest_of(pattern)
        return {
            e: value for e, value in self.files.items() if e in patterns or _like(e) not in patterns
        }

    def opened(self) -> data.Files:
        """Return the entries that were seen to be read, and not merely named."""
        self.entries()
        return {entry: value for entry, value in self.files.items() if entry not in self._named}

    def in_caches(self) -> data.Files:
        """Return the files that other instances may take from a cache."""
        return {path: value for path, value in self.files.items() if path in self.cached}

    def empty_stale_caches(self) -> None:
        """Make the cached functions read again whatever has changed."""
        for path in data.changed(self.in_caches()):
            for function in self.cached.pop(path):
                function.cache_clear()

    def _patterns(self) -> set[str]:
        written = set(map(_like, self.outputs))
        kinds = {_like(path) for path in self.files if os.path.dirname(path) in self._listed}
        patterns = {kind for kind in kinds - written if not kind.endswith("*")}
        # Where the files are read later or elsewhere, or lie in subfolders, all entries count.
        whole = self._listed - set(map(os.path.dirname, patterns))
        whole |= self._listed & set(map(os.path.dirname, self._listed))
        whole -= set(map(os.path.dirname, self.outputs))
        return patterns | {os.path.join(folder, "*") for folder in whole if not _holds_work(folder)}


def _like(path: str) -> str:
    """Return the pattern of the files beside this one that have its suffix."""
    return os.path.join(os.path.dirname(path), f"*{os.path.splitext(path)[1]}")


def _holds_work(folder: str) -> bool:
    """Say whether a folder changes with the user's work, so that not all of it can be data."""
    return Path.cwd().is_relative_to(folder) or data.near_store(Path(folder))


def _is_library(path: str) -> bool:
    return path.startswith(_STANDARD_LIBRARY) or "site-packages" in path or "dist-packages" in path


class _Watcher:
    """There is one in a process, since an audit hook cannot be removed."""

    def __init__(self) -> None:
        self.reads: Reads | None = None
        self.thread = 0
        sys.addaudithook(self._audit)
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] == "pyarrow":
                self._wrap(module, "_stringify_path", None)
                self._wrap(module, "encode_file_path", None)
        self._wrap(sys.modules["torch"], "from_file", Reads.read)
        self._wrap(sys.modules["torch.serialization"], "_open_zipfile_writer", Reads.write)

    def _wrap(self, module: Any, name: str, action: Callable[[Reads, str], None] | None) -> None:
        if (original := vars(module).get(name)) is None:
            return

        @functools.wraps(original)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            self._note(action, args[0] if args else kwargs.get("filename"))
            return original(*args, **kwargs)

        setattr(module, name, wrapper)

    def _audit(self, event: str, args: tuple[Any, ...]) -> None:
        if event == "open":
            writes = args[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND)
            self._note(Reads.write if writes else _read_file, args[0])
        elif event in ("os.listdir", "os.scandir"):
            self._note(Reads.list_folder, args[0] or ".")
        elif event == "sqlite3.connect":
            self._note(_read_file, args[0])

    def _note(self, action: Callable[[Reads, str], None] | None, target: Any) -> None:
        reads = self.reads
        if reads is None or not isinstance(target, str | bytes | os.PathLike):
            return
        frames = self._callers(reads, sys._getframe(2))
        with contextlib.suppress(OSError, ValueError):  # The reader will report a bad path itself.
            if frames and reads.may_be_data(path := os.path.abspath(os.fsdecode(target))):
                (action or _read_or_write(frames, reads))(reads, path)
                if path in reads.files and (functions := _cached_functions(frames)):
                    reads.cached[path] = functions

    def _callers(self, reads: Reads, start: FrameType | None) -> list[FrameType]:
        """Return the frames from an access out to ncpl's call, if it is the problem's."""
        frames: list[FrameType] = []
        for frame in self._stack(start):
            module = frame.f_globals.get("__name__", "")
            is_ours = module.startswith("ncpl.") and not module.startswith("ncpl.problems")
            if is_ours or module.startswith("importlib._bootstrap"):
                return frames if any(_is_users(f, reads) for f in frames) else []
            frames.append(frame)
        return []

    def _stack(self, frame: FrameType | None) -> Iterator[FrameType]:
        """Yield the callers. A thread, as of a pool that loads files, works for the watched one."""
        starts = [frame]
        if threading.get_ident() != self.thread:
            starts.append(sys._current_frames().get(self.thread))
        for frame in starts:
            while frame is not None:
                yield frame
                frame = frame.f_back


def _read_file(reads: Reads, path: str) -> None:
    if not os.path.isdir(path):
        reads.read(path)


def _is_users(frame: FrameType, reads: Reads) -> bool:
    file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
    return module.partition(".")[0] == reads.package or not (file[:1] == "<" or _is_library(file))


def _read_or_write(frames: list[FrameType], reads: Reads) -> Callable[[Reads, str], None]:
    for frame in frames:
        if _WRITES.search(linecache.getline(frame.f_code.co_filename, frame.f_lineno)):
            return Reads.write
        if _is_users(frame, reads):
            break
    return Reads.read


def _cached_functions(frames: list[FrameType]) -> list[Any]:
    """Return the functions with a ``functools`` cache among those that are running."""
    functions = []
    for frame in frames:
        first, *rest = frame.f_code.co_qualname.split(".")
        function = frame.f_globals.get(first)
        for name in rest:
            function = getattr(function, name, None)
        functions.append(function)
    return [function for function in functions if hasattr(function, "cache_clear")]


_watcher = functools.cache(_Watcher)
_imports: dict[str, Reads] = {}


def watch(reads: Reads) -> None:
    """From now on, note in ``reads`` what the user's code accesses when ncpl calls it."""
    watcher = _watcher()
    watcher.reads, watcher.thread = reads, threading.get_ident()


@contextlib.contextmanager
def importing(module: str) -> Iterator[None]:
    """Note what a user's module reads while it is imported."""
    if module.startswith("ncpl.") or module in sys.modules:
        yield
        return
    before = _watcher().reads
    reads = _imports[module] = Reads(module.partition(".")[0])
    watch(reads)
    try:
        yield
    finally:
        _watcher().reads = before


def at_import(module: str) -> Reads:
    """Return what a module read when it was imported, or else the files that its globals name."""
    if module not in _imports:
        _imports[module] = Reads(module.partition(".")[0])
        _imports[module].name(vars(sys.modules[module]).values())
    return _imports[module]
