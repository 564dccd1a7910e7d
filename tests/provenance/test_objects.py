"""Problems and methods from a notebook's cells, and variables that are set from one."""

import ast
import importlib
import linecache
import shutil
import sys
import types
import uuid

import numpy as np
import pytest
import torch
from support import QUIET

import ncpl
from ncpl.errors import InputError
from ncpl.store import upkeep

IMPORTS = """
import functools, threading
from dataclasses import dataclass, field
import torch
from torch import nn
from ncpl.optim.rules import AGDARule, Alternating
from ncpl.problems import Problem
"""
PROBLEM = '''
@dataclass
class Mine(Problem):
    """x goes to where ``target`` says."""
    lam: float = 1.0
    criterion = "x"

    def start(self, seed):
        return torch.zeros(1), torch.zeros(1)

    def objective(self, x, y, sample):
        return ((x - self.lam * target()) ** 2 - y**2).sum() / 2

    def metrics(self, x, y):
        return {"x": x.sum()}
'''
RULE = """
@dataclass
class Half(Alternating):
    tau1: float
    tau2: float = 0.1

    def update_x(self, x, state, grad):
        return x - SHARE * self.tau1 * grad, state

    def update_y(self, y, state, grad):
        return y + self.tau2 * grad, state

SHARE = 0.5
"""


class Notebook:
    """Runs cells as a kernel does: in ``__main__``, a statement at a time, under unique names."""

    def __init__(self, store, monkeypatch):
        self.store, self._monkeypatch = store, monkeypatch
        self.restart()

    def restart(self):
        self.main = types.ModuleType("__main__")
        self._monkeypatch.setitem(sys.modules, "__main__", self.main)
        self.cell(IMPORTS)

    def cell(self, text, flags=0):
        name = f"/tmp/kernel/{uuid.uuid4().hex}.py"
        linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
        for statement in ast.parse(text).body:
            exec(compile(ast.Module([statement], []), name, "exec", flags), vars(self.main))

    def sweep(self, *words, problem="Mine()", optimizer="AGDARule(tau1=1.0, tau2=0.1)"):
        objects = {"problem": problem, "optimizer": optimizer}
        objects = {group: eval(text, vars(self.main)) for group, text in objects.items()}
        words = [*QUIET, "hardware.workers=0", "steps=1", *words]
        return ncpl.run(*words, store=self.store, **objects)

    def x(self, *words, **objects):
        return [run.summary.get("x") or run.traceback for run in self.sweep(*words, **objects)]


