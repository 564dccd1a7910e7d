import io
import shutil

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
