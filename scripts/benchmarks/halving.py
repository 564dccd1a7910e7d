"""Successive halving over 81 trials, against running all of the same 81 to the end."""

import tempfile
import time
from collections.abc import Iterator

import ncpl
from benchmarks.plain_conv import FOLDER
from ncpl.store import Run
from ncpl.store.ranking import score_of

_STEPSIZES = "optimizer.tau1", "optimizer.tau2"


def small() -> Iterator[str]:
    """Three small problems, on three seeds, whose trials step in batches."""
    for problem in ("wgan_neural", "pl_game", "fair_classifier"):
        yield _compare(f"problem={problem}", "seeds=three", "steps=27000", "rows=200")


def conv() -> Iterator[str]:
    """Group DRO on Fashion-MNIST, for one epoch."""
    yield _compare(
        *("problem=group_dro", f"problem.path={FOLDER}", "hardware.precision=float32"),
        *("epochs=1", "eval_every=epoch", "optimizer.order=y_first"),
        "optimizer.tau1=tag(log,interval(3e-3,3))",
        "optimizer.tau2=tag(log,interval(1e-4,0.1))",
    )


def _compare(*overrides: str) -> str:
    words = *overrides, "optimizer=agda", "trials=81", "hardware.workers=0", "wandb.mode=disabled"
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        started = time.process_time()
        every = ncpl.run(*words, "search=sobol", store=one)
        between = time.process_time()
        winners = ncpl.run(*words, "search=halving", store=other)
        ours, theirs = time.process_time() - between, between - started
        # The winner's stored runs count too, since they are made anew.
        steps = ncpl.load_trials(other)["steps"].sum() * len(winners) + _steps(winners)
        standings = _standings(every)
        (winner,) = _standings(winners)
        rank = 1 + sum(own < standings[winner] for own in standings.values())
        return (
            f"halving on {winners[0].problem}: {steps / _steps(every):.0%} of the steps (target at "
            f"most 25%), {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.0%}; its winner has "
            f"rank {rank} of {len(standings)} (target at most 8), and scores "
            f"{standings[winner][1]:.3f} against {min(standings.values())[1]:.3f}"
        )


def _steps(runs: list[Run]) -> int:
    return sum(int(run.history["step"].iloc[-1]) for run in runs)


def _standings(runs: list[Run]) -> dict[tuple[float, ...], tuple[int, float]]:
    """Return each setting's number of lost seeds, and its mean score on the others."""
    settings: dict[tuple[float, ...], list[Run]] = {}
    for run in runs:
        settings.setdefault(tuple(run.settings[key] for key in _STEPSIZES), []).append(run)
    found = {}
    for setting, own in settings.items():
        scores = [score_of(run) for run in own if run.status == "completed"]
        found[setting] = len(own) - len(scores), sum(scores) / max(1, len(scores))
    return found
