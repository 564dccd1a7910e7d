"""A stored run, as users read it."""

import functools
import itertools
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ncpl.errors import StoreError
from ncpl.provenance import archive, sealing
from ncpl.store.identity import digest, flatten, settings_of, without
from ncpl.store.scoring import Measure

RECORD, HISTORY, FINAL, TRACEBACK = "run.json", "history.parquet", "final.parquet", "traceback.txt"
PICTURE = "picture.png"
#: Runs whose record has no ``log_score`` were scored as if no value lay below this.
_OLD_FLOOR = 1e-40


class Run:
    """One run. ``status`` is "completed", "diverged" or "failed"; large parts load on first use."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            record = sealing.loads((path / RECORD).read_bytes())
            self.id: str = record["id"]
            self.status: str = record["status"]
            self.config: dict[str, Any] = record["config"]
            self.overrides: list[str] = record["overrides"]
            self._summary: dict[str, float | None] = record["summary"]
            #: The metric that the score is taken from.
            self.criterion: str = record["criterion"]
            self.higher_is_better: bool = record.get("higher_is_better", False)
            #: Whether the score is a logarithm.
            self.log_score: bool = record.get("log_score", True)
            self._was_floored = "log_score" not in record and self.status == "completed"
            #: The digest of each data file that the problem read. Older runs do not say.
            self.data: dict[str, str | None] = record.get("data", {})
            #: For each key that holds a path, a digest of the data that were read there.
            self.paths: dict[str, str] = record.get("paths", {})
            #: The defaults that stand for keys a run lacks, by the start of its ``_target_``.
            self.implied: dict[str, dict[str, Any]] = record.get("implied", {})
            #: The settings that differ from the defaults of this problem, method and protocol.
            self.departures: dict[str, Any] = record["departures"]
            #: Whether those defaults are hyperparameters that the protocol states.
            self.stated: bool = record["stated"]
            #: The run's place in its optimizer's grid, if it departs in nothing else.
            self.cell: dict[str, Any] = record["cell"]
            #: How the "problem" and the "optimizer" asked to be shown. Older runs do not say.
            self.display: dict[str, dict[str, Any]] = record.get("display", {})
            #: Digests of the engine's, the problem's and the optimizer's code.
            self.code: dict[str, str] = record["code"]
            #: The "key" of each part of the user's code that the store keeps, and its "home".
            self.kept: dict[str, dict[str, str]] = record.get("kept", {})
            self.provenance: dict[str, Any] = record["provenance"]
            self.created: str = record["created"]
            #: Each other file's CRC-32.
            self.files: dict[str, int] = record["files"]
            #: What decides the numbers, by dotted key. "data" is the version of the data files.
            self.settings = settings_of(self.config)
            if record.get("data_version"):
                self.settings["data"] = record["data_version"]
            defaults = _defaults_for(self, self.implied)
            self._explicit = {
                key: value
                for key, value in self.settings.items()
                if key not in defaults or value != defaults[key]
            }
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(RECORD) from error

    def __repr__(self) -> str:
        return f"<Run {self.id}: {self.label} seed={self.seed}, {self.status}>"

    @property
    def problem(self) -> str:
        return str(self.config["problem"]["name"])

    @property
    def optimizer(self) -> str:
        return str(self.config["optimizer"]["name"])

    @property
    def protocol(self) -> str:
        return str(self.config["protocol"]["name"])

    @property
    def seed(self) -> int:
        return int(self.config["seed"])

    @property
    def label(self) -> str:
        """Problem, method, protocol and departures, in one line."""
        changes = "".join(f" {key}={value}" for key, value in self.departures.items())
        protocol = f" protocol={self.protocol}" if self.protocol_matters else ""
        steps = {key: self.settings.get(f"optimizer.{key}.name") for key in "xy"}
        chosen = "".join(f" optimizer/{key}={name}" for key, name in steps.items() if name)
        return f"{self.problem} {self.optimizer}{chosen}{protocol}{changes}"

    @property
    def protocol_matters(self) -> bool:
        """Whether the protocol gave the hyperparameters, or is not the default one."""
        return self.stated or self.protocol != "code"

    @functools.cached_property
    def setting(self) -> str:
        """A digest shared by the runs that differ only in their seed."""
        return digest(without(self._explicit, "seed"))

    @functools.cached_property
    def problem_setting(self) -> str:
        """A digest shared by the runs of one problem with the same arguments, on whatever data."""
        return digest({k: v for k, v in self._explicit.items() if k.startswith("problem.")})

    @property
    def measure(self) -> Measure:
        """How the score is taken."""
        score_at = self.config.get("score_at", "tail")
        return Measure(self.criterion, self.higher_is_better, self.log_score, score_at)

    @property
    def manifest(self) -> dict[str, dict[str, str]]:
        """What the id covers of the user's "problem" and "optimizer", item by item."""
        folders = {
            g: archive.folder_of(self.path.parents[1], k["key"]) for g, k in self.kept.items()
        }
        return {group: archive.read(folder, "").entries for group, folder in folders.items()}

    @functools.cached_property
    def summary(self) -> dict[str, float | None]:
        """The last value of each curve, the score, and the problem's closing numbers."""
        if not self._was_floored or self._summary.get("score") is None:
            return self._summary
        history = self._curves()
        if self.measure.lowest(history, self._summary) >= _OLD_FLOOR:
            return self._summary
        return self._summary | {"score": self.measure.score(history, self._summary)}

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """The recorded steps: ``step``, ``gradient_calls``, both gradient norms, the metrics."""
        if HISTORY not in self.files:
            return pd.DataFrame(columns=["step", "gradient_calls", "grad_x_norm", "grad_y_norm"])
        return pd.DataFrame(self._curves())

    @functools.cached_property
    def final(self) -> dict[str, np.ndarray]:
        """The last iterates by name, such as "x.mu" and "y"."""
        rows = self._table(FINAL).to_pylist() if FINAL in self.files else []
        return {r["name"]: np.array(r["values"], r["dtype"]).reshape(r["shape"]) for r in rows}

    @property
    def traceback(self) -> str | None:
        """Why the run failed, if it did."""
        return self._read(TRACEBACK).decode() if TRACEBACK in self.files else None

    @property
    def picture(self) -> bytes | None:
        """The PNG file that the problem drew of its result, if it did."""
        return self._read(PICTURE) if PICTURE in self.files else None

    def verify(self) -> None:
        """Raise ``StoreError`` unless every file is as it was written."""
        for name in self.files:
            self._read(name)

    def _take(self, key: str, model: "Run") -> None:
        """Take another run's value of a setting. ``config`` keeps what was written."""
        for name in ("settings", "_explicit", "departures"):
            ours, theirs = getattr(self, name), getattr(model, name)
            if key in theirs:
                ours[key] = theirs[key]
            else:
                ours.pop(key, None)
        for name in ("setting", "problem_setting"):
            vars(self).pop(name, None)

    def _curves(self) -> dict[str, np.ndarray]:
        table = self._table(HISTORY)
        return {name: table[name].to_numpy() for name in table.column_names}

    def _table(self, name: str) -> Any:
        return pq.ParquetFile(pa.BufferReader(self._read(name))).read(use_threads=False)

    def _read(self, name: str) -> bytes:
        try:
            content = (self.path / name).read_bytes()
        except OSError as error:
            raise self._damaged(name) from error
        if zlib.crc32(content) != self.files[name]:
            raise self._damaged(name)
        return content

    def _damaged(self, name: str) -> StoreError:
        return StoreError(
            f"{self.path / name} is missing, truncated or damaged. "
            "Repeating the sweep that made it recomputes this run."
        )


