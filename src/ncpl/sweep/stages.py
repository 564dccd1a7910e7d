"""A whole sweep: its searches and grids, and then each best setting on further seeds."""

import dataclasses
import functools
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ncpl.arena.admission import admit
from ncpl.arena.referee import objections
from ncpl.arena.rules import Rules
from ncpl.config import hydra_errors
from ncpl.config.composer import Composer
from ncpl.config.grids import Expander, Point, Refinement
from ncpl.config.job import Job, JobMaker
from ncpl.config.overrides import quote
from ncpl.errors import InputError
from ncpl.search import rounds
from ncpl.search.course import place
from ncpl.search.search import Search, Subject, subject_of
from ncpl.store import Run, Store, ranking
from ncpl.store import searches as files
from ncpl.store.identity import digest, flatten, settings_of, without
from ncpl.sweep import winners
from ncpl.sweep.events import Outcome

Launch = Callable[[Sequence[Job]], list[Outcome]]
Refine = Callable[[Sequence[Search]], list[Outcome]]


class Sweep:
    """The jobs of one command. Making it checks them all, and starts none."""

    def __init__(
        self, composer: Composer, overrides: Sequence[str], params: Sequence[str] = ()
    ) -> None:
        self._composer, self._maker = composer, JobMaker(composer.cwd)
        self._expander = Expander(composer, overrides, params)
        #: What ``run`` has to say of the winners.
        self.lines: list[str] = []
        #: The refining searches that repeat each other, with the point that asked for them.
        self._searches: dict[tuple[str, str, int, str], tuple[Point, dict[str, Search]]] = {}
        self._subjects: dict[str, Subject] = {}
        #: The jobs that compete, by contest and the seeds that confirm its winner, if any do.
        self._contests: dict[tuple[str, str | None], list[Job]] = defaultdict(list)
        self._first: list[Job] = []
        self._second: list[Job] = []
        #: Each best trial, with its subject and its jobs.
        self._winners: list[tuple[Subject, dict[str, Any], list[Job]]] = []
        self._numbers: dict[tuple[str, str], int] = {}
        try:
            for point in self._expander.points():
                if point.refinement:
                    self._add_searches(point, point.refinement)
                    continue
                job = self._job(point.overrides, point.number)
                (self._first if point.confirm else self._second).append(job)
                if point.contest is not None:
                    seeds = point.confirm[1] if point.confirm else None
                    self._contests[_contest(job, point.contest), seeds].append(job)
        except InputError as error:
            raise hydra_errors.decimal_comma(error, [*params, *overrides]) from error.__cause__

    @property
    def jobs(self) -> list[Job]:
        """The jobs that are known before any has run."""
        return _distinct([*self._first, *self._second])

    def run(self, launch: Launch, refine: Refine) -> list[Outcome]:
        """Launch the searches and the jobs, in two stages if some wait for a best setting."""
        for root in {job.store for job in self.jobs} | {key[0] for key in self._searches}:
            Store.create(root)
        searches = [search for _, own in self._searches.values() for search in own.values()]
        for notice in [*self._maker.notices, *_objections(searches)]:
            print(notice, file=sys.stderr)
        outcomes = refine(searches) if searches else []
        first = _distinct(self._first)
        outcomes += launch(first) if first else []
        # The other jobs wait too, since they can often share a batch with a winner.
        second = list(self._second)
        for point, own in self._searches.values():
            second += self._best_trial(point, list(own.values()))
        for (_, seeds), jobs in self._contests.items():
            second += self._confirmations(jobs, seeds) if seeds else []
        done = {(job.store, job.id) for job in first}
        second = [job for job in _distinct(second) if (job.store, job.id) not in done]
        outcomes += launch(second) if second else []
        for subject, best, jobs in self._winners:
            self.lines += winners.unrepeated(subject, best, _runs(jobs))
        for jobs in self._contests.values():
            self._announce(jobs)
        return outcomes

    def close(self) -> None:
        """Let this process's later sweeps know what the runs did to the user's variables."""
        self._maker.survey.close()

    def alone(self, job: Job) -> list[str]:
        """Return the overrides that give this very job to a launcher that composes it anew."""
        pins = self._composer.pins(job.overrides, self._numbers[job.store, job.id])
        store = quote(job.store.replace("${", "\\${"))
        single = ["search=none", "trials=null", "confirm=null"]
        return [*job.overrides, *pins, *single, f"seed={job.config['seed']}", f"store={store}"]

    def _add_searches(self, point: Point, asked: Refinement) -> None:
        settings, texts = asked.settings, [axis.override.input_line for axis in asked.space]
        score = [settings[key] for key in ("held_out", "ladder", "axis", "own_seeds", "arena")]
        key = digest([point.overrides, texts, asked.seeds, score])
        if key not in self._subjects:
            held_out = self._expander.seeds([f"seeds={score[0]}"]) if score[0] else []
            make = functools.partial(self._job, number=point.number)
            given = point.overrides, asked.space
            given = admit(self._composer, make, *given) if settings["arena"] else given
            self._subjects[key] = subject_of(make, *given, asked.seeds, held_out, settings)
        subject = self._subjects[key]
        alike = subject.job.store, subject.id, asked.trials, asked.kind
        own = self._searches.setdefault(alike, (point, {}))
        for repeat in range(settings["repeats"]):
            search = Search(subject, asked.trials, settings["seed"], repeat, asked.kind)
            own[1][search.id] = search

    def _best_trial(self, point: Point, searches: list[Search]) -> list[Job]:
        """Announce the best trial of some repeated searches, and return its jobs."""
        subject, store = searches[0].subject, Store(searches[0].subject.job.store)
        records = [files.find(store, search.id) for search in searches]
        if not all(record and record.finished for record in records):
            return []
        found = [(record.winner, record) for record in records if record and record.winner]
        if not found:
            self.lines.append(f"Warning: no run of {subject.job.name} completed in its search.")
            return []
        best, record = min(found, key=lambda pair: place(pair[0]))
        self.lines.append(winners.of_trials(subject, best, record, len(searches)))
        self.lines += winners.edges(subject, best)
        stored = point.refinement and point.refinement.settings["store_winners"]
        seeds = [*record.seeds] if stored else []
        seeds += self._expander.seeds([f"seeds={point.confirm[1]}"]) if point.confirm else []
        jobs = [self._job([*subject.overrides_of(best), f"seed={s}"], point.number) for s in seeds]
        if (ids := sorted({*record.runs, *(job.id for job in jobs)})) != record.runs:
            files.write(store, dataclasses.replace(record, runs=ids), files.rows(store, record.id))
        self._winners.append((subject, best, jobs[: len(record.seeds)] if stored else []))
        return jobs

    def _announce(self, jobs: list[Job]) -> None:
        """Name the best of some jobs' settings, if there was a choice."""
        if (count := len({digest(job.config["optimizer"]) for job in jobs})) < 2:
            return
        winner = ranking.best(runs := _runs(jobs))
        if any(math.isfinite(ranking.score_of(run)) for run in winner):
            job = next(job for job in jobs if job.id == winner[0].id)
            self.lines.append(winners.of_runs(job, winner, count))
            self.lines += [f"Warning: {edge}" for edge in ranking.edges(runs)]

    def _confirmations(self, jobs: list[Job], seeds: str) -> list[Job]:
        winner = ranking.best(_runs(jobs))
        if not any(math.isfinite(ranking.score_of(run)) for run in winner):
            self.lines.append(f"Warning: no run of {jobs[0].name} completed, so none is confirmed.")
            return []
        job = next(job for job in jobs if job.id == winner[0].id)
        overrides = [o for o in job.overrides if not o.startswith("seed=")]
        return [
            self._job([*overrides, f"seed={seed}"], self._numbers[job.store, job.id])
            for seed in self._expander.seeds([f"seeds={seeds}"])
        ]

    def _job(self, overrides: Sequence[str], number: int) -> Job:
        config = self._composer.compose(overrides, number)
        job = self._maker.make(config, self._composer.defaults(overrides), overrides)
        self._numbers[job.store, job.id] = number
        return job


