"""Seconds as an axis, a budget or a column. They are ncpl's own only in runs with timed=true."""

import re
from collections.abc import Collection

from ncpl.errors import InputError
from ncpl.report import names
from ncpl.store import Run

SECONDS = "seconds"
#: The names that users give to a metric that reads the clock.
_CLOCK = re.compile(r"(.+_)?(seconds|secs|elapsed|(wall_?|run)?(time|clock))(_.+)?")


def is_timed(run: Run) -> bool:
    return bool(run.config.get("timed"))


def with_seconds(runs: list[Run], columns: Collection[str], notes: list[str]) -> list[Run]:
    """Keep the timed runs if some columns need them, and warn of a clock that is the user's."""
    timed = list(filter(is_timed, runs))
    if SECONDS in columns and any(run.status != "failed" for run in timed):
        if others := len(runs) - len(timed):
            notes.append(f"Left out: {names.counted(others, 'run')} without timed=true.")
        return timed
    own = {name for run in runs for name in run.summary}.intersection(columns)
    if SECONDS in columns and SECONDS not in own:
        raise InputError("These runs have no seconds. Repeat their sweep with timed=true.")
    notes.extend(
        f"{name} is the problem's own metric. If it reads the clock, it also counts ncpl's checks "
        "and the other runs of its batch. timed=true records the seconds of a run's own steps."
        for name in sorted(filter(_CLOCK.fullmatch, own))
    )
    return runs


def unlike_timings(runs: list[Run]) -> list[str]:
    """Warn if the timed runs among these were not all timed alike."""
    timed = [run for run in runs if is_timed(run) and run.status != "failed"]
    return [
        f"These seconds cannot be compared, as they come from different {words} "
        f"({'; '.join(found)}). Repeat the sweep on one machine, with recompute=true."
        for key, words in (("machine", "hardware"), ("backend", "back ends"))
        if len(found := sorted({str(run.provenance.get(key)) for run in timed})) > 1
    ]
