"""Sees which files a user's code reads when ncpl calls it.

Python reports each ``open``, each listing of a folder and each module that it runs to an audit
hook. The readers of pyarrow and torch that open files in C++ are wrapped.
"""

import contextlib
import functools
import importlib
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from ncpl.provenance.ownership import is_users
from ncpl.provenance.reads import Reads

#: These list the folders of ``sys.path``, and read libraries' code and its metadata.
_IMPORTING = ("importlib._bootstrap", "importlib.metadata", "importlib_metadata", "pkg_resources")
#: These read config files, perhaps through a plugin or a resolver that is no library's.
_COMPOSING = ("ncpl.config.composer", "ncpl.config.resolving", "hydra_plugins.")
Action = Callable[[Reads, str], None]


class _Watcher:
    """There is one in a process, since an audit hook cannot be removed."""

    def __init__(self) -> None:
        #: Where accesses are noted, and where they go if that is None.
        self.reads: Reads | None = None
        self.outer: Reads | None = None
        self.thread = 0
        is_users("a.py")  # The first such call lists folders, which the hook must not see.
        sys.addaudithook(self._audit)
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] == "pyarrow":
                self._wrap(module, "_stringify_path", Reads.touch)
                self._wrap(module, "encode_file_path", Reads.touch)
        self._wrap(sys.modules["torch"], "from_file", Reads.read)
        self._wrap(sys.modules["torch.serialization"], "_open_zipfile_writer", Reads.write)

    def _wrap(self, module: Any, name: str, action: Action) -> None:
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
            self._note(Reads.write if writes else Reads.open, args[0])
        elif event in ("os.listdir", "os.scandir"):
            self._note(Reads.list_folder, args[0] or ".")
        elif event == "sqlite3.connect":
            self._note(Reads.open, args[0])
        elif event == "exec":
            self._note(Reads.open, getattr(args[0], "co_filename", None), is_run=True)

    def _note(self, action: Action, target: Any, is_run: bool = False) -> None:
        reads = self.reads or self.outer
        if reads is None or not isinstance(target, str | bytes | os.PathLike):
            return
        with contextlib.suppress(OSError, ValueError):  # The reader will report a bad path itself.
            path, opener = os.path.abspath(os.fsdecode(target)), sys._getframe(2)
            # Libraries open a source file to show it. A user does so to run it.
            is_meant = is_run or _is_users(opener, reads) or _module(opener).startswith("pathlib")
            if not (reads.may_be_data(path) or (is_meant and is_users(path))):
                return
            verdict = _is_for_user(opener, reads, is_run)
            if verdict is None and threading.get_ident() != self.thread:
                # Another thread works for the user's code if that is running, or waiting.
                verdict = _is_for_user(sys._current_frames().get(self.thread), reads, False)
            if verdict:
                action(reads, path)


def _is_for_user(frame: FrameType | None, reads: Reads, is_run: bool) -> bool | None:
    """Say whether the user's code lies between a frame and ncpl's call. None if neither shows.

    A thread that ncpl did not call counts if it runs the watched code, and not other of the user's.
    """
    by_user = is_watched = False
    for own, _ in traceback.walk_stack(frame) if frame else ():
        module = _module(own)
        is_librarys_import = module.startswith(_IMPORTING) and not (by_user or is_run)
        if is_librarys_import or module.startswith(_COMPOSING):
            return False
        if module.startswith("ncpl.") and not module.startswith("ncpl.problems"):
            return by_user
        by_user |= _is_users(own, reads)
        is_watched |= module.partition(".")[0] == reads.package
        is_watched |= own.f_code.co_filename in reads.sources
    return is_watched and threading.get_ident() != _watcher().thread if by_user else None


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _is_users(frame: FrameType, reads: Reads) -> bool:
    return _module(frame).partition(".")[0] == reads.package or is_users(frame.f_code.co_filename)


_watcher = functools.cache(_Watcher)
#: What each module read when ncpl imported it.
imports: dict[str, Reads] = {}


def watch(reads: Reads | None) -> None:
    """From now on, note accesses in ``reads``."""
    if reads or _watcher.cache_info().currsize:  # The hook slows every later open a little.
        _watcher().reads, _watcher().thread = reads, threading.get_ident()


@contextlib.contextmanager
def watching(module: str) -> Iterator[Reads]:
    """Note what a user's module reads meanwhile, unless ``watch`` claims it for a problem."""
    reads = Reads(module.partition(".")[0])
    if module.startswith("ncpl."):
        yield reads
        return
    watcher = _watcher()
    before, watcher.outer = (watcher.reads, watcher.outer), reads
    watch(None)
    try:
        yield reads
    finally:
        watcher.reads, watcher.outer = before


def load(module: str) -> Any:
    """Import a module, and note what it reads."""
    if module in sys.modules:
        return importlib.import_module(module)
    with watching(module) as imports[module]:
        return importlib.import_module(module)
