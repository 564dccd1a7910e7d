"""Runs know their data files, however these were read."""

import os
import re
import shutil
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import QUIET, sweep

import ncpl
from ncpl.config.composer import Composer
from ncpl.config.overrides import prepare
from ncpl.errors import InputError
from ncpl.provenance import loadings
from ncpl.report.runs.catalogue import Catalogue
from ncpl.store import Store, ranking
from ncpl.store.listing import matching
from ncpl.sweep.runner import Runner
from ncpl.sweep.stages import Sweep

SOURCE = """
import functools, glob, importlib.metadata, os, sys, threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
import numpy as np, pandas as pd, pyarrow as pa, pyarrow.parquet as pq, torch
from pyarrow.csv import read_csv
from ncpl.problems import Problem

@functools.cache
def cached():
    return np.loadtxt("d/v.txt")

KEPT = {{}}
{top}

@dataclass
class Fit(Problem):
    size: float = 1.0
    path: str = ""
    criterion = "value"

    def __post_init__(self):
        with open("loads.log", "a") as log:
            log.write("x")
        self.value = float({built})

    def start(self, seed):
        return torch.ones(1) * float({start}), torch.ones(1)

    def sample(self, count):
        return torch.ones(count) * float({sample})

    def objective(self, x, y, sample):
        return ((x - sample) ** 2 - y**2).sum()

    def summary(self, x, y):
        return {{"value": self.value * float({summary})}}
"""
READERS = {
    "open": "open('d/v.txt').read()",
    "numpy": "np.load('d/v.npy')[0]",
    "memmap": "np.memmap('d/v.bin', 'float64')[0]",
    "pandas": "pd.read_csv('d/v.csv')['v'][0]",
    "parquet folder": "pd.read_parquet('d/parts')['v'][0]",
    "torch": "torch.load('d/v.pt', mmap=True)",
    "torch file": "torch.from_file('d/v.bin', size=1, dtype=torch.float64)",
    "arrow": "pq.read_table('d/parts/0.parquet')['v'][0].as_py()",
    "arrow column": "pq.read_table('d/parts/0.parquet').rename_columns(['w'])['w'][0].as_py()",
    "arrow csv": "read_csv('d/v.csv')['v'][0].as_py()",
    "arrow map": "np.frombuffer(pa.memory_map('d/v.bin').read())[0]",
    "threads": "next(ThreadPoolExecutor().map(np.loadtxt, ['d/v.txt']))",
    "cache": "cached()",
}


def write_data(value):
    os.makedirs("d/parts", exist_ok=True)
    np.savetxt("d/v.txt", [value])
    np.save("d/v.npy", [value])
    np.array([value]).tofile("d/v.bin")
    pd.DataFrame({"v": [value]}).to_csv("d/v.csv")
    pd.DataFrame({"v": [value]}).to_parquet("d/parts/0.parquet")
    torch.save(torch.tensor(value), "d/v.pt")


@pytest.fixture
def fit(tmp_path, monkeypatch, store):
    """Write a problem that reads where the arguments say, and return a way to sweep it."""
    monkeypatch.chdir(tmp_path)
    write_data(2.0)

    def make(top="", **places):
        (tmp_path / "problem").mkdir()
        places = dict.fromkeys(("built", "start", "sample", "summary"), "1") | places
        source = SOURCE.format(top=textwrap.dedent(top), **places)
        (tmp_path / "problem/fitting.py").write_text(source)
        (tmp_path / "problem/fit.yaml").write_text("_target_: fitting.Fit\nsteps: 2\nsize: 1")
        sys.modules.pop("fitting", None)
        fixed = [*QUIET, "hardware.workers=0", "problem=fit", f"store={store}"]
        composer = Composer(fixed := prepare(fixed, tmp_path))  # Shared, since composing is slow.

        def run(*words):
            with Runner() as runner:
                outcomes = Sweep(composer, [*fixed, *words]).run(runner.run, runner.search)
            return [Store(store).find(outcome.id) for outcome in outcomes]

        return run

    return make


def as_a_new_process():
    sys.modules.pop("fitting")
    loadings.forget()


def test_every_reader_is_seen(fit):
    for number in range(len(READERS)):
        shutil.copytree("d", f"d{number}")
    # No string in the code is a whole path, so each file counts only if its reader is seen.
    calls = [
        re.sub(r"'d/([^']*)'", rf"'D{number}/\1'.lower()", call)
        for number, call in enumerate(READERS.values())
    ]
    (run,) = fit(built=" + ".join(f"float({call})" for call in calls))()
    folders = sorted(os.path.relpath(entry).partition(os.sep)[0] for entry in run.data)
    assert folders == sorted(["d", *(f"d{number}" for number in range(len(READERS) - 1))])
    assert run.summary["value"] == 2 * len(READERS)


