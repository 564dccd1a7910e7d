"""What a worker or a cluster is given to do: a batch of runs, or the searches of one subject."""

import contextlib
import dataclasses
import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import torch

from ncpl.config.devices import worker_count
from ncpl.config.job import Job, batch_of
from ncpl.config.targets import describe
from ncpl.engine.training import Training, numerics
from ncpl.errors import InputError
from ncpl.search import refining, rounds
from ncpl.search.search import Search
from ncpl.store import Store
from ncpl.store import searches as files
from ncpl.store.identity import digest
from ncpl.sweep import plan
from ncpl.sweep.events import Emit, Notice, Outcome, Progress
from ncpl.sweep.execute import execute
from ncpl.sweep.live import advice

#: About how long a run is timed, to say what a search of single runs will cost.
_TIMED_STEPS, _TIMED_SECONDS = 3, 0.2
#: A batched search compiles each variant, and then steps this much faster than a plan guesses.
_COMPILE_SECONDS, _COMPILED_GAIN = 2, 100
#: Workers share a search if each gets about as long as it takes to start, and a trial is worth
#: a file. For that, a batched step takes this share of a plan's guess, or so long for each byte.
_WORKER_SECONDS, _COSTLY_SECONDS = 4, 0.05
_COMPILED_SHARE, _BYTE_SECONDS = 0.1, 2e-11


@dataclass(frozen=True)
class SearchTask:
    """Searches that share a subject, and so a compiled step."""

    searches: tuple[Search, ...]
    vectorise: bool
    #: A guess at its time.
    seconds: float
    #: How many tasks share these searches, and this one's place among them.
    workers: int = 1
    number: int = 0

    @property
    def name(self) -> str:
        return digest([self.number, *sorted(search.id for search in self.searches)])

    @property
    def jobs(self) -> tuple[Job, ...]:
        """A job that names the store and the hardware. It is not run."""
        return (self.searches[0].subject.job,)


Task = plan.Task | SearchTask


def perform(task: Task, emit: Emit) -> None:
    """Do a task in this process."""
    job = task.jobs[0]
    # Another sweep may be at this very task. Wait for it, and then take what it has stored.
    with _threads(job), Store(job.store).lock(task.name):
        if isinstance(task, SearchTask):
            _search(task, emit)
        else:
            execute(task, emit)


def plan_searches(searches: Sequence[Search], notify: Callable[[str], None]) -> list[SearchTask]:
    """Return the tasks for some searches, longest first, and say what the slow kind will cost."""
    groups: dict[tuple[str, str], list[Search]] = {}
    for search in searches:
        groups.setdefault((search.subject.job.store, search.subject.id), []).append(search)
    tasks, alone = [], []
    for own in groups.values():
        subject = own[0].subject
        classes = [subject.job.config[group]["_target_"] for group in ("problem", "optimizer")]
        # Several seeds are traced together, to see if they can be. Ours can, and that takes time.
        tried = 1 if all(name.startswith("ncpl.") for name in classes) else 3
        batch = plan.plan(list(next(iter(subject.variants.values()))[:tried]), notify)[0]
        work = sum(rounds.course_of(search).work for search in own)
        runs = math.ceil(work * len(subject.seeds)) + len(own) * len(subject.held_out)
        if batch.vectorise:
            lots = len(refining.round_sizes(max(search.trials for search in own)))
            lot = dataclasses.replace(batch, jobs=batch.jobs[:1] * (runs // lots + 1))
            seconds = _COMPILE_SECONDS * len(subject.variants) + lots * lot.seconds / _COMPILED_GAIN
            step = max(_COMPILED_SHARE * batch.step_seconds, _BYTE_SECONDS * batch.run_bytes)
            each = step * subject.job.config["steps"]
        else:
            each = _timed(subject.job, notify) or batch.seconds
            seconds, trials = runs * each, sum(search.trials for search in own)
            alone.append(
                (
                    trials * len(subject.seeds),
                    seconds,
                    max(s.trials * (s.kind == "refine") for s in own),
                )
            )
        most = min(worker_count(subject.job.config["hardware"]), sum(s.trials for s in own))
        is_costly = each * len(subject.seeds) >= _COSTLY_SECONDS
        workers = max(1, min(most, int(runs * each / _WORKER_SECONDS) * is_costly))
        first = SearchTask(tuple(own), batch.vectorise, seconds / workers, workers)
        tasks += [dataclasses.replace(first, number=number) for number in range(workers)]
    if alone:
        counts, times, sizes = zip(*alone, strict=True)
        less = " For less, stop and give fewer trials, as in trials=16." * (max(sizes) > 16)
        notify(
            f"{sum(counts):,} runs of these searches step one at a time, which should take about "
            f"{_duration(sum(times))} on one core, or less if many diverge.{less}"
        )
    # Every search gets a worker before any gets a second.
    return sorted(tasks, key=lambda task: (task.number, -task.seconds * task.workers))


def _timed(job: Job, notify: Callable[[str], None]) -> float | None:
    """Return the seconds of one plain run, going by its first steps on this machine's CPU."""
    batch = batch_of([job.config], vectorise=False, device="cpu")
    try:
        with _threads(job), numerics(batch):
            training = Training(dataclasses.replace(batch, timed=False))
            clock = training.stepper.recorder.clock
            while not training.finished and (
                training.step < _TIMED_STEPS or clock.seconds + clock.metrics < _TIMED_SECONDS
            ):
                training.stepper.advance(training.step, training.step + 1)
                training.step += 1
    except Exception:  # The search will meet this fault too, and name it.
        return None
    if text := advice(job, training):
        notify(text)
    return sum(training.forecast())


def _duration(seconds: float) -> str:
    units = {"hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{max(2, seconds / units.get(unit, 1)):,.0f} {unit}"


def is_finished(search: Search, on_damage: Callable[[str], None] = lambda _: None) -> bool:
    """Say whether the store has all of a search."""
    record = files.find(Store(search.subject.job.store), search.id, on_damage)
    return bool(record and record.finished)


def _search(task: SearchTask, emit: Emit) -> None:
    job = task.jobs[0]
    emit(Progress(task.name, 0.0, "starting"))
    try:
        with job.checking_code():
            if pending := [search for search in task.searches if not is_finished(search)]:
                own = rounds.Rounds(
                    pending, task.vectorise, task.workers, lambda t: emit(Notice(t))
                )
                own.run(lambda share: emit(Progress(task.name, share)))
    except InputError as error:
        emit(Outcome(job.store, task.name, "failed", str(error)))
    except Exception as error:
        reason = f"The search of {job.name}: {describe(error)}\n{traceback.format_exc()}"
        emit(Outcome(job.store, task.name, "failed", reason))


@contextlib.contextmanager
def _threads(job: Job) -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(job.config["hardware"]["threads"])
    try:
        yield
    finally:
        torch.set_num_threads(threads)
