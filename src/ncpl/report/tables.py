"""The report's tables, each as tidy data and as text for reading."""

import math
from dataclasses import dataclass

import pandas as pd

from ncpl.report import names
from ncpl.report.looks import Looks
from ncpl.report.verdicts import signed
from ncpl.store import Run, ranking

_STATUSES = ("completed", "diverged", "failed")


@dataclass(frozen=True)
class Table:
    """``data`` goes to CSV, and ``text`` to the page, LaTeX and Markdown."""

    data: pd.DataFrame
    text: pd.DataFrame
    #: LaTeX of its own, in place of that made from ``text``.
    latex: str = ""


def score_text(run: Run, score: float) -> str:
    """Write a score in its criterion's own direction. A run that was lost has none."""
    if not math.isfinite(score):
        return ""
    shown = ranking.shown(run, score)
    return signed(shown) if run.log_score else f"{shown:.4g}".replace("-", "−")


def contents_table(runs: list[Run], looks: Looks) -> Table:
    """One row for each problem: what was run on it."""
    data = pd.DataFrame(
        {
            "problem": looks.problem_name(problem),
            "methods": ", ".join(sorted({looks.method_name(run.optimizer) for run in own})),
            "settings": len({run.setting for run in own}),
            "seeds": len({run.seed for run in own}),
            **{status: sum(run.status == status for run in own) for status in _STATUSES},
        }
        for problem, own in sorted(ranking.group(runs, lambda run: run.problem).items())
    )
    return Table(data, data)


def runs_table(runs: list[Run]) -> Table:
    """One row for each stored run."""
    data = pd.DataFrame(
        {
            "id": run.id,
            "problem": run.problem,
            "optimizer": run.optimizer,
            "protocol": run.protocol,
            "changes": names.values_text(run.departures),
            "seed": run.seed,
            "status": run.status,
            "step": int(run.summary.get("step") or 0),
            "score": ranking.shown(run, ranking.score_of(run)),
            "tags": ", ".join(run.config["wandb"]["tags"]),
        }
        for run in runs
    )
    return Table(data, data.assign(score=[score_text(r, ranking.score_of(r)) for r in runs]))


def provenance_table(runs: list[Run]) -> Table:
    """One row for each environment in which runs were computed."""
    data = pd.DataFrame(
        {
            "commit": (p["commit"] or "unknown")[:10] + (" with changes" if p["dirty"] else ""),
            "versions": ", ".join(f"{name} {version}" for name, version in p["versions"].items()),
            "hardware": f"{p['platform']}, {p['device']}, {p['precision']}",
            "day": run.created[:10],
        }
        for run in runs
        for p in [run.provenance]
    )
    counted = data.value_counts().reset_index(name="runs") if runs else data
    return Table(counted, counted)
