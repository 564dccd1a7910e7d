"""Runs lists of jobs: skips the finished ones, batches the rest, and keeps count."""

from collections import Counter
from collections.abc import Iterable, Sequence
from types import TracebackType
from typing import Self

from ncpl.config.job import Job
from ncpl.provenance.environment import edited_since
from ncpl.search.rounds import forget
from ncpl.search.search import Search
from ncpl.store import Store, usage
from ncpl.sweep.courier import Courier
from ncpl.sweep.display import Display
from ncpl.sweep.events import Curves, Emit, Ended, Event, Notice, Outcome, Progress
from ncpl.sweep.execute import record_failure
from ncpl.sweep.local import run_locally
from ncpl.sweep.plan import plan
from ncpl.sweep.tasks import Task, is_finished, plan_searches

STATUSES = ("completed", "diverged", "cached", "failed")


class Runner:
    """A context in which to ``run`` jobs. Leaving it waits for W&B, unless by an exception."""

    def __init__(self) -> None:
        self.outcomes: dict[tuple[str, str], Outcome] = {}
        self._jobs: dict[tuple[str, str], Job] = {}
        self._display = Display()
        self._courier = Courier(self._display.say)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                self._courier.finish(lambda left: self._display.busy(f"{left} runs to log to W&B"))
        finally:
            self._courier.abandon()
            self._display.close()

    def run(self, jobs: Sequence[Job]) -> list[Outcome]:
        """Bring each job to an outcome, and return these in the order of the jobs."""
        new = {(job.store, job.id): job for job in jobs if (job.store, job.id) not in self._jobs}
        self._jobs |= new
        self._display.busy(f"checking {len(new)} jobs" if len(new) > 1 else "checking")
        stores = {root: Store.create(root) for root in {job.store for job in new.values()}}
        pending: list[Job] = []
        cached: list[Job] = []
        for job in new.values():
            finished = stores[job.store].has_finished(job.id, self._display.say)
            (cached if finished and not job.config["recompute"] else pending).append(job)
        tasks = plan(pending, self._display.say)
        _note_use(jobs)
        for run in filter(None, (stores[job.store].find(job.id) for job in cached[:1])):
            self._display.say(edited_since(run.provenance))
        self._display.begin(tasks)
        self._count()
        if pending:
            self._courier.expect(pending[0])
        for job in cached:
            self._take(Outcome(job.store, job.id, "cached"))
        if len(new) > 1 and tasks:
            self._display.say(
                f"{len(new)} jobs: {len(cached)} in the store, {len(pending)} to run "
                f"in {len(tasks)} {'batch' if len(tasks) == 1 else 'batches'}."
            )
        self._launch(tasks, self._take, self._ended, here=len(jobs) == 1)
        return [self.outcomes[job.store, job.id] for job in jobs]

    def search(self, searches: Sequence[Search]) -> list[Outcome]:
        """Finish the searches that the store lacks, and return an outcome for each failure."""
        self._display.busy("checking the searches")
        for search in (search for search in searches if search.subject.job.config["recompute"]):
            forget(search)
        pending = [search for search in searches if not is_finished(search, self._display.say)]
        tasks = plan_searches(pending, self._display.say)
        _note_use([search.subject.job for search in searches])
        total, failures = sum(search.trials for search in pending), []
        self._display.say(
            f"Searches: {len(searches) - len(pending)} in the store, {len(pending)} to run, "
            f"with {total:,} trials."
        )
        self._display.begin(tasks)
        self._display.show(f"{total:,} trials")

        def take(event: Event) -> None:
            if isinstance(event, Outcome):
                failures.append(event)
            else:
                self._take(event)

        def ended(task: Task, fault: str | None) -> None:
            self._display.advance(Progress(task.name, 1.0, "ended"))
            if fault:
                job = task.jobs[0]
                take(Outcome(job.store, task.name, "failed", f"The search of {job.name}: {fault}"))

        self._launch(tasks, take, ended, here=False)
        return failures

    def _launch(self, tasks: Sequence[Task], take: Emit, ended: Ended, here: bool) -> None:
        if tasks and tasks[0].jobs[0].config["hardware"]["slurm"]:
            from ncpl.sweep.slurm import run_on_cluster

            run_on_cluster(list(tasks), take, ended)
        elif tasks:
            run_locally(list(tasks), take, ended, here)
        self._display.busy("")

    def _take(self, event: Event) -> None:
        if isinstance(event, Progress):
            self._display.advance(event)
        elif isinstance(event, Notice):
            self._display.say(event.text)
        elif isinstance(event, Curves):
            self._courier.show(self._jobs[event.store, event.id], event.rows)
        elif isinstance(event, Outcome):
            known = (event.store, event.id) in self.outcomes
            if not (known and event.status == "cached"):  # A requeued task meets its own runs.
                self.outcomes[event.store, event.id] = event
                self._courier.add(self._jobs[event.store, event.id])
                self._count()

    def _count(self) -> None:
        self._display.show(f"{len(self.outcomes)} of {len(self._jobs)} runs")

    def _ended(self, task: Task, fault: str | None) -> None:
        self._display.advance(Progress(task.name, 1.0, "ended"))
        for job in task.jobs:
            if fault and (job.store, job.id) not in self.outcomes:
                self._take(record_failure(job, fault.strip().splitlines()[-1], fault))


def _note_use(jobs: Sequence[Job]) -> None:
    for root in {job.store for job in jobs}:
        usage.note(Store(root), (job.code for job in jobs if job.store == root))
    keys = {(job.store, *(code.key for code in job.manifest.code.values())): job for job in jobs}
    for job in keys.values():
        job.manifest.keep(Store(job.store))


def closing_lines(outcomes: Iterable[Outcome]) -> str:
    """Return each distinct failure, then the counts and where the runs are."""
    distinct = {(outcome.store, outcome.id): outcome for outcome in outcomes}.values()
    if not distinct:
        return "No ordinary runs were made. ncpl.load_trials reads the trials of a search."
    failures: dict[str, list[str]] = {}
    for outcome in distinct:
        if outcome.status == "failed":
            failures.setdefault(outcome.reason.partition("\n")[0], []).append(outcome.reason)
    counts = Counter(outcome.status for outcome in distinct)
    return "\n".join(
        [
            *(f"{len(reasons)} failed: {reasons[0]}" for reasons in failures.values()),
            ", ".join(f"{counts[status]} {status}" for status in STATUSES),
            *(f"Stored in {store}" for store in sorted({o.store for o in distinct})),
        ]
    )
