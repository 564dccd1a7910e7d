"""What a store knows of each problem without loading it: its data files and its constants."""

import dataclasses
import os
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncpl.provenance import sealing
from ncpl.provenance.digests import Files, digest_of, version_of

if TYPE_CHECKING:
    from ncpl.store import Store

FOLDER = "problems"


@dataclass(frozen=True)
class Edition:
    """One problem, with one content of its data files."""

    #: Digests the problem's settings and code. It is the same for each spelling of a path.
    problem: str
    #: Enters its runs' ids: a digest of the files that were known before any of them ran.
    salt: str = ""
    #: Enters its runs' settings: a digest of the files that were known once the first had run.
    version: str = ""
    #: Grows as runs are seen to read more.
    files: Files = field(default_factory=dict)
    #: The folder from which relative paths were read.
    cwd: str = ""
    #: What checking a job needs of the loaded problem. Empty if it could not be loaded.
    facts: dict[str, Any] = field(default_factory=dict)

    def files_from_here(self) -> Files:
        """Return the files that the same relative paths would mean in the current folder."""
        if self.cwd == os.getcwd():
            return self.files
        return {self._moved(entry): value for entry, value in self.files.items()}

    def _moved(self, entry: str) -> str:
        if not Path(entry).is_relative_to(self.cwd):
            return entry
        here = str(Path(entry).relative_to(self.cwd).absolute())
        return here if digest_of(here) else entry


class Ledger:
    """The editions of one problem in one store."""

    def __init__(self, store: "Store", problem: str) -> None:
        self._store, self._path = store, store.root / FOLDER / f"{problem}.json"

    def editions(self) -> list[Edition]:
        """Return them, the latest first. A damaged file holds none."""
        try:
            stored = sealing.loads(self._path.read_bytes())
            return [
                Edition(**own) for own in (stored if type(stored) is list else stored["editions"])
            ]
        except (OSError, ValueError, TypeError, KeyError):
            return []

    def enter(self, edition: Edition, outputs: Collection[str] = (), final: bool = True) -> Edition:
        """Add to what is known of an edition, and return all of that.

        ``outputs`` have proved to be no data. ``final`` says that a run has read all it will.
        """
        with self._store.lock(FOLDER):
            editions = self.editions()
            known = next((other for other in editions if other.salt == edition.salt), edition)
            merged = _merged(known, edition, outputs, final)
            if merged not in editions:
                self._write([merged, *(other for other in editions if other is not known)])
        return merged

    def adopt(self, editions: list[Edition]) -> None:
        """Add the editions of another store that this one lacks."""
        with self._store.lock(FOLDER):
            own = self.editions()
            salts = {edition.salt for edition in own}
            self._write(own + [edition for edition in editions if edition.salt not in salts])

    def _write(self, editions: list[Edition]) -> None:
        with self._store.replacing(self._path) as scratch:
            scratch.write_bytes(sealing.dumps({"editions": list(map(vars, editions))}))


def _merged(known: Edition, new: Edition, outputs: Collection[str], final: bool) -> Edition:
    """The first digest of a file stands, so that a later change shows."""
    both = new.files | known.files_from_here()
    files = {entry: value for entry, value in both.items() if entry not in outputs}
    version = known.version or new.version or (version_of(files) if final else "")
    return dataclasses.replace(new, version=version, files=files, facts=known.facts | new.facts)
