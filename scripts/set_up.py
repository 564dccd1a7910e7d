"""Makes .venv for the Makefile, and writes .venv/constraints.txt, the versions to install there.

The Python that runs this is the one that was chosen. It may be one that ncpl does not support.
"""

import re
import subprocess
import sys
from pathlib import Path

VENV = Path(".venv")
PYTHON = str(VENV / "bin" / "python")


def numbers(version: str) -> "tuple[int, ...]":
    """Return (2, 13, 0) for 2.13.0+cpu."""
    return tuple(map(int, re.findall(r"\d+", version.partition("+")[0])))


def allowed(name: str) -> "list[str]":
    """Return the first version that pyproject.toml allows, and the first that it does not."""
    (bounds,) = re.findall(
        name + r">=([\d.]+),<([\d.]+)", Path("pyproject.toml").read_text("utf-8")
    )
    return list(bounds)


def answer(*command: str) -> str:
    """Return what a command prints, or nothing if it fails."""
    try:
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, encoding="utf-8").strip()
    except (OSError, subprocess.CalledProcessError):
        return ""


def make_environment(version: str) -> None:
    """Make .venv. One of another Python is replaced only if nothing was installed in it."""
    low, high = allowed('requires-python = "')
    if not numbers(low) <= numbers(version) < numbers(high):
        sys.exit(
            f"ncpl needs Python {low} or later, and before {high}, but {sys.executable} is "
            f"{version}. Choose another, as in: make paper PYTHON=python{low}"
        )
    present = answer(PYTHON, "-c", "import sys; print(*sys.version_info[:2], sep='.')")
    is_stale = (VENV / "pyvenv.cfg").exists() and present != version
    installed = {path.name.partition("-")[0] for path in VENV.glob("lib/*/*/*.dist-info")}
    if is_stale and installed - {"pip", "setuptools"}:
        sys.exit(
            f"The packages in .venv are for another Python than {version}. Delete .venv, or set "
            "PYTHON= to the one that made it."
        )
    subprocess.check_call([sys.executable, "-m", "venv", *["--clear"] * is_stale, str(VENV)])


def pinned() -> str:
    """Return constraints.txt, without its torch if that was not released for this machine."""
    pins = Path("constraints.txt").read_text("utf-8")
    (wanted,), least = re.findall(r"^torch==(.+)", pins, re.M), allowed('"torch')[0]
    listed = answer(PYTHON, "-m", "pip", "index", "versions", "torch").partition("versions: ")[2]
    offered = listed.partition("\n")[0].split(", ")
    if not listed or numbers(wanted) in map(numbers, offered):  # Without a list, pip will say why.
        return pins
    newest = max(offered, key=numbers)
    if numbers(newest) < numbers(least):
        sys.exit(
            f"ncpl needs torch {least} or later, but the newest for this machine and Python is "
            f"{newest}. Use another machine, or a torch from elsewhere with TORCH=installed."
        )
    print(f"There is no torch {wanted} for this machine and Python, so pip will take another.")
    print("Results may then differ from the published ones by rounding.")
    return re.sub(r"^(torch|sympy)==.+\n", "", pins, flags=re.M)  # Some torches pin their sympy.


def borrowed() -> str:
    """Let .venv see this Python's packages, and return the pin that keeps its torch."""
    ask = "from importlib.metadata import version; print(version('torch'))"
    version = answer(sys.executable, "-c", ask)
    if not version:
        sys.exit(f"{sys.executable} has no torch. Set PYTHON= to one that has.")
    site = answer(PYTHON, "-c", "import site; print(site.getsitepackages()[0])")
    paths = "".join(f"{path}\n" for path in sys.path if path.endswith("-packages"))
    Path(site, "your-packages.pth").write_text(paths, "utf-8")
    return f"torch=={version}\n"


def main(torch: str) -> None:
    """``torch`` is "pinned" or "installed"."""
    make_environment(".".join(map(str, sys.version_info[:2])))
    (VENV / "constraints.txt").write_text(pinned() if torch == "pinned" else borrowed(), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
