"""The words for methods, problems, metrics and settings."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ncpl.report.labels import key_name as key_name
from ncpl.report.looks import built_in
from ncpl.store import Run, ranking
from ncpl.store.listing import counted as counted

_FIRST = ("tau1", "tau2", "lr", "beta1", "beta2", "p", "alpha", "beta", "gamma")
#: Numbers that are seldom tuned, and are shown only where a run changes them.
_TECHNICAL = ("eps", "l", "mu", "ema_decay", "drop")
#: A sentence lists at most this many names.
_MOST_NAMES = 5


def method_name(option: str) -> str:
    """Return a built-in method's label. ``Looks`` knows a user's too."""
    return built_in().method_name(option)


def problem_name(option: str) -> str:
    """Return a built-in problem's label."""
    return built_in().problem_name(option)


def log_axis(problem: str, metric: str) -> str:
    """Return the axis label for the logarithm of a built-in problem's metric."""
    return built_in().log_axis(problem, metric)


def some(names: Sequence[str]) -> str:
    """List a few names, and count the rest."""
    listed, rest = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
    return f"{listed} and {rest} more" if rest > 0 else listed


def spans(seeds: Iterable[int]) -> str:
    """Write seeds as "0–4, 7"."""
    found: list[list[int]] = []
    for seed in sorted(seeds):
        if found and seed == found[-1][-1] + 1:
            found[-1][1:] = [seed]
        else:
            found.append([seed])
    return ", ".join("–".join(map(str, span)) for span in found)


def value_text(value: Any) -> str:
    """Write a value. A number keeps its digits if they are so few that somebody typed them."""
    if not isinstance(value, float):  # An object from a cell stands as "<name #digest>".
        return re.sub(r"( #[0-9a-f]{6})[0-9a-f]{10}>", r"\1>", str(value))
    exact = (f"{value:.{digits}g}" for digits in range(4, 9))
    return next((text for text in exact if float(text) == value), f"{value:.4g}")


def values_text(values: Mapping[str, Any]) -> str:
    """Write settings as "τ₁=0.1, τ₂=0.5"."""
    return ", ".join(f"{key_name(key)}={value_text(value)}" for key, value in values.items())


def hyperparameters(run: Run, rivals: Sequence[Run] = ()) -> str:
    """Write a run's main hyperparameters, and any others that it changes or a rival does.

    The main ones of a method that is made of named parts are those of its parts.
    """
    own = {
        k: v for k, v in run.settings.items() if k.startswith("optimizer.") and "_target_" not in k
    }
    parts = [key.removesuffix("name") for key in own if re.fullmatch(r"optimizer\..+\.name", key)]
    keys = []
    for part in parts or ["optimizer."]:
        numbers = [k for k, v in own.items() if k.startswith(part) and type(v) is float and v]
        keys += [f"{part}name"] * bool(parts)
        keys += [k for k in (*(part + name for name in _FIRST), *numbers) if k in numbers]
    keys = [key for key in keys if key.rpartition(".")[2] not in _TECHNICAL]
    keys += [
        k for k in own if k != "optimizer.name" and any(k in r.departures for r in (run, *rivals))
    ]
    return values_text({key.removesuffix(".name"): own[key] for key in keys})


def losses(runs: Sequence[Run]) -> dict[str, int]:
    """Count the runs that were lost in each way in which any was."""
    outcomes = list(map(ranking.outcome, runs))
    return {loss: outcomes.count(loss) for loss in ranking.LOSSES if loss in outcomes}


def seeds_text(runs: list[Run]) -> str:
    """Write "5 seeds", or "2 of 5 seeds diverged"."""
    total = counted(len(runs), "seed")
    return ", ".join(f"{n} of {total} {loss}" for loss, n in losses(runs).items()) or total
