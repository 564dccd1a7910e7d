"""A problem that a test can hold in mid-run, and the processes that run it."""

import re
import subprocess

import psutil
from support import QUIET, start, wait_for

JOBS = ["problem=own", "optimizer=agda,adam", "seed=0,1", "steps=400"]
# Waits at the third block of samples for as long as the file "hold" exists.
HOLDS = """
    draws = 0

    def sample(self, count):
        self.draws += 1
        while self.draws > 2 and os.path.exists(os.path.join(os.path.dirname(__file__), "hold")):
            open(os.path.join(os.path.dirname(__file__), f"held-{os.getpid()}"), "w").close()
            time.sleep(0.05)
        return super().sample(count)
    """


def launch(folder, store, *more, **options):
    settings = [*JOBS, *QUIET, "hardware.checkpoint_seconds=0", "hardware.workers=1", *more]
    return start("-m", "--config-dir", folder, *settings, f"store={store}", **options)


def held_worker(folder):
    """Look from another process, or a sweep in this one would take the listing for its data."""
    names = wait_for(lambda: re.findall(r"held-(\d+)", subprocess.getoutput(f"ls '{folder}'")))
    return int(names[0])


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
