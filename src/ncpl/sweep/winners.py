"""What a sweep says of each best setting that it found."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ncpl.config.job import Job
from ncpl.config.objects import is_given
from ncpl.config.overrides import parse
from ncpl.search.search import Subject
from ncpl.store import Run, ranking
from ncpl.store.searches import Record

#: A value this near to an end of its interval, as a share of it, lies at the edge.
_EDGE = 0.01


def of_runs(job: Job, winner: list[Run], count: int) -> str:
    """Describe the best of ``count`` stored settings. ``job`` is that of one of its runs."""
    lost, score = ranking.standing(winner)
    row = {"lost": lost, "score": score}
    return _line(job, f"{count} settings", row, job.overrides, [run.seed for run in winner])


def of_trials(subject: Subject, row: Mapping[str, Any], record: Record, searches: int) -> str:
    """Describe the best trial of some searches, of which ``record`` is that of its own."""
    is_repeating = record.tried and record.tried < record.trials
    trials = f"{record.tried} settings" if is_repeating else f"{record.trials} trials"
    among = f"{searches} searches of {trials}" if searches > 1 else trials
    return _line(subject.job, among, row, subject.overrides_of(row), record.seeds)


def edges(subject: Subject, row: Mapping[str, Any]) -> list[str]:
    """Warn of values at an end of a log interval, or of a list of at least three numbers.

    A linear interval often ends where its key must, and no search can go below 0.
    """
    found = []
    for own in subject.space:
        numbers: list[Any] = sorted(set(own.values)) if own.is_numeric else []
        if len(numbers) >= 3:
            ends, near = (numbers[0], numbers[-1]), (numbers[0], numbers[-1])
        elif own.tags == {"log"}:
            ends, near = (own.low, own.high), (own.at(_EDGE), own.at(1 - _EDGE))
        else:
            continue
        if (value := row[own.key]) and not near[0] < value < near[1]:
            found.append(
                f"Warning: the best setting of {subject.job.name} has {own.key}={value:g}, at the "
                f"{'lower' if value <= near[0] else 'upper'} edge of its "
                f"{'values' if numbers else 'interval'} ({ends[0]:g} to {ends[1]:g})."
            )
    return found


def unrepeated(subject: Subject, row: Mapping[str, Any], runs: list[Run]) -> list[str]:
    """Warn if the best trial's stored runs, on the same seeds, did not give its score."""
    if not runs:
        return []
    (lost, score), measure = ranking.standing(runs), subject.job.measure
    values = measure.value(score), measure.value(row["score"])
    if math.isclose(lost, row["lost"]) and math.isclose(*values, rel_tol=0.01, abs_tol=1e-12):
        return []
    return [
        f"Warning: the stored runs of the best setting of {subject.job.name} have "
        f"{measure.written(score)} and {lost:.0%} of their seeds lost, unlike its trial. It may be "
        "sensitive to rounding."
    ]


def _line(
    job: Job, among: str, row: Mapping[str, Any], overrides: Sequence[str], seeds: Sequence[int]
) -> str:
    marks = [f"area {row['area']:.3f}"] if "area" in row else []
    marks += [job.measure.written(row["score"])]
    marks += [f"{row['lost']:.0%} of its seeds lost"] if row["lost"] else []
    command = _command(job, overrides, sorted(seeds))
    return f"Best of {among} for {job.name}: {', '.join(marks)}. To run it again:\n  {command}"


def _command(job: Job, overrides: Sequence[str], seeds: Sequence[int]) -> str:
    keys = {override: parse(override).key_or_group for override in overrides}
    words = [override for override, key in keys.items() if key not in ("seed", "config_dir")]
    if "experiment" in keys.values():  # It may ask for the search again.
        words += ["search=none", "trials=null", "confirm=null"]
    words.append(f"seed={','.join(map(str, seeds))}")
    if given := [word.partition("=")[0] for word in words if is_given(word)]:
        texts = [repr(word) for word in words if not is_given(word)]
        return f"ncpl.run({', '.join([*texts, *(f'{group}=...' for group in given)])})"
    folder = ["--config-dir", job.config["config_dir"]] if job.config["config_dir"] else []
    return shlex.join(["ncpl", "train", "-m", *folder, *words])
