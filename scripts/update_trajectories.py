"""Renew the stored trajectories that guard ncpl's part of a run's id.

It refuses to replace numbers unless their version in ncpl/provenance/results.py was raised.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ncpl.config import instances
from ncpl.config.composer import Composer
from ncpl.config.job import JobMaker, batch_of
from ncpl.config.overrides import prepare
from ncpl.engine import Training
from ncpl.provenance import results

FILE = Path(__file__).parents[1] / "tests/provenance/trajectories.json"
_NOISY = "problem=quadratic problem.sigma=0.1"
_FEATURES = [
    "stationarity=true",
    "hardware.precision=float32",
    "protocol=text",
    "steps=40 rows=10",
    "optimizer.output=ema optimizer.clip=0.1 optimizer.weight_decay=0.1",
    "optimizer.output=uniform optimizer.schedule=cosine optimizer.warmup=2 optimizer.decay=0.1",
    "optimizer.y_steps=2 score_at=best",
    "instance=rotated",
]
#: These read a file of the user's.
_LEFT_OUT = ("dro_logistic",)


def cases(composer: Composer) -> list[str]:
    """Return a short run of each method, step, problem and feature of the engine."""
    problems = [name for name in composer.options("problem") if name not in _LEFT_OUT]
    steps = [name for name in composer.options("optimizer/x") if name != "exponentiated"]
    return [
        *(f"problem=pl_finite_sum optimizer={name}" for name in composer.options("optimizer")),
        *(f"{_NOISY} optimizer=players optimizer/x={name}" for name in steps),
        "problem=matrix_game optimizer=players optimizer/y=exponentiated",
        *(f"problem={name} optimizer=agda steps=2" for name in problems),
        *(f"{_NOISY} optimizer=agda {words}" for words in _FEATURES),
    ]


def trajectory(composer: Composer, case: str) -> dict[str, Any]:
    """Run a case, and return its numbers with the versions that they belong to."""
    words = [*["steps=6"] * ("steps=" not in case.replace("_steps=", "")), *case.split()]
    words = prepare([*words, "hardware.compile=false"])
    job = JobMaker().make(composer.compose(words), composer.defaults(words), words)
    training = Training(batch_of([job.config], vectorise=False))
    training.run()
    result = training.result(0)
    subjects = (instances.subject(job.config, group) for group in ("problem", "optimizer"))
    classes = {
        base.__name__ for s in subjects for cls in s.classes.values() for base in cls.__mro__
    }
    numbers = {name: column.sum() for name, column in result.history.items()} | result.summary
    numbers["score"] = job.measure.score(result.history, result.summary)
    numbers["final"] = sum(np.abs(array).sum() for array in result.final.values())
    return {
        "version": [results.ENGINE, sum(results.CLASSES.get(name, 1) - 1 for name in classes)],
        "numbers": {name: float(f"{value:.12g}") for name, value in numbers.items()},
    }


def differs(case: str, then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Say whether some stored number has changed by more than another processor would cause."""
    tolerance = 1e-4 if "float32" in case else 1e-7
    pairs = [(now["numbers"].get(name, np.inf), old) for name, old in then["numbers"].items()]
    found, expected = np.transpose(pairs)
    return not np.allclose(found, expected, rtol=tolerance, atol=1e-11, equal_nan=True)


def main() -> None:
    composer = Composer()
    stored = json.loads(FILE.read_bytes()) if FILE.exists() else {}
    found = {case: trajectory(composer, case) for case in cases(composer)}
    for case in found.keys() & stored.keys():
        then, now = stored[case], found[case]
        if then["version"] == now["version"] and differs(case, then, now):
            sys.exit(
                f"{case} gives other numbers. First raise their version in {results.__file__}."
            )
    lines = (f"{json.dumps(case)}: {json.dumps(own)}" for case, own in found.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