@pytest.fixture
def notebook(store, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Notebook(store, monkeypatch)


def test_an_unchanged_cell_is_found_again_and_a_changed_one_is_not(notebook):
    notebook.cell(cell := f"def target(): return 2.0\n{PROBLEM}")
    (first,) = notebook.sweep()
    assert (first.problem, first.optimizer, first.summary["x"]) == ("Mine", "agda", 2)
    notebook.restart()
    notebook.cell("unrelated = [1]\n# A comment.\n" + cell.replace("where", "what"))
    assert notebook.sweep()[0].created == first.created
    notebook.cell("def target(): return 3.0")
    assert notebook.x() == [3]
    assert notebook.x("problem.lam=2,3") == [6, 9]
    (given,) = notebook.sweep(problem="Mine(lam=2)")
    assert given.summary["x"] == 6
    assert len(ncpl.load_runs(notebook.store)) == 4


#: Some cells, and a later one after which ``target`` gives 3 in place of 2.
CHANGES = {
    "number": ("K = 2\ndef target(): return K", "K = 3"),
    "entry of a dict": ("C = {'k': [2]}\ndef target(): return C['k'][0]", "C['k'][0] = 3"),
    "tensor, in place": ("T = torch.ones(9000)\ndef target(): return T[7] + 1", "T.data[7] = 2"),
    "module's weight": (
        "N = nn.Linear(1, 1).requires_grad_(False); N.bias.fill_(2)\n"
        "def target(): return N.bias.item()",
        "N.bias.fill_(3)",
    ),
    "default": ("def target(k=2): return k", "target.__defaults__ = (3,)"),
    "closure": ("def make(k): return lambda: k\ntarget = make(2)", "target = make(3)"),
    "partial": ("target = functools.partial(abs, 2)", "target = functools.partial(abs, 3)"),
    "decorated": (
        "@torch.no_grad()\ndef target(): return 2",
        "@torch.no_grad()\ndef target(): return 3",
    ),
    "filled cache": ("K = 2\n@functools.cache\ndef target(): return K", "K = 3"),
    "attribute of a class": ("class C: k = 2\ndef target(): return C.k", "C.k = 3"),
    "replaced method": (
        "def target(): return 2",
        "Mine.objective = lambda self, x, y, s: ((x - 3) ** 2 - y**2).sum() / 2",
    ),
    "by name": ("K = 2\ndef target(): return globals()['K']", "K = 3"),
    "set": ("S = {'a', 'b'}\ndef target(): return len(S)", "S.add('c')"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_of_anything_that_is_reached_makes_a_new_run(notebook, name):
    notebook.cell(CHANGES[name][0] + PROBLEM)
    assert notebook.x() == [2]
    notebook.cell(CHANGES[name][1])
    assert notebook.x() == [3]


def test_what_a_run_leaves_in_a_variable_is_no_change(notebook):
    cell = "KEPT, K = {}, 2\ndef target(): return KEPT['k']"
    notebook.cell(cell + PROBLEM + "    def __post_init__(self): KEPT.setdefault('k', K)")
    notebook.cell("mine = Mine(); KEPT.clear()")
    first = notebook.sweep(problem="mine")[0]
    assert notebook.main.KEPT
    assert notebook.sweep(problem="mine")[0].created == first.created
    notebook.cell("KEPT['k'] = 3")
    assert notebook.x(problem="mine") == [3]


def test_the_object_itself_runs_and_an_override_never_loses_a_part_of_it(notebook):
    notebook.cell(
        "def target(): return 1"
        + PROBLEM.replace("self.lam *", "self.lam * self.drawn * self.data.sum() *")
        + "    data: torch.Tensor = None\n"
        "    def __post_init__(self): self.drawn = torch.rand(()).item()"
    )
    notebook.cell("mine = Mine(data=torch.ones(2))")
    drawn = notebook.main.mine.drawn
    assert notebook.x("problem.lam=1,2", problem="mine") == pytest.approx([2 * drawn, 4 * drawn])
    notebook.cell("mine.data = torch.ones(3)")
    assert notebook.x(problem="mine") == pytest.approx([3 * drawn])
    assert len({run.setting for run in ncpl.load_runs(notebook.store)}) == 3

    notebook.cell("Mine.__post_init__ = lambda s: setattr(s, 'drawn', s.lam * torch.rand(()))")
    with pytest.raises(InputError, match=r"would lose the drawn"):
        notebook.x("problem.lam=2", problem="Mine(data=torch.ones(2))")


def test_a_class_with_an_init_of_its_own_runs_as_it_is(notebook):
    notebook.cell(
        "def target(): return 1"
        + PROBLEM
        + "class Own(Mine):\n    def __init__(self, size, more=0): self.lam = size + more"
    )
    assert notebook.x(problem="[Own(2), Own(2, 1)]") == [2, 3]
    with pytest.raises(InputError, match="needs a new Own"):
        notebook.x("+problem.more=5", problem="Own(2)")


def test_workers_batches_and_searches_get_the_cells_and_the_variables(notebook, tmp_path):
    (tmp_path / "aid.py").write_text("K = float(1)")
    sys.path.insert(0, str(tmp_path))
    importlib.invalidate_caches()
    annotations = importlib.import_module("__future__").annotations.compiler_flag
    notebook.cell("import aid\naid.K = 4.0\n@functools.cache\ndef target(): return aid.K")
    notebook.cell(
        PROBLEM.replace("lam: float", "data: torch.Tensor | None = None\n    lam: float") + RULE,
        annotations,
    )
    try:
        words = ["hardware.workers=1", "optimizer.tau1=1,0.5", "seed=0,1"]
        runs = notebook.sweep(*words, optimizer="Half(tau1=0.1)")
        assert [run.summary.get("x") or run.traceback for run in runs] == [2, 2, 1, 1]
        assert {run.provenance["batch"] for run in runs} == {4}
        notebook.sweep("search=refine", "trials=8", optimizer="Half(tau1=0.1)")
    finally:
        del sys.modules["aid"]
    trials = ncpl.load_trials(notebook.store)
    assert trials["score"].to_numpy() == pytest.approx(np.log10(2 * trials["optimizer.tau1"]))


def test_a_variable_that_a_cell_changes_at_each_step_is_refused_as_in_a_file(notebook):
    notebook.cell("T = 0\ndef target():\n    return T" + PROBLEM)
    notebook.cell(
        "def sample(self, count):\n    global T\n    T += 1\n    return torch.zeros(count)\n"
        "Mine.sample, Mine.block = sample, 1"
    )
    with pytest.raises(InputError, match="A step changes the global T"):
        notebook.x("steps=30", "seed=0,1")


def test_what_cannot_be_read_or_sent_runs_here_and_is_never_taken_for_cached(notebook, capsys):
    notebook.cell("G = (k for k in [1])\ndef target(): return 2 if G else 0" + PROBLEM)
    first, second = (notebook.sweep("seed=0,1", "hardware.workers=1")[0] for _ in range(2))
    assert first.summary["x"] == 2
    assert first.id != second.id
    assert "cannot read all that __main__.G holds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "objects", "message"),
    [
        ([], {"problem": "Mine"}, r"give an object, as in Mine\(...\)"),
        ([], {"optimizer": "torch.optim.SGD([torch.ones(1)])"}, "ncpl.optim.rules.Rule"),
        (["optimizer=gda"], {}, "optimizer is given twice"),
    ],
)
def test_wrong_objects_are_refused(notebook, words, objects, message):
    notebook.cell(PROBLEM)
    with pytest.raises(InputError, match=message):
        notebook.sweep(*words, **objects)


def test_players_load_from_the_stores_code_and_nothing_else_runs_it(notebook, tmp_path):
    notebook.cell(
        "SCALE = 2\ndef target(): return 1\n"
        "class Net(nn.Linear):\n    def forward(self, v): return SCALE * super().forward(v)"
        + PROBLEM
        + "    def start(self, seed): return Net(1, 1), torch.zeros(1)\n"
        "    def objective(self, x, y, s): return x(torch.ones(1)).square().sum() - y @ y\n"
        "    def metrics(self, x, y): return {'x': x(torch.ones(1)).abs().sum()}"
    )
    (run,) = notebook.sweep()
    assert isinstance(ncpl.load_players(run)[0], notebook.main.Net)
    notebook.cell("SCALE = 5")
    upkeep.merge(tmp_path / "moved", notebook.store)
    shutil.rmtree(notebook.store)
    (moved,) = ncpl.load_runs(tmp_path / "moved")
    one = torch.ones(1, dtype=torch.float64)
    assert ncpl.load_players(moved)[0](one).abs().item() == pytest.approx(run.summary["x"])
    assert notebook.main.Net.forward.__globals__ is vars(notebook.main)
    (cell,) = (tmp_path / "moved").glob("code/*/cells/*.py")
    assert "class Net" in cell.read_text()
    for file in (tmp_path / "moved").glob("code/*/*.*"):
        assert not any(top.encode() in file.read_bytes() for top in ("/tmp", sys.base_prefix))


def test_an_environment_variable_that_the_code_names_counts(notebook, monkeypatch):
    notebook.cell("import os\ndef target(): return float(os.environ['MY_TARGET'])" + PROBLEM)
    for value in (2, 3):
        monkeypatch.setenv("MY_TARGET", str(value))
        assert notebook.x() == [value]


def test_a_generator_of_the_notebook_is_left_where_the_object_left_it(notebook):
    notebook.cell(
        "import numpy\nRNG = numpy.random.default_rng(0)\ndef target(): return 1"
        + PROBLEM.replace("self.lam *", "self.drawn *")
        + "    def __post_init__(self): self.drawn = RNG.random()"
    )
    first, second = np.random.default_rng(0).random(2)
    assert notebook.x("seed=0,1") == [first, first]
    assert notebook.main.RNG.random() == second


def test_an_override_builds_an_object_in_the_precision_that_it_was_made_in(notebook):
    notebook.cell(
        "def target(): return 1"
        + PROBLEM.replace("self.lam *", "self.drawn.sum() *")
        + "    def __post_init__(self):\n"
        "        self.drawn = self.lam * torch.rand(3, generator=torch.Generator().manual_seed(1))"
    )
    expected = [notebook.main.Mine(lam=lam).drawn.double().sum().item() for lam in (1, 3)]
    assert notebook.x("problem.lam=1,3") == pytest.approx(expected, rel=1e-12)


def test_a_rule_that_holds_more_than_its_fields_is_refused(notebook):
    notebook.cell(f"{PROBLEM}{RULE}rule = Half(tau1=1)\nrule.extra = 2")
    with pytest.raises(InputError, match="extra would differ"):
        notebook.sweep(optimizer="rule")
