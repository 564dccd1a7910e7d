"""Runs settings of a subject on the engine, and scores them."""

import copy
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ncpl.config import targets
from ncpl.config.composer import Config
from ncpl.config.job import batch_of
from ncpl.engine.batch import Arrays, Batch
from ncpl.engine.trials import Curves, Trials
from ncpl.errors import InputError
from ncpl.optim.fields import parts_of, replace, values_of
from ncpl.optim.limits import SettingError
from ncpl.search import ladder
from ncpl.search.search import Subject, batched_keys, shared_fields
from ncpl.store.identity import digest, settings_of, without
from ncpl.store.scoring import TAIL, Measure, column

#: A value for each key of the space.
Setting = dict[str, Any]
#: A trial's columns: its status, the share of its seeds that were lost, and its scores.
Marks = dict[str, Any]
#: What trials share to step together: the values of some keys, and the rule's ``shared_fields``.
_Kind = tuple[tuple[Any, ...], str]
_MOST_KEPT = 32


class Judge:
    """Keeps a compiled step for each choice of the keys that a batch must share.

    ``count`` is about how many trials there will be.
    """

    def __init__(
        self, subject: Subject, vectorise: bool, count: int, notify: Callable[[str], None]
    ) -> None:
        self._subject, self._vectorise, self._notify = subject, vectorise, notify
        batched = batched_keys(subject.job)
        self._free = [key for key, own in subject.tied.items() if batched >= set(own)]
        self._fixed = [own for own in subject.space if own.key not in self._free]
        self._count = max(1, int(count / math.prod(own.count for own in self._fixed)))
        self._batches = functools.lru_cache(_MOST_KEPT)(self._make_batches)
        self._trials = functools.lru_cache(_MOST_KEPT)(self._make_trials)
        self._needs_summary = False
        #: Why the first setting that was refused, or that raised, did so.
        self.fault: str | None = None
        self._successes = self._failures = 0

    def marks(self, settings: Sequence[Setting]) -> list[Marks]:
        """Run settings on the tuning seeds."""
        found = [self._lost("refused")] * len(settings)
        for kind, places in self._groups(settings).items():
            own = self._attempt(kind, [settings[place] for place in places])
            for place, marks in zip(places, own, strict=True):
                found[place] = marks
        return found

    def held_out(self, settings: Sequence[Setting]) -> list[Arrays]:
        """Return each setting's costs on the held-out seeds, by seed and target."""
        found: list[Arrays] = [{} for _ in settings]
        for kind, places in self._groups(settings).items():
            parts = list(self._curves(kind, [settings[p] for p in places], held_out=True))
            for cost in ladder.COSTS:
                costs = np.concatenate([self._costs(curves, cost) for curves in parts], axis=1)
                for place, own in zip(places, costs, strict=True):
                    found[place][cost] = own
        return found

    def _groups(self, settings: Sequence[Setting]) -> dict[_Kind, list[int]]:
        """Leave out what the rule refuses, as when two ranges overlap whose keys have an order."""
        groups = defaultdict(list)
        for place, setting in enumerate(settings):
            try:
                groups[self._kind(setting)].append(place)
            except SettingError as error:
                self.fault = self.fault or f"optimizer.{error}"
            except InputError as error:
                self.fault = self.fault or str(error)
            except Exception as error:  # A user's class refuses in its own way.
                self.fault = self.fault or targets.describe(error)
        return groups

    def _kind(self, setting: Setting) -> _Kind:
        fixed = tuple(setting[own.key] for own in self._fixed)
        batch, values = self._batches(fixed)[0], self._values(setting)
        options = {name: values.pop(name) for name in values.keys() - values_of(batch.rules[0])}
        if options:
            dataclasses.replace(batch.options_of(0), **options)
        rule = replace(batch.rules[0], **values)
        for name in values.keys() & set(rule.stepsize_fields):  # The winner's job would refuse it.
            if (value := values_of(rule)[name]) <= 0:
                raise SettingError(name, value, "use a finite number above 0")
        return fixed, shared_fields(rule)

    def _attempt(self, kind: _Kind, settings: list[Setting]) -> list[Marks]:
        """Score settings. If that raises, halve them until the fault is one setting's own."""
        try:
            parts = list(self._curves(kind, settings))
        except InputError:
            raise
        except Exception as error:
            if half := len(settings) // 2:
                return self._attempt(kind, settings[:half]) + self._attempt(kind, settings[half:])
            self._failures += 1
            if self._failures >= 8 and not self._successes:
                raise
            self.fault = self.fault or targets.describe(error)
            return [self._lost("failed")]
        self._successes += len(settings)
        measure = self._subject.job.measure
        scores = np.concatenate([_scores(measure, curves) for curves in parts], axis=1)
        marks = [_marks(measure, own) for own in scores.tolist()]
        if self._subject.ladder:
            costs = np.concatenate([self._costs(own, "gradient_calls") for own in parts], axis=1)
            areas = ladder.area(costs, self._subject.job.config["gradient_calls"]).mean(1)
            marks = [own | {"area": a} for own, a in zip(marks, areas.tolist(), strict=True)]
        return marks

    def _lost(self, status: str) -> Marks:
        area = {"area": 0.0} if self._subject.ladder else {}
        return {"status": status, "lost": 1.0, "score": math.inf} | area

    def _costs(self, curves: Curves, cost: str) -> np.ndarray:
        rungs = self._subject.ladder
        assert rungs is not None
        if not Measure(rungs.metric).has_curve(curves.history):
            raise InputError(
                f"refine.ladder needs {rungs.metric} along the run, but the problem gives it "
                "only at the end. Return it from metrics(), or drop the ladder."
            )
        return ladder.spent(curves.history, cost, rungs.steps_to(curves.history, curves.diverged))

    def _curves(
        self, kind: _Kind, settings: list[Setting], held_out: bool = False
    ) -> Iterator[Curves]:
        """Yield the curves of each group of seeds that can step together."""
        rows = list(map(self._values, settings))
        values = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        wanted = self._subject.held_out if held_out else self._subject.seeds
        for batch, trials in self._trials(kind):
            if not (seeds := [seed for seed in batch.seeds if seed in wanted]):
                continue
            own = values or _unchanged(batch, len(settings))
            curves = trials.run(own, self._needs_summary, seeds)
            if not (self._needs_summary or self._subject.job.measure.has_curve(curves.history)):
                self._needs_summary = True
                curves = trials.run(own, True, seeds)
            if trials.obstacle:
                self._notify(f"{self._subject.job.name} runs one at a time: {trials.obstacle}")
            yield curves

    def _values(self, setting: Setting) -> dict[str, Any]:
        tied = self._subject.tied
        return {key.partition(".")[2]: setting[own] for own in self._free for key in tied[own]}

    def _make_trials(self, kind: _Kind) -> list[tuple[Batch, Trials]]:
        tuning = len(self._subject.seeds)
        return [
            (own, Trials(own.only(*range(len(own.seeds))[:tuning]), self._count))
            for own in self._batches(kind[0])
        ]

    def _make_batches(self, fixed: tuple[Any, ...]) -> list[Batch]:
        subject, values = self._subject, dict(zip(self._fixed, fixed, strict=True))
        choice = tuple(own.override(v) for own, v in values.items() if own.key in subject.listed)
        changes = {key: v for own, v in values.items() for key in subject.tied.get(own.key, ())}
        configs = [_with(job.config, changes) for job in subject.variants[choice]]
        if any(key.startswith("problem.") for key in changes):
            targets.build(configs[0], "problem")  # Raises if it refuses a value.
        # A config may read its seed, as in problem.split=${seed}.
        alike = len({digest(without(settings_of(config), "seed")) for config in configs}) == 1
        groups = [configs] if alike else [[config] for config in configs]
        batches = [batch_of(group, self._vectorise) for group in groups]
        for batch, group in zip(batches, groups, strict=True):
            # Trials are built from this rule's fields, so undo what __post_init__ made of them.
            given = targets.arguments(group[0], "optimizer")
            vars(batch.rules[0]).update(without(given, *parts_of(batch.rules[0])))
        return batches


