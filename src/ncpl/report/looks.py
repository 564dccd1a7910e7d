"""The labels, lines and metric names of a store's methods and problems."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ncpl.display import CONF, DASHES, Display, checked, written_in
from ncpl.report.labels import key_name
from ncpl.store import Run
from ncpl.store.identity import digest
from ncpl.store.searches import Record

#: For methods that name no colour: Paul Tol's vibrant and dark schemes.
_SPARE = ("#EE3377", "#222255", "#EE7733", "#225522", "#33BBEE", "#663333", "#000000", "#CC3311")
#: The engine records these for every problem.
_METRICS = {"grad_x_norm": "‖∇ₓF‖", "grad_y_norm": "‖∇ᵧF‖", "grad_norm": "(‖∇ₓF‖ + ‖∇ᵧF‖)"}


class Wishes(NamedTuple):
    """What one command asks for, by the name of a method, a line, a problem, a metric or a key."""

    labels: dict[str, str]
    colors: dict[str, Any]


class Looks:
    """How the built-in methods and problems are shown, and those of some runs.

    No two share a label or a line, though one YAML file may inherit both from another. The
    built-in one keeps them, or else the one that was run first. A method without runs gives up its
    line.
    """

    def __init__(self, runs: Iterable[Run | Record] = (), wishes: Wishes | None = None) -> None:
        by_age = sorted(runs, key=lambda run: run.created)
        self._methods, self._problems = _displays(by_age, "optimizer"), _displays(by_age, "problem")
        self._method_labels, self._problem_labels = _labels(self._methods), _labels(self._problems)
        used = {run.optimizer for run in by_age}
        self._lines = _lines(
            dict(sorted(self._methods.items(), key=lambda own: own[0] not in used))
        )
        self.labels, self.colors = wishes or Wishes({}, {})
        #: Changes whenever a figure would look different.
        self.digest = digest([self._methods, self._problems, self._lines])

    def method_name(self, method: str) -> str:
        return self.labels.get(method, self._method_labels.get(method, method))

    def problem_name(self, problem: str) -> str:
        return self.labels.get(problem, self._problem_labels.get(problem, problem))

    def metric_name(self, problem: str, metric: str) -> str:
        names = _METRICS | self.of_problem(problem).get("metrics", {}) | self.labels
        return str(names.get(metric, metric))

    def key_name(self, key: str) -> str:
        return self.labels.get(key, key_name(key))

    def log_axis(self, problem: str, metric: str) -> str:
        return f"log₁₀ {self.metric_name(problem, metric)}"

    def displays(self, run: Run) -> dict[str, Display]:
        """Return the ``display`` keys that show a run like this among any others."""
        line = dict(zip(("color", "dashes"), self._lines[run.optimizer], strict=True))
        own = {"problem": self.of_problem(run.problem)}
        own["optimizer"] = {"label": self.method_name(run.optimizer)} | line
        return {group: own[group] for group in own if "display" not in run.config[group]}

    def of_problem(self, problem: str) -> Display:
        return self._problems.get(problem, {})

    def line(self, method: str) -> dict[str, Any]:
        """Return a method's colour and dashes, as arguments of matplotlib's ``plot``."""
        color, dashes = self._lines.get(method, ("#000000", "solid"))
        return {"color": self.colors.get(method, color), "linestyle": DASHES[dashes]}


@functools.cache
def built_in() -> Looks:
    """Return the looks of the built-in methods and problems alone."""
    return Looks()


@functools.cache
def _shipped(group: str) -> dict[str, Display]:
    return written_in(CONF, group)


def _displays(by_age: list[Run | Record], group: str) -> dict[str, Display]:
    newest = {str(run.config[group]["name"]): run for run in by_age}
    return _shipped(group) | {name: _display(run, group) for name, run in newest.items()}


def _display(run: Run | Record, group: str) -> Display:
    """Prefer the YAML file as it is today, so that a new label needs no new runs."""
    name, recorded = str(run.config[group]["name"]), run.display.get(group, {})
    if "display" in run.config[group]:  # The class has an argument of that name.
        return {}
    if any(override.lstrip("+").startswith(f"{group}.display") for override in run.overrides):
        return checked(group, recorded)
    folder = run.config["config_dir"]
    own = written_in(Path(folder), group) if folder else {}
    return checked(group, recorded | own.get(name, _shipped(group).get(name, {})))


def _labels(displays: dict[str, Display]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for name, display in displays.items():
        label = display.get("label", name)
        labels[name] = name if label in labels.values() else label
    return labels


def _lines(displays: dict[str, Display]) -> dict[str, tuple[str, str]]:
    lines: dict[str, tuple[str, str]] = {}
    for name, display in displays.items():
        line = display.get("color", ""), display.get("dashes", "solid")
        if line[0] and line not in lines.values():
            lines[name] = line
    for name, display in displays.items():
        if name not in lines:
            spare = _spare_lines(display.get("dashes", "solid"))
            lines[name] = next(line for line in spare if line not in lines.values())
    return lines


def _spare_lines(dashes: str) -> Iterator[tuple[str, str]]:
    """Yield lines without end, those that are easiest to tell apart first."""
    for pattern in (dashes, *DASHES):
        yield from ((color, pattern) for color in _SPARE)
    for count in itertools.count(1):
        yield f"#{count * 0x9E3779 % 0x1000000:06X}", dashes
