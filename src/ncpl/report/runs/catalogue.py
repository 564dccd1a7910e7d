"""Picks from a store the runs that belong together."""

import copy
import functools
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from ncpl.report.looks import Looks, Wishes
from ncpl.report.names import counted
from ncpl.store import Run, Store, ranking, usage
from ncpl.store.identity import OPTIONAL, digest, without
from ncpl.store.searches import Record, records
from ncpl.store.versions import current

#: Runs that differ only in these keys are runs of one setting.
REPEATS = ("seed", "steps", "budget", "rows", "stationarity", "eval_every", "timed")
#: Keys that a run's settings may leave out, with their defaults.
_UNLISTED = OPTIONAL | {"epochs": None}


class Searched(NamedTuple):
    """The refining search that a run has won."""

    #: The same for searches that repeat each other, whose trials all count.
    subject: str
    trials: int
    seeds: frozenset[int]


class Catalogue:
    """A store's runs, with only the last used of those that differ in nothing but their code."""

    def __init__(self, runs: Iterable[Run], wishes: Wishes | None = None) -> None:
        given = list(runs)
        by_age = _told_apart(sorted(current(given), key=lambda run: run.created))
        #: A sentence on the runs that were left out for their data, if any were.
        self.outdated = ""
        if count := len(given) - len(by_age):
            self.outdated = f"Left out: {counted(count, 'run')} on data that has since changed."
        last = {(run.setting, run.seed): run for run in usage.in_order(by_age)}
        self.runs = list(dict.fromkeys(last[run.setting, run.seed] for run in by_age))
        self.superseded = len(by_age) - len(self.runs)
        self.looks = Looks(by_age, wishes)
        self._by_problem = ranking.group(self.runs, lambda run: run.problem)

    @functools.cached_property
    def searched(self) -> dict[str, Searched]:
        """What lies behind each run of a search's winner, by the run's id."""
        roots = {run.path.parents[1] for run in self.runs}
        found = {r.id: r for root in roots for r in records(Store(root), self._note) if r.finished}
        trials: Counter[str] = Counter()
        for record in found.values():
            trials[record.subject] += record.tried or record.trials
        return {
            run: Searched(record.subject, trials[record.subject], frozenset(record.seeds))
            for record in found.values()
            for run in record.runs
        }

    def with_rivals(self, shown: Iterable[Run | Record]) -> list[Run | Record]:
        """Add to some runs those of the other settings and seeds that they were chosen from."""
        shown = list(shown)
        contests = {_contest(run) for run in shown if isinstance(run, Run)}
        return [*shown, *(run for key in contests for run in self._contests.get(key, []))]

    @functools.cached_property
    def _contests(self) -> dict[str, list[Run]]:
        return ranking.group(self.runs, _contest)

    def _note(self, sentence: str) -> None:
        self.outdated = f"{self.outdated} {sentence}".strip()

    def of(self, problem: str, protocol: str | None = None, *methods: str) -> list[Run]:
        """Return a problem's runs, under one protocol and of some methods if these are given."""
        return [
            run
            for run in self._by_problem.get(problem, [])
            if protocol in (None, run.protocol) and (not methods or run.optimizer in methods)
        ]


def held_out(runs: Iterable[Run]) -> list[Run]:
    """Keep the seeds that nothing is tuned on."""
    return [run for run in runs if run.seed in ranking.HELD_OUT]


def for_tuning(runs: Iterable[Run]) -> list[Run]:
    """Keep the other seeds."""
    return [run for run in runs if run.seed not in ranking.HELD_OUT]


def setting(run: Run, key: str, absent: Any = None) -> Any:
    """Return a run's value of a config key. A group's value is its option's name."""
    if key in _UNLISTED:
        return run.config.get(key, _UNLISTED[key])
    return run.settings.get(key, run.settings.get(f"{key}.name", absent))


def in_order(value: Any) -> tuple[int, Any]:
    """Sort a setting's values: numbers by size, and then the rest as text."""
    return (0, value) if isinstance(value, int | float) else (1, str(value))


def variant_of(run: Run) -> dict[str, Any]:
    """Return the settings that methods must share to be ranked together."""
    return without(run.settings, "optimizer", *REPEATS)


def _contest(run: Run) -> str:
    return digest([run.optimizer, variant_of(run)])


def code_warning(runs: Iterable[Run | Record]) -> str:
    """Say so if the runs were not all made by the same version of some piece of code."""
    versions = set()
    for run in runs:
        names = {"engine": "the engine", "problem": run.problem, "optimizer": run.optimizer}
        versions |= {(names.get(part, part), version) for part, version in run.code.items()}
    mixed = sorted(
        name for name, count in Counter(name for name, _ in versions).items() if count > 1
    )
    if not mixed:
        return ""
    return (
        f"Mixes runs from different versions of the code of {', '.join(mixed)}; repeat the sweep, "
        "filter by code=latest, or remove the others with ncpl rm code=older."
    )


def _told_apart(runs: list[Run]) -> list[Run]:
    """Where several classes go by one method's name, add each class's own name to it."""
    renamed: dict[Run, Run] = {}
    for name, own in ranking.group(runs, lambda run: run.optimizer).items():
        classes = ranking.group(own, _classes)
        if len(classes) == 1:
            continue
        short = {paths: tuple(path.rpartition(".")[2] for path in paths) for paths in classes}
        are_distinct = len(set(short.values())) == len(classes)
        for paths, alike in classes.items():
            words = short[paths] if are_distinct else paths
            suffix = ", ".join(words[1:] if len({p[0] for p in classes}) == 1 else words)
            if not all(path.startswith("ncpl.") for path in paths):  # Ours keeps its name.
                renamed |= {run: _renamed(run, name, suffix) for run in alike}
    return [renamed.get(run, run) for run in runs]


def _classes(run: Run) -> tuple[str, ...]:
    """Return the class of a run's method, and any that it wraps. Ours may have changed module."""
    keys = sorted(k for k in run.settings if k.startswith("optimizer.") and k.endswith("_target_"))
    paths = (str(run.settings[key]) for key in keys)
    return tuple(f"ncpl.{p.rpartition('.')[2]}" if p.startswith("ncpl.") else p for p in paths)


def _renamed(run: Run, name: str, suffix: str) -> Run:
    twin, display = copy.copy(run), run.display.get("optimizer", {})
    twin.config = run.config | {
        "optimizer": run.config["optimizer"] | {"name": f"{name} ({suffix})"}
    }
    twin.settings = run.settings | {"optimizer.name": twin.optimizer}
    label = f"{display.get('label', name)} ({suffix})"
    twin.display = run.display | {"optimizer": display | {"label": label}}
    return twin
