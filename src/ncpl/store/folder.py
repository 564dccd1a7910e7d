"""A store on disk. A run's folder appears whole or not at all, so sweeps may share a store."""

import contextlib
import errno
import json
import os
import shutil
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from filelock import FileLock

from ncpl.errors import StoreError
from ncpl.provenance import digests
from ncpl.store.run import Run, align

FORMAT = 1
DEFAULT = "outputs/store"
_ABANDONED_SECONDS = 24 * 3600
_REFUSALS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EIO)


class UnwritableError(StoreError, OSError):
    """The disk refused a file of the store. What was there before is intact."""


class Store:
    """The folder at ``root``. Use ``open`` to read one and ``create`` to write to one."""

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).expanduser().absolute()
        self._marker = self.root / "store.json"

    @classmethod
    def open(cls, root: str | os.PathLike[str]) -> "Store":
        """Return an existing store."""
        store = cls(root)
        if not store.exists():
            raise StoreError(f"There is no store at {root}. Give the folder that training wrote.")
        return store

    @classmethod
    def create(cls, root: str | os.PathLike[str]) -> "Store":
        """Return a store that can be written to, making it if need be."""
        store = cls(root)
        try:
            exists = store.exists()
            for name in ("runs", "tmp"):
                (store.root / name).mkdir(parents=True, exist_ok=True)
            with store.scratch() as scratch:
                scratch.write_text(json.dumps({"format": FORMAT}), "utf-8")
                if not exists:
                    scratch.replace(store._marker)
        except OSError as error:
            cause = getattr(error.__cause__, "strerror", error.strerror)
            raise StoreError(
                f"store={root} cannot be written to: {cause}. Choose another folder."
            ) from error
        for leftover in (store.root / "tmp").glob("[0-9a-f]" * 32):
            with contextlib.suppress(OSError):
                if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                    _remove(leftover)
        return store

    def exists(self) -> bool:
        """Say whether a store is here. Raise if it is one that this version cannot read."""
        if not self._marker.is_file():
            return False
        try:
            version = int(json.loads(self._marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError) as error:
            remedy = json.dumps({"format": FORMAT})
            raise StoreError(f"{self._marker} is damaged. It should read {remedy}") from error
        if version > FORMAT:
            raise StoreError(
                f"store={self.root} has format {version}, and this ncpl reads up to {FORMAT}. "
                "Upgrade ncpl, or choose another store."
            )
        return True

    def path(self, run_id: str) -> Path:
        """Return the folder of a run."""
        return self.root / "runs" / run_id

    def runs(self, on_damage: Callable[[str], None] = warnings.warn) -> list[Run]:
        """Return every intact run, oldest first, and tell ``on_damage`` of the others."""
        folders = (p.name for p in self.root.glob("runs/*") if p.is_dir())
        found = (self.find(name, on_damage) for name in folders)
        return align(sorted((run for run in found if run), key=lambda run: run.created))

    def find(self, run_id: str, on_damage: Callable[[str], None] = lambda _: None) -> Run | None:
        """Return a run, unless it is absent or damaged."""
        if not self.path(run_id).exists():
            return None
        try:
            run = Run(self.path(run_id))
            run.verify()
        except StoreError as error:
            on_damage(str(error))
            return None
        return run

    def has_finished(self, run_id: str, on_damage: Callable[[str], None] = lambda _: None) -> bool:
        """Say whether a run is stored intact, as completed or diverged, and its data still hold."""
        run = self.find(run_id, on_damage)
        return run is not None and run.status != "failed" and digests.still_hold(run.data)

    def write(self, run_id: str, files: Mapping[str, bytes], replace: bool = False) -> None:
        """Store a run's files. A finished run that is already there stays, unless ``replace``."""
        with self.scratch() as new, self.scratch() as old:
            new.mkdir()
            for name, content in files.items():
                (new / name).write_bytes(content)
            with self.lock("runs"):
                if replace or not self.has_finished(run_id):
                    with contextlib.suppress(FileNotFoundError):
                        self.path(run_id).rename(old)
                    new.rename(self.path(run_id))

    def remove(self, run_id: str) -> None:
        """Delete a run, whose folder vanishes whole."""
        with self.scratch() as old, self.lock("runs"), contextlib.suppress(FileNotFoundError):
            self.path(run_id).rename(old)

    def lock(self, name: str) -> FileLock:
        """Return a lock between processes, which the system frees when its holder dies."""
        return FileLock(self.root / "locks" / name)

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """Give an unused path on the store's disk, and remove whatever is left there."""
        path = self.root / "tmp" / uuid.uuid4().hex
        try:
            yield path
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            raise UnwritableError(
                f"{self.root} could not be written to: {error.strerror}. "
                "Mend that and repeat the command."
            ) from error
        finally:
            _remove(path)

    @contextlib.contextmanager
    def replacing(self, file: Path) -> Iterator[Path]:
        """Give a path to write to, which then takes the place of a file in one move."""
        with self.scratch() as scratch:
            for folder in (scratch.parent, file.parent):
                folder.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(file)


def load_runs(store: str | os.PathLike[str] = DEFAULT) -> list[Run]:
    """Return the runs of a store, oldest first. A damaged run is left out, with a warning."""
    return Store.open(store).runs()


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
