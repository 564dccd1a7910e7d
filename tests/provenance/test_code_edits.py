"""After an edit, a result is that of the new code, or there is a refusal or a warning."""

import importlib
import os
import shutil
import sys
import threading

import numpy as np
import pytest
from support import QUIET, sweep

import ncpl
from ncpl.commands import full_report
from ncpl.config.composer import Composer
from ncpl.config.overrides import prepare
from ncpl.errors import InputError
from ncpl.sweep.runner import Runner
from ncpl.sweep.stages import Sweep

TOY = """
import importlib, pathlib, runpy, sys
from dataclasses import dataclass
import hydra, torch
from ncpl.problems import Problem
HERE = pathlib.Path(__file__).parents[1]
{top}

@dataclass
class Toy(Problem):
    criterion = "err"

    def __post_init__(self):
        {built}

    def start(self, seed):
        {start}
        return torch.ones(1) * K, torch.zeros(1)

    def objective(self, x, y, sample):
        return (0 * x - y * y).sum()

    def metrics(self, x, y):
        return {{"err": x.sum()}}
"""
RULE = """
import importlib, runpy
from dataclasses import dataclass
from ncpl.optim.rules import Alternating

@dataclass
class Still(Alternating):
    tau1: float = 0.1
    tau2: float = 0.1

    def __post_init__(self):
        {built}

    def update_x(self, x, state, grad):
        return x, state

    update_y = update_x

    def step(self, game):
        {step}
"""
#: A helper's file, and a line that takes K from it.
ROUTES = {
    "inserted": ("c/lib/aid.py", "sys.path.insert(0, str(HERE / 'lib')); from aid import K"),
    "python_path": ("aid.py", "from aid import K"),
    "by_name": ("c/aid.py", "K = importlib.import_module('aid').K"),
    "builtin": ("c/aid.py", "K = __import__('aid').K"),
    "target": ("c/nets/aid.py", "K = hydra.utils.instantiate({'_target_': 'nets.aid.Net'}).k"),
    "script": ("c/aid.py", "K = runpy.run_path(str(HERE / 'aid.py'))['K']"),
    "by_path": (
        "c/aid.py",
        "s = importlib.util.spec_from_file_location('aid', HERE / 'aid.py'); "
        "m = importlib.util.module_from_spec(s); s.loader.exec_module(m); K = m.K",
    ),
}


class Project:
    def __init__(self, root):
        self.root, self.store, self._path = root, root / "s", [str(root), *sys.path]
        self.write("c/problem/toy.yaml", "_target_: toy.Toy\nname: toy\nsteps: 2\n")
        self.restart()

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)
        importlib.invalidate_caches()

    def toy(self, top="", built="pass", start=""):
        self.write("c/problem/toy.py", TOY.format(top=top, built=built, start=start))

    def aid(self, k, file="c/aid.py"):
        self.write(file, f"K = {k}\nclass Net:\n    k = K\n")

    def restart(self):
        sys.path[:] = self._path
        for name in ("toy", "aid", "nets", "nets.aid", "still"):
            sys.modules.pop(name, None)

    def words(self, *more):
        return ["problem=toy", "optimizer=agda", "optimizer.tau1=0.1", "optimizer.tau2=0.1", *more]

    def sweep(self, *words):
        return sweep(self.store, *words, config_dir=self.root / "c")

    def run(self, *more):
        return self.sweep(*self.words(*more))[0]

    def err(self):
        return self.run().summary["err"]

    def edit_and_sweep(self, k, *words):
        self.toy(f"K = {k}")
        self.restart()
        return self.sweep("problem=toy", "optimizer=agda", "optimizer.tau2=0.1", *words)

    def shown(self, *filters):
        return ncpl.table(*filters, store=self.store, metric="err", digits=1).markdown


@pytest.fixture
def project(tmp_path):
    yield (made := Project(tmp_path))
    made.restart()


