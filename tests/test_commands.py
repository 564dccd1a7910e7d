import io
import shutil
import subprocess
import sys

from support import ROOT

import ncpl


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_rm_lists_first_and_needs_consent_and_merge_brings_runs_back(command, store, monkeypatch):
    sample = shutil.copytree(ROOT / "tests/stores/format1", store.with_name("sample"))
    assert "Copied 3 runs" in command("merge", sample, "--store", store)[1]
    remove = ["rm", "status=failed", "--store", store]
    code, output = command(*remove)
    assert (code, "7d53a2a4667df2d2" in output, "--yes" in output) == (1, True, True)
    for answer, left in (("\n", 3), ("y\n", 2)):
        monkeypatch.setattr("sys.stdin", Terminal(answer))
        assert command(*remove)[0] == 0
        assert len(ncpl.load_runs(store)) == left
    assert command("rm", "status=diverged", "--yes", "--store", store)[0] == 0
    assert "Copied 2 runs" in command("merge", sample, "--store", store)[1]


def test_help_needs_no_torch_and_names_the_command_that_was_used():
    script = "import sys; sys.modules['torch'] = None; from ncpl.cli import main; main()"
    words = [sys.executable, "-c", script, "train", "--help", "--config-dir", ROOT / "examples"]
    text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert [part in text for part in ("ncpl train", "heavy_ball", ".py")] == [True, True, False]
