"""The report's tables, each as tidy data and as text for reading."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ncpl.report import names
from ncpl.report.leaderboard import Board, Entry
from ncpl.report.looks import Looks
from ncpl.report.verdicts import signed
from ncpl.store import Run, ranking

_NOT_RESULTS = {"score", "contraction", "l", "mu", "sigma", "delta", "a0", "diverged_at"}


@dataclass(frozen=True)
class Table:
    """``data`` goes to CSV, and ``text`` to the page, LaTeX and Markdown."""

    data: pd.DataFrame
    text: pd.DataFrame


def leaderboard_table(boards: list[Board], looks: Looks) -> Table:
    """One row for each method on each variant of a problem."""
    data = pd.DataFrame(
        {
            "problem": looks.problem_name(board.first.problem),
            "variant": board.variant,
            "rank": rank,
            "method": looks.method_name(entry.runs[0].optimizer),
            "best setting": names.hyperparameters(entry.runs[0]),
            "settings tried": entry.settings_tried,
            "gradient calls": entry.calls,
            "criterion": looks.metric_name(board.first.problem, board.first.criterion),
            "score": entry.score,
            "seeds": names.seeds_text(entry.runs) + (", held out" if entry.held_out else ""),
            "other results": _other_results(entry),
        }
        for board in boards
        for rank, entry in enumerate(board.entries, 1)
    )
    return Table(data, _readable(data))


def _other_results(entry: Entry) -> str:
    runs = [run for run in entry.runs if run.status == "completed"]
    keys = [k for run in runs[:1] for k in run.summary if k not in {*run.history, *_NOT_RESULTS}]
    means = {k: float(np.mean([_or_nan(run.summary.get(k)) for run in runs])) for k in keys}
    return names.values_text(means)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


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
            "score": ranking.score_of(run),
            "tags": ", ".join(run.config["wandb"]["tags"]),
        }
        for run in runs
    )
    return Table(data, _readable(data))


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


def _readable(data: pd.DataFrame) -> pd.DataFrame:
    if data.empty:
        return data
    return data.assign(score=[signed(s) if math.isfinite(s) else "" for s in data["score"]])
