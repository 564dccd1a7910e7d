"""Tries many settings of one method, for a search that needs their curves and nothing else."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncpl.engine.batch import Arrays, Batch, runs_that_fit
from ncpl.engine.batching.stepper import BatchedStepper
from ncpl.engine.errors import NotBatchable
from ncpl.engine.plain.seeding import drawing, global_states, stream
from ncpl.engine.training import Training
from ncpl.memory.values import same
from ncpl.optim.fields import replace as rebuilt
from ncpl.optim.fields import values_of
from ncpl.optim.rules import Rule


@dataclass(frozen=True)
class Curves:
    """The first two axes of each array run over the trials and the seeds."""

    #: The columns of a run's history. A run that ended before the others repeats its last row.
    history: Arrays
    diverged: np.ndarray
    #: The closing numbers, if they were asked for. Those of a diverged run are NaN.
    summary: Arrays
    #: If they were asked for, the states from which longer runs can go on: trial after trial.
    states: list[Arrays | None]


class Trials:
    """``batch`` has one run for each seed. ``count`` is about how many trials there will be.

    The method is traced and compiled once, and then serves every call.
    """

    def __init__(
        self, batch: Batch, count: int = 1, unscored: float = 1, lean: bool = False
    ) -> None:
        """``unscored`` is as for ``Training.extend``, and ``lean`` is ``Batch.criterion_only``."""
        self._unscored = unscored
        self._batch = replace(batch, timed=False, keeps_best=False, criterion_only=lean)
        self._runs = count * len(batch.seeds)
        self._training: Training | None = None
        #: Why the runs step one at a time, although they were not meant to.
        self.obstacle: str | None = None
        with drawing(0):
            before, _ = global_states(), rebuilt(batch.rules[0])
            #: Whether building the rule draws random numbers, which then depend on the run's seed.
            self._is_random = not same(before, global_states())

    def run(
        self,
        values: Mapping[str, np.ndarray],
        summary: bool = False,
        seeds: Sequence[int] | Sequence[Sequence[int]] | None = None,
        shorter: Sequence[Arrays | None] = (),
        keep: bool = False,
    ) -> Curves:
        """Run a trial for each entry of ``values``, whose keys are float fields or options.

        ``seeds`` are those of all trials, or a row for each. They go on from the states that
        ``shorter`` ones kept, if they can.
        """

        def finish(training: Training, runs: range) -> Curves:
            if any(own := shorter[runs.start : runs.stop]):
                training.extend(own, self._unscored)
            rounds = max(1, self._runs / len(runs))
            training.run(notify=lambda _: None, rounds=rounds, keep=lambda: keep)
            return _curves(training, summary)

        table = np.atleast_2d(self._batch.seeds if seeds is None else seeds)
        whole = self._batch_of(values, table)
        parts = None
        if whole.vectorise and self.obstacle is None:
            try:
                parts = [finish(*part) for part in self._together(whole)]
            except NotBatchable as obstacle:
                self.obstacle = str(obstacle)
        if parts is None:
            plain = replace(whole, vectorise=False)
            runs = range(len(whole.seeds))
            parts = [finish(Training(plain.only(run)), runs[run : run + 1]) for run in runs]
        shape = -1, table.shape[1]
        rows = max(part.history["step"].shape[1] for part in parts)
        history = {
            name: np.concatenate(
                [
                    _extended(part.history.get(name, 0 * part.history["step"]), rows)
                    for part in parts
                ]
            ).reshape(*shape, rows)
            for name in max((part.history for part in parts), key=len)
        }
        closing = {
            name: np.concatenate(
                [part.summary.get(name, np.nan * part.diverged) for part in parts]
            ).reshape(shape)
            for name in max((part.summary for part in parts), key=len)
        }
        diverged = np.concatenate([part.diverged for part in parts]).reshape(shape)
        return Curves(history, diverged, closing, [s for part in parts for s in part.states])

    def _batch_of(self, values: Mapping[str, np.ndarray], table: np.ndarray) -> Batch:
        rule, options = self._batch.rules[0], self._batch.options_of(0)
        rules, all_options = [], []
        rows = np.column_stack(list(values.values())).tolist() if values else [[]]
        table = np.broadcast_to(table, (len(rows), table.shape[1]))
        for row, seeds in zip(rows, table.tolist(), strict=True):
            setting = dict(zip(values, row, strict=True))
            fields = {name: setting.pop(name) for name in values if name in values_of(rule)}
            rules += self._rules(fields, seeds)
            all_options += [options.with_values(**setting) if setting else options] * len(seeds)
        return replace(self._batch, rules=rules, seeds=table.ravel().tolist(), options=all_options)

    def _rules(self, fields: dict[str, Any], seeds: list[int]) -> list[Rule]:
        if not self._is_random:
            return [rebuilt(self._batch.rules[0], **fields)] * len(seeds)
        rules = []
        for seed in seeds:
            with drawing(stream(seed, "rule")):
                rules.append(rebuilt(self._batch.rules[0], **fields))
        return rules

    def _together(self, whole: Batch) -> Iterator[tuple[Training, range]]:
        """Yield a training for each part of the runs that fits in memory, and that part."""
        runs, first = range(len(whole.seeds)), 0
        while first < len(runs):
            if self._training is None:
                self._training = Training(whole.only(*runs[first : first + len(set(whole.seeds))]))
            stepper = self._training.stepper
            if not isinstance(stepper, BatchedStepper):
                raise NotBatchable(self._training.obstacle)
            held, device = stepper.size * whole.dtype.itemsize, whole.device
            most = stepper.most_runs if device == "cpu" else runs_that_fit(device, held)
            size = math.ceil(len(runs) / math.ceil(len(runs) / most))
            part = whole.only(*runs[first : first + size])
            if not self._training.restart(part):
                self._training = Training(part)
            yield self._training, runs[first : first + size]
            first += size


def _curves(training: Training, summary: bool) -> Curves:
    """The first axis of what is returned runs over a finished training's runs."""
    recorder, runs = training.stepper.recorder, range(len(training.batch.seeds))
    summaries = [training.result(run).summary for run in runs] if summary else [{}]
    closing = {
        name: np.array([own.get(name, np.nan) for own in summaries])
        for name in max(summaries, key=len)
    }
    return Curves(recorder.histories(), recorder.diverged, closing, [*map(training.kept.get, runs)])


def _extended(column: np.ndarray, rows: int) -> np.ndarray:
    missing = rows - column.shape[1]
    return np.pad(column, [(0, 0), (0, missing)], "edge") if missing else column
