"""Stores of made-up runs, in which the truth is known."""

import functools

import numpy as np

from ncpl.config.composer import Composer
from ncpl.provenance.environment import provenance
from ncpl.store import Store, encoding
from ncpl.store.identity import without
from ncpl.sweep.stages import Sweep

COMPOSER = Composer()


@functools.cache
def jobs_of(*overrides):
    """Composing takes longer than all else here, and many tests ask for the same jobs."""
    return Sweep(COMPOSER, ["steps=100", *overrides]).jobs


def fabricate(root, overrides, level, picture=None, **summary):
    """Store a sweep's jobs with curves that fall to 10^level(config). None diverges."""
    store = Store.create(root)
    for job in jobs_of(*overrides):
        end, steps = level(job.config), np.arange(0, 101, 5)
        logs = np.interp(steps, [0, 90], [0, 13 if end is None else end])
        curves = dict.fromkeys(["grad_x_norm", "grad_y_norm", "distance"], 10**logs)
        history = {"step": steps, "gradient_calls": 2 * steps, **curves}
        numbers = {name: values[-1].item() for name, values in history.items()}
        numbers |= {name: value(job.config) for name, value in summary.items()}
        if end is not None:
            numbers["score"] = job.measure.score(history, numbers)
        record = without(vars(job), "manifest", "lineage") | {
            "status": "diverged" if end is None else "completed",
            "summary": numbers,
            "provenance": provenance() | {"device": "cpu", "precision": "float64"},
        }
        drawn = None if end is None else picture
        store.write(job.id, encoding.finished_run(record, history, {"y": np.zeros(1)}, drawn))
