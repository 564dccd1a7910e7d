"""Spreads tasks over worker processes on this machine."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from ncpl.config import devices
from ncpl.errors import InputError
from ncpl.sweep.events import DeviceLost, Emit, Ended, Event, Notice
from ncpl.sweep.tasks import Task, perform
from ncpl.sweep.worker import Worker, is_posix


def run_locally(tasks: list[Task], emit: Emit, ended: Ended, here: bool = False) -> None:
    """Run tasks in order, in this process if ``here``. A dead worker costs only its own task."""
    codes = (code for task in tasks for code in task.jobs[0].manifest.code.values())
    here = here or any(code.parcel is None for code in codes)
    count = 0 if here else devices.worker_count(tasks[0].jobs[0].config["hardware"])
    if not is_posix():
        emit(Notice("This is not a POSIX system, so everything runs in one process."))
        count = 0
    if count == 0:
        _run_here(tasks, emit, ended)
    else:
        _Pool(tasks, emit, ended).run(count)


def _run_here(tasks: list[Task], emit: Emit, ended: Ended) -> None:
    devices.require(tasks[0].jobs[0].config["hardware"]["device"])
    lost: list[DeviceLost] = []

    def take(event: Event) -> None:
        if isinstance(event, DeviceLost):
            lost.append(event)
        else:
            emit(event)

    for task in tasks:
        if not lost:
            perform(task, take)
        reason = "Another job left the device unusable in this process. Use hardware.workers=1."
        ended(task, reason if lost else None)


def _work(task: Task, send: Callable[[Event | InputError], None]) -> None:
    """Run a task in a worker. Only the process that trains may try a GPU, which costs memory."""
    try:
        devices.require(task.jobs[0].config["hardware"]["device"])
    except InputError as error:
        send(error)
    else:
        perform(task, send)


def hire(hardware: dict[str, Any], number: int) -> Worker:
    """Start a worker. If there are GPUs to share out, it sees the one for its number alone."""
    gpus = devices.gpus(hardware)
    environment = {"CUDA_VISIBLE_DEVICES": gpus[number % len(gpus)]} if gpus else {}
    return Worker(hardware["threads"], environment)


@dataclass
class _Seat:
    """A worker at its task. A worker that replaces it gets its number, and so its GPU."""

    number: int
    worker: Worker
    task: Task
    device_lost: bool = False


class _Pool:
    def __init__(self, tasks: list[Task], emit: Emit, ended: Ended) -> None:
        self._queue, self._emit, self._ended = deque(tasks), emit, ended
        self._hardware = tasks[0].jobs[0].config["hardware"]
        self._seats: dict[int, _Seat] = {}
        self._leaving: list[Worker] = []

    def run(self, count: int) -> None:
        try:
            while self._queue or self._seats:
                free = [number for number in range(count) if number not in self._seats]
                workers = {
                    number: hire(self._hardware, number) for number in free[: len(self._queue)]
                }
                for number, worker in workers.items():
                    self._assign(number, worker)
                ready = wait([seat.worker.connection for seat in self._seats.values()])
                for seat in list(self._seats.values()):
                    if seat.worker.connection in ready:
                        self._hear(seat)
            for worker in self._leaving:
                worker.wait()
        finally:
            for worker in [*self._leaving, *(seat.worker for seat in self._seats.values())]:
                worker.stop()

    def _assign(self, number: int, worker: Worker) -> None:
        self._seats[number] = _Seat(number, worker, self._queue.popleft())
        worker.submit(_work, self._seats[number].task)

    def _hear(self, seat: _Seat) -> None:
        try:
            message = seat.worker.connection.recv()
        except (EOFError, OSError):
            self._ended(seat.task, f"Its worker died ({self._dismiss(seat)}). Repeat the command.")
            return
        if isinstance(message, InputError):
            raise message
        if isinstance(message, DeviceLost):
            seat.device_lost = True
            self._queue.extendleft(reversed(message.rest))
        elif message is None or isinstance(message, str):
            self._ended(seat.task, message)
            if self._queue and message is None and not seat.device_lost:
                self._assign(seat.number, seat.worker)
            elif seat.device_lost:
                self._dismiss(seat)
            else:
                self._leaving.append(self._seats.pop(seat.number).worker)
                seat.worker.release()
        else:
            self._emit(message)

    def _dismiss(self, seat: _Seat) -> str:
        del self._seats[seat.number]
        return seat.worker.stop()
