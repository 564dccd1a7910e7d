"""The Makefile's set-up, with a python whose pip only notes what it was asked."""

import shutil
import subprocess

import pytest
from support import ROOT

PYTHON = """#!/bin/sh
case "$*" in
    "-m venv .venv") mkdir -p .venv/bin .venv/site && cp "$0" .venv/bin/python ;;
    "-m pip "*) echo "asked: $*" ;;
    *getsitepackages*) echo .venv/site ;;
    *sys.path*) echo /their/site-packages ;;
esac
"""
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


def set_up(folder, *words):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    (folder / "python").write_text(PYTHON)
    (folder / "python").chmod(0o755)
    command = ["make", "--silent", "setup", "PYTHON=./python", *words]
    return subprocess.check_output(command, cwd=folder, text=True).partition("asked:")


def test_it_says_what_it_will_download_and_shows_progress(tmp_path):
    before, _, pip = set_up(tmp_path, "TORCH=pinned")
    assert "3 GB" in before
    assert "--constraint constraints.txt" in pip
    assert "--quiet" not in pip


def test_it_can_use_a_torch_that_is_installed(tmp_path):
    assert "constraints.txt" not in set_up(tmp_path, "TORCH=installed")[2]
    (paths,) = tmp_path.glob(".venv/site/*.pth")
    assert paths.read_text() == "/their/site-packages\n"