def align(runs: list[Run]) -> list[Run]:
    """Make runs' ``settings`` agree where they mean the same.

    A run gains the keys that it lacks, if another knows their default. Runs that reached the same
    data by different paths get one of these paths.
    """
    _align_paths(runs)
    implied: dict[str, dict[str, Any]] = {}
    for run in sorted(runs, key=lambda run: run.created):
        for start, defaults in run.implied.items():
            implied[start] = defaults | implied.get(start, {})
    for run in runs:
        for key, value in _defaults_for(run, implied).items():
            run.settings.setdefault(key, value)
    return runs


def _align_paths(runs: list[Run]) -> None:
    first: dict[tuple[Any, ...], Run] = {}
    models: dict[tuple[Any, ...], Run] = {}  # By spelling, which older runs have too.

    def spelling(run: Run, key: str) -> tuple[Any, ...]:
        return run.problem, run.settings.get("data"), key, repr(run.settings.get(key))

    named = [(run, key) for run in runs for key in run.paths if key in run.settings]
    # The path in the YAML file wins, and then the oldest.
    named.sort(key=lambda pair: (pair[1] in pair[0].departures, pair[0].created))
    for run, key in named:
        model = first.setdefault((*spelling(run, key)[:3], run.paths[key]), run)
        models.setdefault(spelling(run, key), model)
    for key, run in itertools.product({key for _, key in named}, runs):
        model = models.get(spelling(run, key), run)
        if model.settings.get(key) != run.settings.get(key):
            run._take(key, model)


def _defaults_for(run: Run, implied: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the defaults of a run's packages, and over them those of its own classes."""
    targets = [str(run.config[group].get("_target_")) for group in ("problem", "optimizer")]
    packages = [s for s in implied if s.endswith(".") and any(t.startswith(s) for t in targets)]
    return {k: v for start in (*packages, *targets) for k, v in implied.get(start, {}).items()}


def without_twins(runs: list[Run]) -> list[Run]:
    """Drop the runs that another version of ncpl has since computed again."""
    finished = sorted((run for run in runs if run.status != "failed"), key=lambda run: run.created)
    latest = {(run.setting, run.seed): run.code["engine"] for run in finished}
    return [
        r for r in runs if latest.get((r.setting, r.seed), r.code["engine"]) == r.code["engine"]
    ]


def to_frame(runs: Iterable[Run], history: bool = False) -> pd.DataFrame:
    """Return a tidy table: a row for each run, or with ``history`` for each recorded step.

    A run that a later ncpl has computed again is left out. A metric that has the name of a setting
    gets the prefix "metric.".
    """
    runs = without_twins(align(list(runs)))
    table = pd.DataFrame(
        {"id": run.id, "status": run.status}
        | {key.removesuffix(".name"): v for key, v in run.settings.items() if "_target_" not in key}
        for run in runs
    )
    if not history:
        metrics = pd.DataFrame([flatten(run.summary) for run in runs])
    elif curves := {place: run.history for place, run in enumerate(runs) if len(run.history)}:
        metrics = pd.concat(curves).droplevel(1)
    else:
        return table
    metrics = metrics.rename(columns={name: f"metric.{name}" for name in table})
    return table.join(metrics, how="inner").reset_index(drop=True)
