"""Writes one stored run as one W&B run."""

import shutil
from typing import Any

import numpy as np

from ncpl.store import Run, Store, ranking
from ncpl.store.run import RECORD
from ncpl.tracking import client
from ncpl.tracking.destination import Delivery, Destination, receipt_of, undelivered, wandb_id


def deliver(delivery: Delivery) -> None:
    """Log a run once, however many sweeps ask for it."""
    store = Store(delivery.store)
    with store.lock("wandb"):
        if run := undelivered(delivery):
            receipt = receipt_of(delivery, run)
            receipt.parent.mkdir(parents=True, exist_ok=True)
            attempt = receipt.with_suffix(".started")
            if attempt.exists():
                discard_offline(store, wandb_id(run))
            attempt.touch()
            log_run(store, run, delivery.destination)
            attempt.replace(receipt)


def log_run(store: Store, run: Run, to: Destination) -> None:
    """Log the config, about ``to.points`` rows, the summary, the status and the run's files."""
    with client.explained("log a run to"):
        _log(store, run, to)


def _log(store: Store, run: Run, to: Destination) -> None:
    tracked = client.start(
        store.root,
        to,
        id=wandb_id(run),
        name=f"{run.label[:110]} seed={run.seed}",
        group=f"{run.label[:118]} #{run.setting[:6]}",
        job_type=run.optimizer[:64],
        tags=[tag[:64] for tag in (run.problem, run.protocol, *to.tags) if tag],
        config=run.config | _for_filters(run),
    )
    try:
        rows: Any = run.history.iloc[_spread(len(run.history), to.points)].to_dict("records")
        for row in rows:
            if row["step"] >= tracked.starting_step:  # An interrupted upload goes on from here.
                tracked.log(row, step=row["step"], commit=True)
        for name in (*run.files, RECORD):
            tracked.save(run.path / name, base_path=run.path, policy="end", glob=False)
        tracked.summary.update({**run.summary, "status": run.status, client.COMPLETE: run.id})
    except BaseException:
        tracked.finish(exit_code=1)
        raise
    tracked.finish(exit_code=int(run.status == "failed"))


def discard_offline(store: Store, run_id: str) -> None:
    """Remove what an interrupted attempt left, so that ``wandb sync`` finds the run once."""
    for folder in store.root.glob(f"wandb/offline-run-*-{run_id}"):
        shutil.rmtree(folder, ignore_errors=True)


def _for_filters(run: Run) -> dict[str, str]:
    """Flat keys by which the dashboard picks each section's runs."""
    of_problem = sorted(key for key in run.departures if key.startswith("problem."))
    return {
        "problem_name": run.problem,
        "method": run.optimizer,
        "protocol_name": run.protocol,
        "in_grid": "yes" if run.cell else "no",
        "as_stated": "yes" if run.stated and len(of_problem) == len(run.departures) else "no",
        "problem_changes": " ".join(of_problem) or "none",
        "held_out": "yes" if run.seed in ranking.HELD_OUT else "no",
    }


def _spread(rows: int, points: int) -> np.ndarray:
    """Pick the first rows, the last, and one at random from each stretch between."""
    if rows <= points:
        return np.arange(rows)
    edges = np.linspace(points // 10, rows - 1, points - points // 10).astype(int)
    inner = np.random.default_rng(0).integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1))
    return np.unique([*range(points // 10), *inner, rows - 1])
