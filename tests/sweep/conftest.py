import pytest
from support import own_problem, sweep

from .holding import HOLDS, JOBS


@pytest.fixture
def folder(tmp_path):
    return own_problem(tmp_path / "mine", HOLDS)


@pytest.fixture(scope="package")
def expected(tmp_path_factory):
    root = tmp_path_factory.mktemp("uninterrupted")
    return sweep(root / "store", *JOBS, config_dir=own_problem(root / "mine", HOLDS))
