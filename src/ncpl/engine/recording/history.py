"""Keeps a batch's curves in fixed memory."""

import functools
import random
from collections.abc import Collection
from typing import Any

import numpy as np

from ncpl.engine.batch import Arrays, Batch
from ncpl.engine.errors import ProblemError
from ncpl.engine.plain.step import Cost
from ncpl.engine.recording.clock import Clock
from ncpl.problems import Problem

_NORMS = "grad_x_norm", "grad_y_norm"


@functools.lru_cache(8)
def recorded_steps(steps: int, rows: int) -> np.ndarray:
    """Choose about ``rows`` steps: the first ones, the last, and one from each window between.

    Windows widen with the step, up to steps / rows. A window's step is drawn at random, since a
    fixed stride would show an oscillation at one phase only. All runs share the draws.
    """
    rng, widest = random.Random(0), -(-steps // rows)
    chosen, start = [], 0
    while start < steps:
        width = max(1, min(start * 40 // rows, widest, steps - start))
        chosen.append(start + int(rng.random() * width))
        start += width
    found = np.array([*chosen, steps])
    found.flags.writeable = False
    return found


def check_columns(batch: Batch, problem: Problem, measured: Collection[str]) -> None:
    """Raise if what a batch asks of its history does not go with the problem's metrics."""
    if batch.timed and "seconds" in measured:
        raise ProblemError("timed=true records seconds, and so do the metrics. Rename yours.")
    if batch.keeps_best and problem.criterion not in (*measured, *_NORMS, "grad_norm"):
        raise ProblemError(
            f"score_at=best needs {problem.criterion} along the run, but the problem gives it "
            "only at the end. Return it from metrics()."
        )


def _row_steps(batch: Batch) -> np.ndarray:
    """Return the steps that get a row. Under a budget, cheap steps may go past ``batch.steps``."""
    if batch.every:
        multiples = np.arange(int(batch.last_step / batch.every) + 2) * batch.every
        return (multiples + 1e-6).astype(np.int64)
    width = -(-batch.steps // batch.rows)
    further = np.arange(batch.steps + 1, batch.last_step + 1, width)
    further += np.random.default_rng(0).integers(width, size=len(further))
    return np.concatenate([recorded_steps(batch.steps, batch.rows), further])


class Recorder:
    """The rows of every run. ``arrays`` is its whole state, with the runs along the first axis.

    A row holds the run's ``Cost``, its two gradient norms, and what was ``measured``.
    """

    def __init__(self, batch: Batch, measured: list[str], finite: tuple[int, int] | None) -> None:
        self._batch, self._steps, self.clock = batch, _row_steps(batch), Clock(batch)
        self._measured, self._finite = measured + ["seconds"] * batch.timed, finite
        runs, self._norms = len(batch.seeds), slice(len(Cost._fields), len(Cost._fields) + 2)
        columns = self._norms.stop + len(self._measured)
        #: About how many rows a run will have.
        self.planned = int(np.searchsorted(self._steps, batch.steps, "right"))
        self.arrays: Arrays = {
            "table": np.full((runs, self.planned, columns), np.nan),
            "ended_at": np.full(runs, -1),
            "last_row": np.full((runs, columns), np.nan),
        }

    @property
    def running(self) -> np.ndarray:
        """Which runs have not ended."""
        return self.arrays["ended_at"] < 0

    @property
    def diverged(self) -> np.ndarray:
        """Which runs ended with a gradient that had blown up."""
        is_tame = (self.arrays["last_row"][:, self._norms] <= self._batch.diverge_above).all(axis=1)
        diverged: np.ndarray = ~(self.running | is_tame)
        return diverged

    def due(self, first: int, end: int) -> list[int]:
        """Return the steps in [first, end) that get a row."""
        low, high = np.searchsorted(self._steps, [first, end])
        steps: list[int] = self._steps[low:high].tolist()
        return steps

    def write(self, runs: Any, first: int, rows: np.ndarray) -> None:
        """Take some runs' rows that are due from step ``first`` on, by row, run and column."""
        low, table = int(np.searchsorted(self._steps, first)), self.arrays["table"]
        if low + len(rows) > table.shape[1]:
            extra = (0, 0), (0, low + len(rows)), (0, 0)
            table = self.arrays["table"] = np.pad(table, extra, constant_values=np.nan)
        table[runs, low : low + len(rows)] = self._stamped(rows).swapaxes(0, 1)

    def end(self, runs: Any, steps: Any, rows: np.ndarray) -> None:
        """Take the rows at which some runs ended."""
        self.arrays["ended_at"][runs] = steps
        self.arrays["last_row"][runs] = self._stamped(rows)

    def row(self, step: int) -> Arrays:
        """Return the rows at a step that was due: NaN for the runs that ended there or before."""
        went_on, table = self.running | (self.arrays["ended_at"] > step), self.arrays["table"]
        table = table.take(np.searchsorted(self._steps, step), axis=1, mode="clip")
        table[~went_on] = np.nan
        return dict(zip([*_NORMS, *self._measured], table.T[self._norms.start :], strict=True))

    def snapshot(self, before: int) -> Arrays:
        """Return the whole state before a step, with the runs along the first axis."""
        steps, runs = self._steps[self._steps < before], len(self.running)
        arrays = self.arrays | {"table": self.arrays["table"][:, : len(steps)]}
        arrays["seconds"] = np.full(runs, self.clock.reach(before))
        return {key: a.copy() for key, a in arrays.items()} | {"steps": np.tile(steps, (runs, 1))}

    def restore(self, saved: Arrays, before: int) -> None:
        """Go on from a snapshot. Where it is a shorter run's, and lacks a row, keep its rows."""
        steps, table, wanted = saved["steps"][0], saved["table"], self.due(0, before)
        if np.isin(wanted, steps).all():
            table = table[:, np.searchsorted(steps, wanted).clip(max=table.shape[1] - 1)]
        else:
            self._steps = np.concatenate([steps, self._steps[len(wanted) :]])
        room = (0, 0), (0, len(self.due(before, self._batch.steps + 1))), (0, 0)
        self.arrays = {key: saved[key].copy() for key in self.arrays}
        self.arrays["table"] = np.pad(table, room, constant_values=np.nan)
        self.clock.set(before, float(saved["seconds"][0]))

    def diverged_at(self, run: int) -> int | None:
        """Return the step at which a run blew up, if it did."""
        return int(self.arrays["ended_at"][run]) if self.diverged[run] else None

    def history(self, run: int, before: int) -> Arrays:
        """Return a run's rows before a step."""
        end = self.arrays["ended_at"][run]
        count = np.searchsorted(self._steps, before if end < 0 else end)
        steps, table = self._steps[:count], self.arrays["table"][run, :count]
        if end >= 0:
            steps, table = np.append(steps, end), np.vstack([table, self.arrays["last_row"][run]])
        return {name: column.copy() for name, column in self._columns(steps, table).items()}

    def histories(self) -> Arrays:
        """Return the rows of all runs, once they have ended. Each repeats its last row."""
        ends, table = self.arrays["ended_at"], self.arrays["table"]
        counts = np.searchsorted(self._steps, ends)
        places = np.arange(counts.max() + 1)
        is_past = places >= counts[:, None]
        table = table[:, places.clip(max=table.shape[1] - 1)]
        table = np.where(is_past[..., None], self.arrays["last_row"][:, None], table)
        steps = np.where(is_past, ends[:, None], self._steps.take(places, mode="clip"))
        return self._columns(steps, table)

    def _stamped(self, rows: np.ndarray) -> np.ndarray:
        """Add the time to a timed run's row, which comes while its step is in hand."""
        return (
            np.insert(rows, rows.shape[-1], self.clock.seconds, -1) if self._batch.timed else rows
        )

    def _columns(self, steps: np.ndarray, table: np.ndarray) -> Arrays:
        columns = np.moveaxis(table, -1, 0)
        cost = Cost(*columns[: self._norms.start].astype(np.int64))
        names = [*_NORMS, *self._measured]
        found = {"step": steps, "gradient_calls": cost.gradient_calls}
        found |= dict(zip(names, columns[self._norms.start :], strict=True))
        counts = {"objective_evaluations": cost.objective_evaluations}
        if cost.exact_gaps.any():
            counts["exact_gaps"] = cost.exact_gaps
        if self._finite and self._batch.stream:
            counts["epochs"] = steps * len(self._batch.stream) * self._finite[1] / self._finite[0]
        elif self._finite:  # An epoch takes both gradients on every example.
            counts["epochs"] = cost.gradient_calls * self._finite[1] / (2 * self._finite[0])
        return found | {name: column for name, column in counts.items() if name not in found}