def _objections(searches: list[Search]) -> Iterator[str]:
    """Say before the work, and not only in the report, what the arena will not count."""
    timed = [search for search in searches if search.subject.arena]
    for root in {search.subject.job.store for search in timed}:
        own = [search for search in timed if search.subject.job.store == root]
        again = {search.id for search in own if search.subject.job.config["recompute"]}
        stored = files.records(Store(root), lambda _: None)
        yield from objections(
            [record for record in stored if record.finished and record.id not in again],
            [rounds.record_of(search, vars(search.subject.job)) for search in own],
            Rules.read(),
        )


def _contest(job: Job, grid: int) -> str:
    """Digest what competing jobs share: all but their seed and their method's hyperparameters."""
    common = without(settings_of(job.config), "seed", "optimizer")
    # Settings that differ in cost share the budget, not the steps.
    if budget := job.config["gradient_calls"] or job.config["epochs"]:
        common["steps"] = budget
    method = job.config["optimizer"]
    classes = {key: value for key, value in flatten(method).items() if key.endswith("_target_")}
    return digest([grid, job.store, method["name"], classes, common])


def _runs(jobs: Iterable[Job]) -> list[Run]:
    return [run for job in _distinct(jobs) if (run := Store(job.store).find(job.id))]


def _distinct(jobs: Iterable[Job]) -> list[Job]:
    return list({(job.store, job.id): job for job in jobs}.values())
