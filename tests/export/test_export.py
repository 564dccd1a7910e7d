"""An exported folder stands on its own."""

import dataclasses
import getpass
import hashlib
import itertools
import shlex
import shutil
import sys
from pathlib import Path

import pytest
import torch
from support import QUIET, ROOT, own_problem, sweep

import ncpl
from ncpl.export.recipes import _joined
from ncpl.problems import Problem

READS = """
    path: str = ""

    def __post_init__(self):
        super().__post_init__()
        self.shift = float(open(self.path).read())

    def objective(self, x, y, sample):
        assert self.size < 9
        return super().objective(x, y, sample + self.shift * self.size)
    """


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Runs of a user's file that reads data, of a search, and of a class that no file gives."""

    @dataclasses.dataclass
    class Loose(Problem):
        centre: torch.Tensor

        def start(self, seed):
            return torch.randn(2), torch.randn(2)

        def objective(self, x, y, sample):
            return ((x - self.centre) ** 2 + x * y - y * y).sum()

    home = tmp_path_factory.mktemp("exports") / "my project"
    own_problem(home, READS, f"path: {home}/a b.txt\ndisplay: {{label: Mine}}", "reading")
    (home / "a b.txt").write_text("1.5")
    common, store = ["steps=3", f"wandb.entity={getpass.getuser()}_team"], home / "store"
    players = ["optimizer=players", "optimizer/x=adam", "optimizer.x.lr=0.1,0.2"]
    sweep(store, "problem=own", "problem.size=1,9", *players, *common, config_dir=home)
    sweep(store, "problem=sine", "optimizer=gda", "search=refine", "trials=4", *common)
    words = [*QUIET, "hardware.workers=0", "seed=0,1", "optimizer=agda", *common]
    ncpl.run(*words, problem=Loose(torch.ones(2)), store=store)
    return home


def results(store):
    runs = ncpl.load_runs(store)
    return sorted((run.problem, run.status, run.seed, run.history.to_csv()) for run in runs)


def test_a_moved_folder_redraws_and_recomputes_its_runs(command, project, tmp_path, monkeypatch):
    assert command("export", tmp_path / "out", "--store", project / "store")[0] == 0
    expected, original = results(project / "store"), project / "store"
    tables = [ncpl.table(f"problem={name}", store=original).latex for name in ("sine", "Loose")]
    picture = ncpl.plot("problem=own", "problem.size=1", store=original)._repr_png_()

    monkeypatch.chdir((tmp_path / "out").rename(tmp_path / "moved"))
    for file in (file for file in Path().rglob("*") if file.is_file()):
        content = file.read_bytes()
        assert not [
            w
            for w in (project.parent, ROOT, sys.base_prefix, f"{getpass.getuser()}_team")
            if str(w).encode() in content
        ]
    hidden = project.rename(project.with_name("hidden"))
    try:
        assert "best of 4 settings" in tables[0]
        assert [
            ncpl.table(f"problem={n}", store="store").latex for n in ("sine", "Loose")
        ] == tables
        assert ncpl.plot("problem=own", "problem.size=1", store="store")._repr_png_() == picture

        readme = Path("README.md").read_text("utf-8")
        assert f"| data/a b.txt | {hashlib.sha256(b'1.5').hexdigest()[:16]} |" in readme
        assert (
            f"torch=={torch.__version__.partition('+')[0]}" in Path("requirements.txt").read_text()
        )
        Path("data").mkdir()
        shutil.copy(hidden / "a b.txt", "data")
        lines = [line for line in readme.splitlines() if line.startswith("ncpl train")]
        monkeypatch.delitem(sys.modules, "reading")
        for line in lines:
            command(*shlex.split(line)[1:], "wandb.mode=disabled", "hardware.workers=0")
        assert (len(lines), results("rerun")) == (3, expected)
    finally:
        hidden.rename(project)


def test_only_an_untouched_export_is_replaced(command, project, tmp_path):
    def export(*filters):
        return command("export", tmp_path, *filters, "--store", project / "store")

    assert "No run matches" in export("seed=77")[1]
    assert "Exported 2 runs" in export("problem=Loose")[1]
    assert export("problem=sine") == (0, export("problem=sine")[1])
    assert [run.problem for run in ncpl.load_runs(tmp_path / "store")] == ["sine"]
    assert not list(tmp_path.rglob("*.pkl"))
    for name in ("code/notes.txt", "requirements.txt", "README.md"):
        (tmp_path / name).write_text("mine")
        code, output = export("problem=sine")
        assert (code, "Nothing was written" in output) == (1, True)
        assert (tmp_path / name).read_text() == "mine"


def test_what_cannot_be_left_out_or_put_in_is_named(command, tmp_path, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: "alice")
    for module, body in {"far": "folder = '/data/sets/mine'", "signed": "# By alice."}.items():
        folder = own_problem(tmp_path / module, body, module=module)
        sweep(tmp_path / "store", "problem=own", "steps=1", config_dir=folder)
        output = command("export", tmp_path / "out", "--store", tmp_path / "store")[1]
        assert f"/{module}.py" in output.partition("is still in")[2]
    old = ROOT / "tests/released/second/saved"
    assert (
        "lacks the source of old_table." in command("export", tmp_path / "old", "--store", old)[1]
    )


def test_commands_are_joined_into_sweeps_that_hold_the_same_runs():
    points = [("a", "1", "0"), ("a", "1", "1"), ("b", "2", "0"), ("b", "2", "1"), ("b", "3", "0")]
    keys = "optimizer", "optimizer.tau1", "seed"
    joined = _joined([dict(zip(keys, point, strict=True)) for point in points])
    swept = [p for own in joined for p in itertools.product(*(own[k].split(",") for k in keys))]
    assert (len(joined), sorted(swept)) == (3, points)
