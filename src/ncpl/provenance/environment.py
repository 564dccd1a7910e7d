"""Where, and with what, a run was computed."""

import functools
import platform
import subprocess
import zlib
from importlib import metadata
from pathlib import Path
from typing import Any


@functools.cache
def provenance() -> dict[str, Any]:
    """Return the commit, whether the checkout had changes, and the versions in use."""
    # Outside its own checkout, git would describe whichever project holds the environment.
    commit, dirty, source = None, None, None
    if _git("ls-files", Path(__file__).name):
        commit = _git("rev-parse", "HEAD")
        dirty = bool(_git("--no-optional-locks", "status", "--porcelain"))
        rooms = (Path(__file__).parents[1] / name for name in ("engine", "optim", "problems"))
        files = sorted(file for room in rooms for file in room.rglob("*.py"))
        source = f"{zlib.crc32(b''.join(map(Path.read_bytes, files))):08x}"
    packages = ("ncpl", "torch", "numpy", "hydra-core", "wandb")
    return {
        "commit": commit,
        "dirty": dirty,
        "source": source,
        "versions": {"python": platform.python_version()} | {p: _version(p) for p in packages},
        "platform": f"{platform.system()} {platform.machine()}",
    }


def edited_since(then: dict[str, Any]) -> str:
    """Return a caution if ncpl runs from a checkout, whose code is not that of a stored run."""
    if (source := provenance()["source"]) is None or then.get("source") in (None, source):
        return ""
    return (
        "ncpl's own code has changed since some of these runs were stored, but its version of the "
        "results has not. If you have changed what it computes, add recompute=true, or raise a "
        "number in ncpl/provenance/results.py."
    )


def _git(*arguments: str) -> str | None:
    try:
        done = subprocess.run(
            ["git", *arguments],
            cwd=Path(__file__).parent,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    except OSError:
        return None
    return done.stdout.strip() if done.returncode == 0 else None


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
