"""The states of runs, as NumPy archives without pickle.

Each array's first axis runs over the ids stored beside it. One format serves the checkpoints of
unfinished batches, the states that finished runs keep, and the paused trials of a search.
"""

import io
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ncpl.provenance import sealing
from ncpl.store.folder import Store

#: Holds a folder for each lineage of runs, with the kept state of each run under its id.
KEPT = "states"
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class Checkpoints:
    """The archives in one folder of a store."""

    def __init__(
        self, store: Store, on_damage: Callable[[str], None], folder: str = "checkpoints"
    ) -> None:
        self._store, self._on_damage = store, on_damage
        self.folder = store.root / folder

    def names(self) -> list[str]:
        names = (path.stem for path in self.folder.glob("*.npz"))  # A user's may lie here too.
        return sorted(name for name in names if re.fullmatch(r"[0-9a-f]{16}|\d+-\d+", name))

    def index(self) -> dict[str, str]:
        """Map each run id to the name of its newest checkpoint."""
        archives = {name: self._read(self._path(name), "ids", "step") for name in self.names()}
        intact = sorted((int(a["step"][0]), name) for name, a in archives.items() if a)
        return {str(run_id): name for _, name in intact for run_id in archives[name]["ids"]}

    def load(self, name: str, ids: Sequence[str]) -> dict[str, np.ndarray] | None:
        """Return the rows of some runs, if the checkpoint holds them all."""
        arrays = self._read(self._path(name))
        row = {str(run_id): i for i, run_id in enumerate(arrays.pop("ids", ()))}
        if not set(ids) <= row.keys():
            return None
        return {key: array[[row[run_id] for run_id in ids]] for key, array in arrays.items()}

    def save(self, name: str, ids: Sequence[str], arrays: Mapping[str, np.ndarray]) -> None:
        """Replace a checkpoint atomically."""
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, ids=np.array(ids), **arrays)
        with zipfile.ZipFile(file, "a") as archive:
            archive.comment = sealing.BLANK.encode()
        with self._store.replacing(self._path(name)) as scratch:
            scratch.write_bytes(sealing.sealed(file.getvalue()))

    def remove(self, name: str) -> None:
        """Delete a checkpoint, if it exists."""
        self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.npz"

    def _read(self, path: Path, *keys: str) -> dict[str, np.ndarray]:
        try:
            file = io.BytesIO(sealing.checked(path.read_bytes()))
            with np.load(file, allow_pickle=False) as archive:
                return {key: archive[key] for key in keys or archive.files}
        except FileNotFoundError:
            return {}
        except _UNREADABLE:
            self._on_damage(f"{path} is truncated or damaged, so its runs start again.")
            path.unlink(missing_ok=True)
            return {}
