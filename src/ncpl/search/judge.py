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
from ncpl.engine.states import under
from ncpl.engine.trials import Curves, Trials
from ncpl.errors import InputError
from ncpl.optim.fields import parts_of, replace, values_of
from ncpl.optim.limits import SettingError
from ncpl.search import ladder
from ncpl.search.faults import bisect
from ncpl.search.search import Subject, are_alike, batched_keys, shared_fields
from ncpl.store.identity import without
from ncpl.store.scoring import Measure

#: A value for each key of the space.
Setting = dict[str, Any]
#: A trial's columns: its status, the share of its seeds that were lost, and its scores.
Marks = dict[str, Any]
#: What trials share to step together: some keys' values, the rule's ``shared_fields``, a length.
_Kind = tuple[tuple[Any, ...], str, float]
_MOST_KEPT = 32
#: A search gives up if so many trials raise before one succeeds.
_MOST_FAILURES = 8


@dataclasses.dataclass(eq=False)
class Trial:
    """A setting to run, for a share of the whole length."""

    setting: Setting
    seeds: tuple[int, ...]
    share: float = 1
    #: Under each seed, the state that it goes on from, and that from which a longer trial can.
    states: Arrays = dataclasses.field(default_factory=dict)
    kept: Arrays = dataclasses.field(default_factory=dict)
    #: How far its longest run went.
    steps: int = 0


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

    def marks(self, trials: Sequence[Trial]) -> list[Marks]:
        """Run trials on the tuning seeds. If that raises, find out whose fault it is."""
        found: dict[Trial, Marks] = {}
        for kind, group in self._groups(trials).items():
            attempt = functools.partial(self._attempt, kind, found)
            for part, fault in bisect([group], attempt, fatal=(InputError,)):
                if len(part) == 1:
                    found[part[0]], self.fault = self._lost("failed"), self.fault or fault.reason
                    self._failures += 1
                if self._failures >= _MOST_FAILURES and not self._successes:
                    name = self._subject.job.name
                    raise InputError(f"The search of {name}: {fault.reason}\n{fault.details}")
        return [found.get(trial) or self._lost("refused") for trial in trials]

    def held_out(self, settings: Sequence[Setting]) -> list[Arrays]:
        """Return each setting's scores by held-out seed, and any costs by seed and target."""
        seeds = self._subject.held_out
        found: dict[Trial, Arrays] = {Trial(setting, seeds): {} for setting in settings}
        for kind, group in self._groups(list(found)).items():
            results = self._results(list(self._curves(kind, group)), ladder.COSTS)
            for place, trial in enumerate(group):
                found[trial] = {name: array[place] for name, array in results.items()}
        return list(found.values())

    def _groups(self, trials: Sequence[Trial]) -> dict[_Kind, list[Trial]]:
        """Leave out what the rule refuses, as when two ranges overlap whose keys have an order."""
        groups = defaultdict(list)
        for trial in trials:
            try:
                groups[(*self._kind(trial.setting), trial.share)].append(trial)
            except SettingError as error:
                self.fault = self.fault or f"optimizer.{error}"
            except InputError as error:
                self.fault = self.fault or str(error)
            except Exception as error:  # A user's class refuses in its own way.
                self.fault = self.fault or targets.describe(error)
        return groups

    def _kind(self, setting: Setting) -> tuple[tuple[Any, ...], str]:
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

    def _attempt(self, kind: _Kind, found: dict[Trial, Marks], trials: Sequence[Trial]) -> None:
        """Score trials of one kind, and add their marks to those found."""
        parts, measure = list(self._curves(kind, trials)), self._subject.job.measure
        self._successes += len(trials)
        results = self._results(parts, ladder.COSTS[:1])
        marks = [
            {"status": "diverged" if lost else "completed", "lost": lost, "score": score}
            for lost, score in map(measure.standing, results["score"].tolist())
        ]
        steps = np.max([own.history["step"].max((1, 2)) for own in parts], axis=0).tolist()
        if rungs := self._subject.ladder:
            costs, budget = results["gradient_calls"], self._subject.job.config["gradient_calls"]
            areas, ends = ladder.area(costs, budget, rungs.axis), (costs <= budget).mean(2)
            for own, area, end in zip(marks, areas.mean(1), ends.mean(1), strict=True):
                own |= {"area": float(area), "reached": float(end)}
        for trial, own, count in zip(trials, marks, steps, strict=True):
            found[trial], trial.steps = own, count

    def _results(self, parts: list[Curves], costs: Sequence[str]) -> Arrays:
        """Return the scores, and a ladder's costs. Their first axes run over trials and seeds."""
        measure = self._subject.job.measure
        found = {"score": [measure.scores(p.history, p.summary, ~p.diverged) for p in parts]}
        if self._subject.ladder:
            found |= {cost: [self._costs(part, cost) for part in parts] for cost in costs}
        return {name: np.concatenate(arrays, axis=1) for name, arrays in found.items()}

    def _lost(self, status: str) -> Marks:
        area = {"area": 0.0, "reached": 0.0} if self._subject.ladder else {}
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

    def _curves(self, kind: _Kind, group: Sequence[Trial]) -> Iterator[Curves]:
        """Yield the curves of each group of seeds that can step together."""
        rows = [self._values(trial.setting) for trial in group]
        values = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        parts = self._trials(kind)
        for batch, trials in parts:
            seeds = [[s for s in t.seeds if len(parts) == 1 or s in batch.seeds] for t in group]
            if not (runs := [(t, s) for t, row in zip(group, seeds, strict=True) for s in row]):
                continue
            own = values or _unchanged(batch, len(group))
            shorter = [under(f"{seed}/", trial.states) or None for trial, seed in runs]
            curves = trials.run(own, self._needs_summary, seeds, shorter, keep=kind[2] < 1)
            if not (self._needs_summary or self._subject.job.measure.has_curve(curves.history)):
                self._needs_summary = True
                curves = trials.run(own, True, seeds, shorter, keep=kind[2] < 1)
            for (trial, seed), state in zip(runs, curves.states, strict=True):
                trial.kept |= {f"{seed}/{name}": array for name, array in (state or {}).items()}
            if trials.obstacle:
                self._notify(f"{self._subject.job.name} runs one at a time: {trials.obstacle}")
            yield curves

    def _values(self, setting: Setting) -> dict[str, Any]:
        tied = self._subject.tied
        return {key.partition(".")[2]: setting[own] for own in self._free for key in tied[own]}

    def _make_trials(self, kind: _Kind) -> list[tuple[Batch, Trials]]:
        tuning, unscored = len(self._subject.seeds), self._subject.job.measure.unscored
        return [
            (own, Trials(own.only(*range(len(own.seeds))[:tuning]), self._count, unscored, True))
            for own in (batch.shortened(kind[2]) for batch in self._batches(kind[0]))
        ]

    def _make_batches(self, fixed: tuple[Any, ...]) -> list[Batch]:
        subject, values = self._subject, dict(zip(self._fixed, fixed, strict=True))
        choice = tuple(own.override(v) for own, v in values.items() if own.key in subject.listed)
        changes = {key: v for own, v in values.items() for key in subject.tied.get(own.key, ())}
        configs = [_with(job.config, changes) for job in subject.variants[choice]]
        if any(key.startswith("problem.") for key in changes):
            targets.build(configs[0], "problem")  # Raises if it refuses a value.
        groups = [configs] if are_alike(configs) else [[config] for config in configs]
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