def test_an_edit_is_refused_until_the_module_is_loaded_again(project, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    project.toy("K = 1")
    first, file = project.run(), project.root / "c/problem/toy.py"
    times = file.stat().st_atime_ns, file.stat().st_mtime_ns
    project.toy("K = 1  # A comment.")
    assert project.run().id == first.id
    project.toy("K = 2")
    os.utime(file, ns=times)  # Python takes the old bytecode for it.
    for _ in range(2):
        with pytest.raises(InputError, match=r"toy.py has changed.*reload on toy.*__pycache__"):
            project.run()
        importlib.reload(sys.modules["toy"])
    shutil.rmtree(file.parent / "__pycache__")
    importlib.reload(sys.modules["toy"])
    assert project.err() == 2
    project.toy("K = 3.0")
    del sys.modules["toy"]
    assert project.err() == 3


def test_a_reloaded_helper_is_not_enough_for_the_module_that_imports_it(project):
    project.toy("from aid import K")
    project.aid(1)
    assert project.err() == 1
    project.aid(2)
    for module in ("aid", "toy"):
        with pytest.raises(InputError, match=r"aid.py has changed"):
            project.run()
        importlib.reload(sys.modules[module])
    assert project.err() == 2


@pytest.mark.parametrize(
    ("writes_bytecode", "before", "after"),
    [
        (True, "K = float(1)", "K = float(20)"),
        (False, "K = 1", "K = 2"),
        (False, "K = 1\ndef f(): return 1", "K = 1\ndef f(): return 2"),
    ],
)
def test_an_edit_before_ncpl_has_seen_the_module_is_refused(
    project, monkeypatch, writes_bytecode, before, after
):
    monkeypatch.setattr(sys, "dont_write_bytecode", not writes_bytecode)
    project.toy(before)
    sys.path.insert(0, str(project.root / "c/problem"))
    importlib.import_module("toy")
    project.toy(after)
    with pytest.raises(InputError, match=r"toy.py has changed"):
        project.run()


def test_the_import_system_and_the_threads_are_left_as_they_are(project):
    project.toy("K = 1")
    project.run()
    functions = (
        importlib._bootstrap._gcd_import,
        importlib.machinery.SourceFileLoader.get_code,
        threading.Thread.start,
    )
    assert not any("ncpl" in function.__globals__["__name__"] for function in functions)


def test_a_worker_refuses_a_file_that_was_edited_after_the_ids_were_made(project):
    project.toy("K = 1")
    more = [*QUIET, "hardware.workers=1", "seed=0,1", f"store={project.store}"]
    words = prepare(project.words(*more), project.root / "c")
    jobs = Sweep(Composer(words), words).jobs
    project.toy("K = 2")
    with Runner() as runner:
        assert all("toy.py changed while the sweep ran" in o.reason for o in runner.run(jobs))
    project.toy("K = 1")
    assert project.err() == 1


@pytest.mark.parametrize(
    ("route", "place"),
    [
        (route, place)
        for index, route in enumerate(ROUTES)
        for place in ("top", ("built", "start")[index % 2])
    ],
)
def test_an_edit_of_a_helper_is_noticed_however_it_is_reached(project, route, place):
    file, line = ROUTES[route]
    project.toy(**{place: f"global K; {line}" if place == "built" else line})
    runs = []
    for k in (1, 2, 1):
        project.aid(k, file)
        project.restart()
        runs.append(project.run())
    assert [run.summary["err"] for run in runs] == [1, 2, 1]
    assert runs[0].created == runs[2].created


@pytest.mark.parametrize("place", ["top", "start"])
def test_a_helper_that_is_loaded_already_counts_too(project, place):
    file, line = ROUTES["target"]
    project.toy(**{place: line})
    project.aid(1, file)
    first = project.run()
    del sys.modules["toy"]
    assert project.run("recompute=true").id == first.id
    project.aid(2, file)
    with pytest.raises(InputError, match=r"aid.py has changed.*reload on nets.aid"):
        project.run()
    for module in ("nets.aid", "toy"):
        importlib.reload(sys.modules[module])
    assert project.err() == 2


def test_a_helper_that_a_method_loads_is_noticed_or_refused(project):
    def run(k, built="pass", step=""):
        project.write("c/still.py", RULE.format(built=built, step=f"{step}super().step(game)"))
        project.aid(k)
        project.restart()
        return project.sweep("problem=sine", "optimizer=still", "steps=2")[0]

    project.write("c/optimizer/still.yaml", "_target_: still.Still\nname: still\n")
    script = f"runpy.run_path({str(project.root / 'c/aid.py')!r}); "
    for place in ({"built": script}, {"step": "importlib.import_module('aid'); "}):
        runs = [run(k, **place) for k in (1, 2, 1)]
        assert {own.status for own in runs} == {"completed"}
        assert runs[0].id == runs[2].id != runs[1].id
    assert "Import it at the top" in run(1, step=script).traceback


def test_an_edit_that_is_undone_is_no_longer_shown(project):
    for k in (1, 200, 1):
        project.edit_and_sweep(k, "optimizer.tau1=0.1")
        assert f" {k}.0" in project.shown().replace("*", "")


@pytest.mark.parametrize(
    "before", ["optimizer.tau1=0.1", "optimizer.tau1=0.2 seed=0,1000"], ids=["setting", "seed"]
)
def test_older_code_does_not_win_in_silence(project, capsys, command, before):
    project.edit_and_sweep(1, *before.split())
    project.edit_and_sweep(200, "optimizer.tau1=0.2")
    warning = "different versions of the code of toy"
    for show in (ncpl.table, ncpl.plot):
        show(store=project.store, metric="err")
        assert warning in capsys.readouterr().err
    report = full_report(ncpl.load_runs(project.store))
    assert warning in report.notices[0]
    assert all(warning in plot.caption for plot in report.sections[0].plots)
    assert "200.0" in project.shown("code=latest")
    assert warning not in capsys.readouterr().err
    command("rm", "--store", project.store, "code=older", "--yes")
    assert [run.summary["err"] for run in ncpl.load_runs(project.store)] == [200]


def test_the_trials_of_the_code_that_was_used_last_are_drawn(project, capsys):
    def drawn(*filters):
        figure = ncpl.plot(*filters, store=project.store, trials=True)
        return pytest.approx(10 ** figure.axes[0].lines[0].get_ydata()[-1])

    search = ["search=refine", "trials=4", "optimizer.tau1=interval(0.1,0.2)"]
    for k in (1, 100, 1):
        project.edit_and_sweep(k, *search)
        assert drawn() == k
    older = ncpl.load_trials(project.store).query("code == 'older'")
    choice = f"code_version={older['code_version'].iloc[0]}"
    assert choice in capsys.readouterr().err
    assert drawn(choice) == drawn("code=older") == 10 ** older["score"].min() == 100


def test_a_variable_that_is_set_from_outside_makes_a_new_run_in_workers_too(project):
    project.toy("K = 1")
    first = project.run()
    sys.modules["toy"].K = 5
    runs = project.sweep(*project.words("seed=0,1", "hardware.workers=1"))
    assert [run.summary["err"] for run in runs] == [5, 5]
    sys.modules["toy"].K = 1
    assert project.run().created == first.created


def test_players_load_after_an_edit_and_after_a_move(project):
    project.write("c/width.txt", "3")
    project.aid(2, "c/nets/aid.py")
    top = "from nets.aid import K\nWIDTH = int((HERE / 'width.txt').read_text())"
    project.toy(top, start="return torch.ones(WIDTH) * K, torch.zeros(1)")
    run = project.run()
    project.toy("K = 1")
    shutil.rmtree(project.root / "c/nets")
    loaded = sys.modules["toy"]
    assert ncpl.load_players(run)[0].tolist() == [2, 2, 2]
    assert sys.modules["toy"] is loaded
    project.restart()
    moved = (project.root / "c").rename(project.root / "elsewhere")
    assert ncpl.load_players(run, config_dir=moved)[0].tolist() == [2, 2, 2]


def test_a_copy_of_a_project_finds_its_runs_unless_its_data_differ(project):
    project.write("c/k.txt", "1")
    project.toy(built="self.k = float((HERE / 'k.txt').read_text())", start="K = self.k")
    first = project.run()
    shutil.copytree(project.root / "c", project.root / "d")
    for k, is_same in ((1, True), (2, False)):
        project.write("d/k.txt", str(k))
        project.restart()
        (run,) = sweep(project.store, *project.words(), config_dir=project.root / "d")
        assert (run.summary["err"], run.id == first.id) == (k, is_same)


def test_a_generator_of_the_module_gives_every_run_the_same_problem(project):
    top = "import numpy\nRNG = numpy.random.default_rng(0)"
    project.toy(top, built="self.k = RNG.random()", start="K = self.k")
    runs = [*project.sweep(*project.words("seed=0,1")), project.run("seed=2")]
    assert [run.summary["err"] for run in runs] == [np.random.default_rng(0).random()] * 3
