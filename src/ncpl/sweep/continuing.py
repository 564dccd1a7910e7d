"""Keeps a finished run's state, and finds it again for a longer run."""

from collections.abc import Callable

from ncpl.config.job import Job
from ncpl.engine.batch import Arrays
from ncpl.store import Store
from ncpl.store.checkpoints import KEPT, Checkpoints
from ncpl.sweep.machine import machine

#: Under ``keep_state=auto``, a run that took this many seconds keeps its state.
COSTLY_SECONDS = 10


def states_of(job: Job, on_damage: Callable[[str], None]) -> Checkpoints:
    """Return the kept states of the runs that differ from a job only in their length."""
    return Checkpoints(Store(job.store), on_damage, f"{KEPT}/{job.lineage}")


def shorter_state(job: Job, notify: Callable[[str], None]) -> Arrays | None:
    """Return the state of the longest stored run that a job would pass through."""
    store, states = Store(job.store), states_of(job, notify)
    budget = job.config["gradient_calls"]
    counter, limit = ("gradient_calls", budget) if budget else ("step", job.config["steps"])
    names = [] if job.config["recompute"] else filter(store.has_finished, states.names())
    runs = [run for run in map(store.find, names) if run and (run.summary[counter] or 0) <= limit]
    here = machine(job.config["hardware"]["device"]) if runs and job.config["timed"] else None
    for run in sorted(runs, key=lambda run: run.summary[counter] or 0, reverse=True):
        if run.provenance.get("machine") != here:
            notify(f"{job.name} does not go on from a shorter run that other hardware has timed.")
        elif state := states.load(run.id, [run.id]):
            return state
    return None