def _with(config: Config, changes: Setting) -> Config:
    config = copy.deepcopy(config) if changes else config
    for key, value in changes.items():
        *path, last = key.split(".")
        functools.reduce(dict.__getitem__, path, config)[last] = value
    return config


def _unchanged(batch: Batch, count: int) -> Arrays:
    """Return values that change nothing, for trials that differ in no number of the rule."""
    numbers = vars(batch.options_of(0)) | values_of(batch.rules[0])
    name = [*batch.rules[0].float_fields(), "ema_decay"][0]
    return {name: np.full(count, numbers[name])}


def _scores(measure: Measure, curves: Curves) -> np.ndarray:
    """Return the score that each run would have in the store. It is infinite for a lost one."""
    steps, scores = curves.history["step"], np.full(curves.diverged.shape, np.nan)
    real = np.diff(steps, prepend=-1) > 0  # The others repeat the last row.
    if measure.has_curve(curves.history) and measure.score_at == "tail":
        values, tail = (
            column(curves.history, measure.criterion),
            steps > (1 - TAIL) * steps[..., -1:],
        )
        with np.errstate(all="ignore"):
            values = np.log10(values) if measure.log_score else values
            scores = measure.sign * values.sum(-1, where=real & tail) / (real & tail).sum(-1)
    # What is left has zeros or negative values, or is scored at one step.
    for run in map(tuple, np.argwhere(~np.isfinite(scores) & ~curves.diverged)):
        history = {name: own[run][real[run]] for name, own in curves.history.items()}
        scores[run] = measure.score(history, {k: own[run] for k, own in curves.summary.items()})
    return np.where(curves.diverged | np.isnan(scores), np.inf, scores)


def _marks(measure: Measure, scores: list[float]) -> Marks:
    kept = list(filter(math.isfinite, scores))
    return {
        "status": "completed" if len(kept) == len(scores) else "diverged",
        "lost": 1 - len(kept) / len(scores),
        "score": measure.mean(kept) if kept else math.inf,
    }
