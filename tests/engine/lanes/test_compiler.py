"""The cache of libraries."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ncpl.engine import Batch, Training
from ncpl.engine.backends.inductor import compiler_command
from ncpl.engine.backends.lanes.compiler import Compiler, find_compiler
from ncpl.engine.backends.lanes.loops import Unsupported
from ncpl.optim.rules import AGDARule
from ncpl.problems.sine import Sine

SOURCE = 'extern "C" int run(void*, long x) { return x + 1; }'


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "my cäche"))
    return tmp_path / "my cäche" / "ncpl-lanes"


def answer(source=SOURCE, compiler=None):
    return (compiler or find_compiler()).function(source, "run")(0, 41)


def test_racing_builds_leave_one_private_library_that_is_used_again(cache, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, [SOURCE] * 4)) == [42] * 4
    assert len(list(cache.iterdir())) == 1
    assert cache.stat().st_mode & 0o777 == 0o700
    monkeypatch.delattr(Compiler, "_run")
    assert answer() == 42


def test_the_key_holds_the_source_the_compiler_and_the_processor(cache):
    compilers = [Compiler(name) for name in ("g++", "clang++") if shutil.which(name)]
    other_node = Compiler(compilers[0]._command[0])
    other_node._macros.append("#define __ANOTHER_INSTRUCTION_SET__ 1")
    assert {answer(SOURCE, compiler) for compiler in [*compilers, other_node]} == {42}
    assert answer(SOURCE.replace("1", "2")) == 43
    assert len(list(cache.iterdir())) == len(compilers) + 2


def test_a_damaged_library_is_built_again(cache):
    answer()
    (library,) = cache.iterdir()
    whole = library.read_bytes()
    library.unlink()  # This process has it mapped.
    library.write_bytes(whole[:2000])
    assert answer() == 42
    assert len(library.read_bytes()) == len(whole)


@pytest.mark.parametrize("fault", ["shared", "a file"])
def test_a_cache_that_is_not_the_users_own_is_left_alone(cache, fault):
    cache.parent.mkdir()
    if fault == "shared":
        cache.mkdir()
        cache.chmod(0o777)
    else:
        cache.touch()
    assert answer() == 42
    assert not list(cache.parent.rglob("*.so"))


def test_a_missing_or_failing_compiler_is_explained(cache, monkeypatch):
    with pytest.raises(Unsupported, match=r"failed \(.*error"):
        answer("nonsense")
    assert not list(cache.iterdir())
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(Unsupported, match=r"no C\+\+ compiler was found at CXX=no-such-compiler"):
        find_compiler()
    monkeypatch.setenv("CXX", "env no-such-compiler")
    with pytest.raises(Unsupported, match="CXX=env no-such-compiler failed"):
        find_compiler()


@pytest.mark.parametrize("words", ["", "env {}", "{} -pthread", "{} -ffast-math", "{} -Ofast"])
def test_cxx_may_have_a_launcher_and_flags_but_changes_no_rounding(cache, monkeypatch, words):
    monkeypatch.setenv("CXX", words.format(compiler_command()[-1]))
    assert answer('extern "C" int run(void*, long x) { return x + 1e30 - 1e30; }') == 0
    assert sys.float_info.min / 2 > 0  # Such flags can link code that flushes denormals.


@pytest.mark.parametrize(("steps", "notes"), [(100, 0), (10**6, 1)])
def test_a_long_run_says_why_it_is_not_compiled(monkeypatch, steps, notes):
    monkeypatch.setenv("CXX", "no-such-compiler")
    training, said = Training(Batch(Sine, [AGDARule(tau1=0.1, tau2=0.1)], [0], steps)), []
    training.stepper.prepare(None, said.append, lambda _: None)
    assert ["CXX=no-such-compiler" in line for line in said] == [True] * notes
