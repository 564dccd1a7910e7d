"""Takes searches of one subject through their rounds together, and keeps their files up to date.

Several workers may do so at once. Each locks the trials that it runs, and they meet in the files.
"""

import contextlib
import dataclasses
import datetime
import math
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from filelock import Timeout

from ncpl.engine.batch import Arrays
from ncpl.errors import InputError
from ncpl.provenance.environment import provenance
from ncpl.search.course import Course
from ncpl.search.halving import Halving
from ncpl.search.judge import Judge, Trial
from ncpl.search.refining import Refining
from ncpl.search.search import Search
from ncpl.store import Store
from ncpl.store import searches as files
from ncpl.store.checkpoints import Checkpoints

#: Trials go to the engine in lots of about this many seconds, between which they can be saved.
_LOT_SECONDS = 10
_SMALLEST_LOT, _LARGEST_LOT = 64, 4096
_MOST_LOCKS = 128
_MARKS = ["round", "status", "lost", "score", "area", "reached", "steps"]

#: A trial that is to run: its search, its number and its round.
_Turn = tuple[Course, int, int]


def course_of(search: Search) -> Course:
    """Return a search before its first trial."""
    return Halving(search) if search.kind == "halving" else Refining(search)


class Rounds:
    """One worker's part in some searches, of which there are ``workers``."""

    def __init__(
        self,
        searches: Sequence[Search],
        vectorise: bool,
        workers: int,
        notify: Callable[[str], None],
    ) -> None:
        self._subject, self._workers, self._notify = searches[0].subject, workers, notify
        self._job, self._store = self._subject.job, Store(self._subject.job.store)
        self._courses = list(map(course_of, searches))
        self._least = _SMALLEST_LOT if vectorise else 1
        self._read()
        done = sum(len(course.marks) for course in self._courses)
        if done and workers == 1:
            notify(f"The search of {self._job.name} continues from its {done:,} stored trials.")
        left = sum(course.search.trials - course.done for course in self._courses)
        self._judge = Judge(self._subject, vectorise, int(left), notify)

    def run(self, progress: Callable[[float], None]) -> None:
        """Finish the searches. ``progress`` is told the share of the work that is done."""
        saved, size, courses = time.monotonic(), self._least, self._courses
        while waiting := self._waiting():
            with self._claiming(waiting, size) as lot:
                began = time.monotonic()
                self._judge_lot(lot)
                now = time.monotonic()
                is_due = now - saved >= self._job.config["hardware"]["checkpoint_seconds"]
                if lot and (is_due or self._workers > 1):
                    self._save(None)
                    saved = time.monotonic()
            progress(sum(own.done for own in courses) / sum(own.work for own in courses))
            affordable = int(len(lot) * _LOT_SECONDS / max(now - began, 1e-6))
            size = min(max(affordable, self._least), _LARGEST_LOT // len(self._subject.seeds) + 1)
        self._finish()

    def _waiting(self) -> list[_Turn]:
        return [(course, *turn) for course in self._courses for turn in course.waiting()]

    @contextlib.contextmanager
    def _claiming(self, waiting: list[_Turn], size: int) -> Iterator[list[_Turn]]:
        """Give some trials that no other worker has. If there are none, wait for one to end."""
        if self._workers == 1:
            yield waiting[:size]
            return
        size, mine = min(size, math.ceil(len(waiting) / self._workers), _MOST_LOCKS), list[_Turn]()
        with contextlib.ExitStack() as locks:
            for turn in waiting:
                lock = self._store.lock(f"{turn[0].search.id}/{turn[1]}")
                with contextlib.suppress(Timeout):
                    locks.enter_context(lock.acquire(blocking=not mine and turn is waiting[-1]))
                    mine.append(turn)
                if len(mine) == size:
                    break
            self._read()
            yield list(filter(set(self._waiting()).__contains__, mine))

    def _judge_lot(self, lot: list[_Turn]) -> None:
        """Run some trials, each from where it stopped in the round before."""
        trials = []
        for course, trial, number in lot:
            before = f"{trial}-{course.marks[trial]['round']}" if trial in course.marks else None
            states = before and self._paused(course).load(before, [before])
            setting, seeds = course.settings[trial], course.search.seeds
            trials.append(Trial(setting, seeds, course.share(number), states or {}))
        found = self._judge.marks(trials)
        for (course, trial, number), own, marks in zip(lot, trials, found, strict=True):
            if own.kept:
                self._paused(course).save(f"{trial}-{number}", [f"{trial}-{number}"], own.kept)
            if course.search.kind == "halving":
                marks["steps"] = own.steps
            course.take({trial: {"round": number} | marks})

    def _paused(self, course: Course) -> Checkpoints:
        return _paused(course.search, self._notify)

    def _read(self) -> set[Course]:
        """Take the marks in the searches' files, and return the searches that have ended."""
        finished = set()
        for course in self._courses:
            if record := files.find(self._store, course.search.id):
                rows = files.rows(self._store, record.id).set_index("trial").filter(_MARKS)
                course.take(rows.to_dict("index"))
                finished |= {course} if record.finished else set()
        return finished

    def _finish(self) -> None:
        name, fault = self._job.name, self._judge.fault
        statuses = [own["status"] for course in self._courses for own in course.marks.values()]
        lost = statuses.count("refused") + statuses.count("failed")
        if lost == len(statuses):
            for course in self._courses:  # The next command tries them again.
                forget(course.search)
            raise InputError(f"No trial of {name} could run. {fault or ''}")
        if fault:
            self._notify(f"{name}: {lost:,} of {len(statuses):,} trials could not run. {fault}")
        winners = {
            own: row for own in self._courses if self._subject.held_out and (row := own.winner())
        }
        self._save(dict(zip(winners, self._judge.held_out(list(winners.values())), strict=True)))
        for course in self._courses:
            shutil.rmtree(self._paused(course).folder, ignore_errors=True)
            if course.remark:
                self._notify(course.remark)

    def _save(self, costs: dict[Course, Arrays] | None) -> None:
        """Write each search's file. It is finished once there are held-out ``costs``, or none."""
        facts = self._job.record("completed")
        with self._store.lock(self._subject.id):
            finished = self._read() if self._workers > 1 else set()
            for course in (own for own in self._courses if own.marks and own not in finished):
                held_out = {
                    name: np.where(np.isinf(own), None, own).tolist()  # type: ignore[call-overload]
                    for name, own in (costs or {}).get(course, {}).items()
                }
                record = dataclasses.replace(
                    record_of(course.search, facts),
                    finished=costs is not None,
                    winner=course.winner(),
                    held_out={"seeds": list(self._subject.held_out)} | held_out,
                    opening=course.opening() if self._subject.arena else {},
                    tried=len({tuple(own.values()) for own in course.settings}),
                )
                files.write(self._store, record, course.columns())


def _paused(search: Search, on_damage: Callable[[str], None]) -> Checkpoints:
    """Return the states of a search's trials that may yet go on."""
    return Checkpoints(Store(search.subject.job.store), on_damage, f"checkpoints/{search.id}")


def forget(search: Search) -> None:
    """Remove what the store has of a search, so that it starts again."""
    files.path_of(Store(search.subject.job.store), search.id).unlink(missing_ok=True)
    shutil.rmtree(_paused(search, print).folder, ignore_errors=True)


def record_of(search: Search, facts: Mapping[str, Any]) -> files.Record:
    """Return the record of a search that ends now with no winner. ``facts`` are its job's."""
    subject = search.subject
    values: dict[str, Any] = {"data": {}, **facts, **vars(search)} | {
        "id": search.id,
        "subject": subject.id,
        "seeds": list(search.seeds),
        "arena": subject.arena,
        "opening": {},
        "space": [own.text for own in subject.space],
        "ladder": subject.ladder and vars(subject.ladder),
        "overrides": list(subject.overrides),
        "provenance": provenance(),
        "created": datetime.datetime.now(datetime.UTC).isoformat(),
        "finished": True,
        "winner": None,
        "held_out": {"seeds": list(subject.held_out)},
        "runs": [],
        "tried": None,
    }
    return files.Record(**{own.name: values[own.name] for own in dataclasses.fields(files.Record)})
