"""What a problem has read and written, and which of that is its data."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ncpl.provenance.digests import CODE_SUFFIXES, Files, digest_of, near_store
from ncpl.provenance.ownership import is_users

_WRITE_SECONDS, _MOST_STRINGS = 5, 2000
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/zoneinfo/", "/usr/share/fonts/")


@dataclass
class Reads:
    """What one instance of a problem, or the import of its module, has read and written."""

    #: The top-level package of the problem, whose code is the user's even where it is installed.
    package: str
    #: The files of the code that is watched.
    sources: set[str] = field(default_factory=set)
    #: The digest of each entry when it was first read.
    files: Files = field(default_factory=dict)
    #: The files that it wrote, and did not go on to read: its logs and results.
    outputs: set[str] = field(default_factory=set)
    #: Is shown each new file, and may refuse it.
    check: Callable[[Files], None] = lambda _: None
    _named: set[str] = field(default_factory=set)
    _touched: dict[str, tuple[float, float]] = field(default_factory=dict)
    _guessed: dict[str, float] = field(default_factory=dict)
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
            self.check(new := {path: digest_of(path)})
            self.outputs.discard(path)
            self.files |= new

    def open(self, path: str) -> None:
        """Note a file. Opening a folder reads nothing."""
        if not os.path.isdir(path):
            self.read(path)

    def touch(self, path: str) -> None:
        """Note a path that is about to be read or written: pyarrow does not say which."""
        if not any(path in known for known in (self.files, self.outputs, self._rewritten)):
            self.read(path)
            self._touched.setdefault(path, (time.time(), _written_at(path)))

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
                    self.files[path] = digest_of(path)
                    self._named.add(path)

    def guess(self, strings: Iterable[str]) -> None:
        """Note the files that some code's strings name. One that changes meanwhile is an output."""
        before, texts = set(self.files), sorted(strings)[:_MOST_STRINGS]
        sources = (os.path.dirname(text) for text in texts if text.endswith(".py"))
        folders = {"", *filter(os.path.isdir, texts), *sources}
        self.name(os.path.join(top, text) for text in texts if "." in text for top in folders)
        self._guessed = {path: _written_at(path) for path in self.files.keys() - before}

    def may_be_data(self, path: str) -> bool:
        """Rule out code, the system's files, and those that come with a library."""
        if path.endswith(CODE_SUFFIXES) or "__pycache__" in path:
            return False
        if path.startswith(_SYSTEM) and not path.startswith("/dev/shm/"):
            return False
        return is_users(path) or self.package in Path(path).parts

    def entries(self) -> Files:
        """Return what was read, with one pattern in place of the files of a listed folder."""
        self._settle()
        for path in [path for path in self._recent if not os.path.exists(path)]:
            self.files.pop(path, None)  # A temporary file.
        patterns = self._patterns()
        for pattern in patterns - self.files.keys():
            self.files[pattern] = digest_of(pattern)
        return {
            e: value for e, value in self.files.items() if e in patterns or _like(e) not in patterns
        }

    def opened(self) -> Files:
        """Return the entries that were seen to be read, and not merely named."""
        self.entries()
        return {entry: value for entry, value in self.files.items() if entry not in self._named}

    def _settle(self) -> None:
        """Take a touched file for written if it changed at once, and otherwise for read."""
        for path in self._guessed.keys() & self._named:
            if _written_at(path) != self._guessed[path]:
                self.write(path)
        while self._touched:
            path, (when, before) = self._touched.popitem()
            if (now := _written_at(path)) != before and (not before or now < when + _WRITE_SECONDS):
                self.write(path)

    def _patterns(self) -> set[str]:
        written = set(map(_like, self.outputs))
        kinds = {
            _like(path)
            for path in self.files.keys() - self._named
            if os.path.dirname(path) in self._listed
        }
        patterns = {kind for kind in kinds - written if not kind.endswith(("*", ".py"))}
        # Where the files are read later or elsewhere, or lie in subfolders, all entries count.
        whole = self._listed - set(map(os.path.dirname, patterns))
        whole |= self._listed & set(map(os.path.dirname, self._listed))
        whole -= set(map(os.path.dirname, self.outputs))
        return patterns | {os.path.join(folder, "*") for folder in whole if not _holds_work(folder)}


def _written_at(path: str) -> float:
    return os.path.getmtime(path) if os.path.exists(path) else 0.0


def _like(path: str) -> str:
    """Return the pattern of the files beside this one that have its suffix."""
    return os.path.join(os.path.dirname(path), f"*{os.path.splitext(path)[1]}")


def _holds_work(folder: str) -> bool:
    """Say whether a folder changes with the user's work, so that not all of it can be data."""
    return Path.cwd().is_relative_to(folder) or near_store(Path(folder))
