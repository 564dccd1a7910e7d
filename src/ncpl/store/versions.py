"""Chooses among runs that were made on several versions of the data."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ncpl.provenance.digests import Files, changed

if TYPE_CHECKING:
    from ncpl.store import Run


def current(runs: Iterable["Run"]) -> list["Run"]:
    """Of runs on several versions of the data, keep those on today's, or else on the newest."""
    runs = list(runs)
    samples = {run.settings.get("data"): run for run in runs}
    if len(samples) < 2:
        return runs
    holds = {key: bool(run.data) and not changed(run.data) for key, run in samples.items()}

    def claim(run: "Run") -> tuple[bool, bool, str]:
        return run.status != "failed", holds[run.settings.get("data")], run.created

    versions: dict[str, str | None] = {}
    files: Files = {}
    kept = set()
    for run in sorted(runs, key=claim, reverse=True):
        version = run.settings.get("data")
        if any(files.get(entry, value) != value for entry, value in run.data.items()):
            continue
        if versions.setdefault(run.problem_setting, version) == version:
            files |= run.data
            kept.add(run.path)
    return [run for run in runs if run.path in kept]
