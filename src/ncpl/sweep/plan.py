"""Groups jobs into batches, and orders them."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from ncpl.config import targets
from ncpl.config.devices import worker_count
from ncpl.config.job import Job, batch_of
from ncpl.engine.errors import ProblemError
from ncpl.engine.preflight import Outlook, try_out
from ncpl.engine.states import likeness
from ncpl.errors import InputError
from ncpl.problems import Problem
from ncpl.search.search import shared_fields
from ncpl.store import Store
from ncpl.store.checkpoints import Checkpoints
from ncpl.store.identity import digest, settings_of, without
from ncpl.sweep.continuing import shorter_state

_STEP_OVERHEAD_SECONDS = 3e-4
_SMALLEST_SPLIT = 32
_TRIED_SEEDS = 3


@dataclass(frozen=True)
class Task:
    """Jobs that step together."""

    jobs: tuple[Job, ...]
    vectorise: bool
    #: A guess at the cost of one run's step.
    step_seconds: float
    #: The checkpoint that holds these jobs, if they were interrupted.
    checkpoint: str | None = None
    #: About how much memory one run's step needs.
    run_bytes: int = 1

    @property
    def name(self) -> str:
        return self.checkpoint or digest(sorted(job.id for job in self.jobs))

    @property
    def seconds(self) -> float:
        per_step = _STEP_OVERHEAD_SECONDS + len(self.jobs) * self.step_seconds
        return int(self.jobs[0].config["steps"]) * per_step

    def split(self, parts: int) -> list["Task"]:
        """Return tasks of nearly equal size."""
        size = math.ceil(len(self.jobs) / parts)
        return [replace(self, jobs=self.jobs[i : i + size]) for i in range(0, len(self.jobs), size)]


def plan(jobs: list[Job], notify: Callable[[str], None]) -> list[Task]:
    """Return the tasks for some jobs, longest first. Raise if a problem breaks its contract."""
    stores = {job.store for job in jobs}
    saved = {store: Checkpoints(Store(store), notify).index() for store in stores}

    def start(batched: bool, job: Job) -> object:
        return saved[job.store].get(job.id) or (batched and likeness(shorter_state(job, notify)))

    tasks = []
    for group in _groups(jobs, _structure):
        outlook = _outlook(group)
        if group[0].config["timed"]:
            outlook = replace(outlook, vectorise=False, obstacle=None)
        if outlook.obstacle:
            notify(f"{group[0].name} runs one at a time: {outlook.obstacle}")
        for note in outlook.notes:
            notify(f"{group[0].name} {note}")
        hardware = group[0].config["hardware"]
        most = hardware["max_batch"]
        if hardware["device"] == "cpu":  # A GPU's memory is known only to the worker that has it.
            has_many_seeds = len({job.config["seed"] for job in group}) > outlook.most_seeds
            most = min(most, outlook.most_runs, outlook.most_seeds if has_many_seeds else most)
        for part in _groups(group, functools.partial(start, outlook.vectorise)):
            checkpoint = saved[part[0].store].get(part[0].id)
            task = Task(
                tuple(part), outlook.vectorise, outlook.step_seconds, checkpoint, outlook.run_bytes
            )
            batches = math.ceil(len(part) / (most if outlook.vectorise else 1))
            tasks += [task] if checkpoint and outlook.vectorise else task.split(batches)
    while tasks and len(tasks) < worker_count(jobs[0].config["hardware"]):
        largest = max(tasks, key=lambda task: 0 if task.checkpoint else len(task.jobs))
        if largest.checkpoint or len(largest.jobs) < 2 * _SMALLEST_SPLIT:
            break
        tasks = [task for task in tasks if task is not largest] + largest.split(2)
    # Batches of many runs go first, so that W&B has them to log while the single runs train.
    return sorted(tasks, key=lambda task: (len(task.jobs) == 1, -task.seconds))


def _groups(jobs: Iterable[Job], key: Callable[[Job], object]) -> list[list[Job]]:
    groups = defaultdict(list)
    for job in jobs:
        groups[key(job)].append(job)
    return list(groups.values())


def _structure(job: Job) -> str:
    """Digest all that jobs must share to step together."""
    batch = batch_of([job.config])
    rule, options = batch.rules[0], batch.options_of(0)
    # A rule's own field may have an option's name, and then only floats are free.
    numbers = [name for name in options.NUMBERS if name not in vars(rule)]
    floats = [f"optimizer.{name}" for name in (*rule.float_fields(), *numbers)]
    free = ("seed", "optimizer.name", "optimizer.stepsizes", "protocol.name", *floats)
    # An exact gap is that of f, so a rule that asks for it takes other steps under weight decay.
    problem: Any = targets.find(job.config, "problem")
    has_gap = problem.proximal_gap is not Problem.proximal_gap
    shape = [options.clip is None, has_gap and options.decays, shared_fields(rule)]
    return digest(
        [
            without(settings_of(job.config), *free),
            shape,
            job.store,
            job.config["hardware"],
            job.config["keep_state"],
        ]
    )


def _outlook(jobs: list[Job]) -> Outlook:
    """Try one job, beside the last and those of a few other seeds."""
    by_seed = list({job.config["seed"]: job for job in reversed(jobs)}.values())
    for job in jobs:  # On the CPU: only the process that trains may use a GPU.
        chosen = {other.id: other.config for other in (job, *by_seed[:_TRIED_SEEDS], jobs[-1])}
        try:
            batch = batch_of(list(chosen.values()), device="cpu")
            # As for runs that must compile, it is not for a CPU to say whether a batch pays.
            is_for_cpu = job.config["hardware"]["device"] == "cpu"
            outlook = try_out(batch if is_for_cpu else replace(batch, compile=True))
        except ProblemError as error:
            raise InputError(f"{job.name}: {error}") from error
        except InputError:
            raise
        except Exception as error:  # That job will fail so too, and stop no other.
            fault = targets.describe(error)
            continue
        if outlook.two_losses and any(
            j.config["optimizer"]["stepsizes"] == "theorem" for j in jobs
        ):
            raise InputError(
                f"{job.name}: the theorems are about a single f(x, y), but objective returns two "
                "losses. Use optimizer.stepsizes=given."
            )
        return outlook
    return Outlook(vectorise=False, notes=(f"raises in its first steps: {fault}",))