@pytest.mark.parametrize(
    ("place", "reader"),
    [
        ("built", "cache"),
        ("start", "memmap"),
        ("sample", "arrow"),
        ("summary", "parquet folder"),
    ],
)
def test_a_changed_file_makes_new_runs(fit, store, place, reader):
    run = fit(**{place: READERS[reader]})
    (old,) = run()
    (entry,) = old.data
    assert entry.startswith(os.path.abspath("d"))
    write_data(3.0)
    (new,) = run()
    assert (new.status, new.data.keys()) == ("completed", old.data.keys())
    assert new.setting != old.setting
    assert (new.summary["value"], *new.final["x"]) != (old.summary["value"], *old.final["x"])
    write_data(2.0)
    assert run()[0].created == old.created
    assert [r.id for r in Catalogue(ncpl.load_runs(store)).runs] == [old.id]


def test_old_and_new_data_never_meet(fit, store, capsys):
    run = fit(summary="pd.read_csv('d/v.csv')['v'][0]")
    old = run("optimizer=agda,gda", "seed=0,1")
    write_data(3.0)
    as_a_new_process()
    new = run("optimizer=agda", "seed=0,1,2")
    assert "v.csv has changed" in capsys.readouterr().err
    assert [r.summary["value"] for r in new] == [3, 3, 3]
    stored = ncpl.load_runs(store)
    assert len(stored) == len(old) + len(new)
    assert {r.id for r in Catalogue(stored).runs} == {r.id for r in new}
    assert {r.id for r in ranking.best(stored)} == {r.id for r in new}
    assert ncpl.to_frame(stored).groupby("data")["value"].nunique().tolist() == [1, 1]

    write_data(4.0)
    shutil.rmtree(store / "problems")
    as_a_new_process()
    assert run("optimizer=agda")[0].summary["value"] == 4


def test_a_problem_loads_once_and_not_at_all_when_cached(fit, tmp_path):
    run = fit(built=READERS["numpy"])
    words = ["optimizer=agda,gda", "seed=0,1", "gradient_calls=4", "confirm=three"]
    first = run(*words)
    assert (tmp_path / "loads.log").read_text() == "x"
    as_a_new_process()
    os.utime("d/v.npy")
    assert [r.created for r in run(*words)] == [r.created for r in first]
    assert (tmp_path / "loads.log").read_text() == "x"


def test_a_new_file_in_a_folder_is_a_change_and_the_problems_own_output_is_not(fit, tmp_path):
    top = """
        def save():
            torch.save(torch.rand(1), "d/out.pt")
            pq.write_table(pa.table({"v": [1]}), "d/out.parquet")
            return 1
        """
    run = fit(top, built="sum(map(np.loadtxt, glob.glob('d/*.txt')))", summary="save()")
    (old,) = run()
    assert list(old.data) == [os.path.abspath("d/*.txt")]
    (tmp_path / "d/notes.md").write_text("No data.")
    assert run()[0].created == old.created
    np.savetxt("d/w.txt", [5])
    assert run()[0].summary["value"] == 7


@pytest.mark.parametrize("place", ["built", "summary"])
def test_a_relative_path_is_another_file_in_another_folder(fit, tmp_path, monkeypatch, place):
    run = fit(**{place: READERS["open"]})
    (old,) = run()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    write_data(2.0)
    assert run()[0].created == old.created
    write_data(3.0)
    assert run()[0].summary["value"] == 3


def test_data_that_a_module_keeps_are_shared_and_never_pass_for_new(fit):
    run = fit(built="KEPT['v'] if KEPT else KEPT.setdefault('v', np.loadtxt('d/v.txt'))")
    assert [list(r.data) for r in run("problem.size=1,2")] == [[os.path.abspath("d/v.txt")]] * 2
    write_data(3.0)
    with pytest.raises(InputError, match=r"v\.txt has changed.*Restart Python"):
        run()


def test_data_read_on_import_count(fit):
    run = fit("VALUE = np.loadtxt('d/v.txt')", built="VALUE")
    run()
    write_data(3.0)
    with pytest.raises(InputError, match="Restart Python"):
        run()
    as_a_new_process()
    assert run()[0].summary["value"] == 3


