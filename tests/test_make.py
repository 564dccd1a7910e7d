"""The Makefile's set-up. Its environments are real, but their pip only says what it was asked."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

PIP = """import os, sys
if sys.argv[1] == "index":
    print("torch\\nAvailable versions:", os.environ["OFFERED"], "\\n  INSTALLED: 9.9")
else:
    print("asked:", *sys.argv[1:])
"""
#: Installing the real pip takes seconds.
VENV = "import sys; del sys.path[0]; import venv; venv.main([*sys.argv[1:], '--without-pip'])"
(PINNED,) = re.findall(r"^torch==(.+)", (ROOT / "constraints.txt").read_text("utf-8"), re.M)
VERSION = "{}.{}".format(*sys.version_info)
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


@pytest.fixture
def make(tmp_path):
    """Returns the exit code and the output of ``make setup`` in a new clone."""
    (tmp_path / "scripts").mkdir()
    for name in ("Makefile", "pyproject.toml", "constraints.txt", "scripts/set_up.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "pip.py").write_text(PIP)
    (tmp_path / "venv.py").write_text(VENV)

    def run(*words, offered=f"{PINNED}+cpu, 2.6.0"):
        command = ["make", "--silent", "setup", f"PYTHON={sys.executable}", *words]
        environment = os.environ | {"OFFERED": offered, "MAKEFLAGS": ""}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(command, cwd=tmp_path, env=environment, **pipes)
        return done.returncode, done.stdout

    return run


def pins(folder):
    return (folder / ".venv/constraints.txt").read_text().splitlines()


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def environment_of_another_python(folder):
    script(folder / ".venv/bin/python", "echo 3.14")
    (folder / ".venv/pyvenv.cfg").touch()


def test_it_says_what_it_will_download_and_then_installs_the_pinned_versions(make, tmp_path):
    code, output = make()
    before, _, pip = output.partition("asked: ")
    assert (code, "3 GB" in before) == (0, True)
    assert pip == "install --no-compile --constraint .venv/constraints.txt --editable .\n"
    assert pins(tmp_path) == (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    assert make() == (0, "")


def test_it_can_use_a_torch_that_is_installed(make, tmp_path):
    assert make("TORCH=installed")[0] == 0
    version = importlib.metadata.version("torch")
    assert pins(tmp_path) == [f"torch=={version}"]
    ask = "from importlib.metadata import version; print(version('torch'), end='')"
    assert subprocess.check_output([tmp_path / ".venv/bin/python", "-c", ask], text=True) == version


def test_a_wrong_python_is_named_and_the_second_try_works(make, tmp_path):
    pretend = "import runpy, sys; sys.version_info = 3, 14; runpy.run_path(sys.argv.pop(1), {}, "
    script(tmp_path / "new", f"""exec {sys.executable} -c "{pretend}'__main__')" "$@" """)
    code, output = make("PYTHON=./new")
    assert (code, "is 3.14. Choose another" in output, "asked" in output) == (2, True, False)

    environment_of_another_python(tmp_path)
    assert make()[0] == 0
    version = subprocess.check_output([tmp_path / ".venv/bin/python", "-V"], text=True)
    assert version.startswith(f"Python {VERSION}.")


def test_an_environment_that_holds_packages_is_never_replaced(make, tmp_path):
    environment_of_another_python(tmp_path)
    (theirs := tmp_path / ".venv/lib/python3.14/site-packages/numpy-2.dist-info").mkdir(
        parents=True
    )
    code, output = make()
    assert (code, "Delete .venv" in output, theirs.exists()) == (2, True, True)


def test_where_the_pinned_torch_does_not_exist(make, tmp_path):
    code, output = make(offered="2.2.2, 2.2.1")
    assert (code, "the newest for this machine and Python is 2.2.2" in output) == (2, True)
    code, output = make(offered="2.11.0, 2.9.1")
    assert (code, "pip will take another" in output) == (0, True)
    left_out = set((ROOT / "constraints.txt").read_text("utf-8").splitlines()) - set(pins(tmp_path))
    assert {pin.partition("=")[0] for pin in left_out} == {"torch", "sympy"}
