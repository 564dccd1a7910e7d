"""Runs whole commands at the same moment, so that they share any noise, and says what each cost."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import psutil

HERE = Path(__file__).parent
Command = Sequence[object]


class Cost(NamedTuple):
    """The processor time of a command and its workers, and the most memory they held together."""

    seconds: float
    gigabytes: float


def train(store: Path, *overrides: object) -> Command:
    """Return a training command that may use this folder's problems."""
    flags = HERE.parents[1] / "train.py", "-m", "--config-dir", HERE
    return [*flags, f"store={store}", "wandb.mode=disabled", *overrides]


def side_by_side(*commands: Command) -> list[Cost]:
    """Run Python commands at once."""
    with ThreadPoolExecutor(len(commands)) as pool:
        return list(pool.map(cost, commands))


def cost(command: Command, kill_when: Callable[[], bool] = bool) -> Cost:
    """Run a Python command until it ends, or until it is time to kill it and its workers."""
    paths = os.pathsep.join(map(str, (HERE.parent, HERE.parents[1] / "src")))
    env = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": paths}
    with tempfile.TemporaryFile("w+") as log:
        words = [sys.executable, *map(str, command)]
        process = psutil.Popen(words, env=env, stdout=log, stderr=log)
        seconds, peak, family, ticks = dict[int, float](), 0, [process], itertools.count()
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.Error):
                if next(ticks) % 10 == 0:  # Finding children is slow.
                    family = [process, *process.children(True)]
                seconds |= {p.pid: sum(p.cpu_times()[:2]) for p in family}
                held = [p.memory_info() for p in family]
                # The libraries that all of them map count once.
                peak = max(peak, sum(m.rss - m.shared for m in held) + max(m.shared for m in held))
                if kill_when():
                    for member in family:
                        member.kill()
            time.sleep(0.05)
        if ended[1] and not kill_when():
            log.seek(0)
            raise SystemExit(f"{subprocess.list2cmdline(words)} failed:\n{log.read()}")
    # The kernel's figures are exact, but omit a worker that the command did not wait for.
    usage = ended[2]
    total = max(usage.ru_utime + usage.ru_stime, sum(seconds.values()))
    return Cost(total, max(peak, usage.ru_maxrss * 1024) / 1e9)