def test_a_run_whose_data_changed_under_it_is_not_kept(fit):
    run = fit(built=READERS["open"], summary="1 + os.system('echo 3 > d/v.txt')")
    (failed,) = run()
    assert failed.status == "failed"
    assert "v.txt changed while the sweep ran" in failed.traceback


def test_a_worker_reports_what_it_read(fit):
    runs = fit(summary="read_csv('D/V.CSV'.lower())['v'][0].as_py()")(
        "seed=0,1", "hardware.workers=1"
    )
    assert [list(run.data) for run in runs] == [[os.path.abspath("d/v.csv")]] * 2


def test_config_files_and_the_listings_of_imports_are_no_data(fit, tmp_path):
    run = fit(built="1 + len(list(importlib.metadata.distributions(name='none')))")
    (tmp_path / "optimizer").mkdir()
    (tmp_path / "optimizer/mine.yaml").write_text("defaults: [agda, _self_]\nname: mine")
    runs = [*run("optimizer=agda"), *run("optimizer=mine")]
    assert [run.data for run in runs] == [{}, {}]


def test_a_listed_folder_counts_without_its_config_files(fit, tmp_path):
    run = fit(built="sum(name.endswith('.h5') for name in os.listdir('problem')) + 1")
    (old,) = run()
    (tmp_path / "problem/other.yaml").write_text("size: 2")
    assert run()[0].created == old.created
    (tmp_path / "problem/more.h5").touch()
    assert run()[0].summary["value"] == 2


def test_a_thread_counts_only_while_it_works_for_the_problem(fit, monkeypatch):
    top = """
        def read():
            own = threading.Thread(target=np.load, args=["D/V.NPY".lower()])
            own.start()
            own.join()
            sys.asked.set()
            sys.other.result()
            return sys.pool.submit(np.loadtxt, "D/V.TXT".lower()).result()
        """
    with ThreadPoolExecutor(1) as pool:
        asked = threading.Event()
        other = pool.submit(lambda: asked.wait(60) and Path("d/v.csv").read_text())
        for name, value in {"pool": pool, "asked": asked, "other": other}.items():
            monkeypatch.setattr(sys, name, value, raising=False)
        (run,) = fit(top, built="read()")()
    assert sorted(map(os.path.relpath, run.data)) == ["d/v.npy", "d/v.txt"]


def test_one_file_by_several_paths_is_one_problem(fit, store, tmp_path):
    run = fit(built="np.loadtxt(self.path)")
    (first,) = run("+problem.path=d/v.txt")
    for path in ("./d/v.txt", "d/parts/../v.txt", tmp_path / "d/v.txt"):
        assert run(f"+problem.path='{path}'")[0].created == first.created
    os.symlink("d/v.txt", "link.txt")
    run("+problem.path=link.txt", "seed=1")
    runs = Catalogue(ncpl.load_runs(store)).runs
    assert [(r.setting, r.label) for r in runs] == [(first.setting, first.label)] * 2
    assert matching(runs, ["problem.path=d/v.txt"]) == runs

    os.mkdir("e")
    np.savetxt("e/v.txt", [3])
    assert run("+problem.path=e/v.txt")[0].summary["value"] == 3
    assert len({r.setting for r in Catalogue(ncpl.load_runs(store)).runs}) == 2


def test_a_built_in_problem_that_is_given_a_path_knows_its_file(store, tmp_path, capsys):
    file = tmp_path / "rows.txt"
    words = ["problem=dro_logistic", f"problem.path={file}", "problem.batch_size=1", "steps=2"]
    file.write_text("1 1:0.5\n-1 2:1\n")
    (old,) = sweep(store, *words)
    assert (list(old.data), old.status) == ([str(file)], "completed")
    assert sweep(store, *words)[0].created == old.created
    file.write_text("1 1:0.7\n-1 2:1\n")
    (new,) = sweep(store, *words)
    assert "rows.txt has changed" in capsys.readouterr().err
    assert new.summary["score"] != old.summary["score"]
    assert [run.id for run in Catalogue(ncpl.load_runs(store)).runs] == [new.id]


def test_a_file_that_the_code_names_counts_though_its_reader_is_unseen(fit):
    read = "subprocess.check_output(['cat', 'd/v.txt'])"
    write = "1 + subprocess.call(['touch', 'd/v.csv'])"
    run = fit("import subprocess", built=read, summary=write)
    (old,) = run()
    assert (old.status, list(old.data)) == ("completed", [os.path.abspath("d/v.txt")])
    assert run()[0].created == old.created
    write_data(3.0)
    assert run()[0].summary["value"] == 3
