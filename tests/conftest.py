import copy
import functools
import gc
import os
import signal
import sys

import pytest
import torch
import yaml
from compositions import compose_built_in_choices_once  # noqa: F401
from hypothesis import settings

from ncpl.cli import main
from ncpl.config.composer import Composer
from ncpl.config.targets import build

os.environ["WANDB_ERROR_REPORTING"] = "false"
gc.set_threshold(100_000)
torch.set_num_threads(1)
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.register_profile("thorough", max_examples=400, deadline=None, database=None)
settings.load_profile("quick")

#: Programs that tests run, and not modules to import.
collect_ignore = ["slurm_commands.py", "released"]
#: What ``make quick`` runs: the tests whose ids start so. None starts a process or compiles.
QUICK = (
    "tests/test_layout.py",
    "tests/test_promises.py",
    "tests/config/test_config.py::test_identity",
    "tests/engine/test_engine.py::test_a_diverged_run",
    "tests/optim/test_methods.py::test_steps_match_numpy",
    "tests/optim/test_methods.py::test_engine_option_equals_torch_optimizer[True-smoothed",
    "tests/paper/test_claims.py::test_speed",
    "tests/paper/test_reference.py::test_text_protocol",
    "tests/report/test_looks.py",
    "tests/report/figures/test_plot.py",
    "tests/store/test_store.py::test_a_run_holds",
    "tests/store/test_store.py::test_a_truncated",
)


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: part of the subset that runs in under a minute")


def pytest_ignore_collect(collection_path, config):
    """Importing every file of tests would take a quarter of the quick subset's minute."""
    if config.option.markexpr == "quick" and collection_path.is_file():
        files = {config.rootpath / test.partition("::")[0] for test in QUICK}
        return collection_path not in files
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(QUICK):
            item.add_marker("quick")


def pytest_collection_finish():
    gc.freeze()  # Every later collection would walk all that the imports made.


@pytest.fixture(scope="session", autouse=True)
def _parse_each_yaml_file_once():
    """Hydra reads some twenty files for each config, and PyYAML is slow."""
    load, parsed = yaml.load, {}

    def remembering(stream, Loader):
        if Loader.__name__ != "OmegaConfLoader" or not hasattr(stream, "seek"):
            return load(stream, Loader)
        if (text := stream.read()) not in parsed:
            stream.seek(0)
            parsed[text] = load(stream, Loader)
        return copy.deepcopy(parsed[text])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(yaml, "load", remembering)
        yield


@pytest.fixture(scope="session")
def rule_of():
    """Builds a row of METHODS from its config. As a global, the engine would search all of it."""
    compose = functools.cache(Composer().compose)
    return lambda method: build(compose(("problem=sine", *method.overrides())), "optimizer")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "my störe"


@pytest.fixture(autouse=True)
def _process_state(monkeypatch):
    """Commands run in this process change these; put them back."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", ["train.py"])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def command(capsys):
    """Run ``ncpl ...`` in this process, and return its exit code and all that it printed."""

    def run(*words):
        code = 0
        try:
            main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, "".join(capsys.readouterr())

    return run
