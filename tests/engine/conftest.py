import pytest

from ncpl.engine.batching import stepper


@pytest.fixture
def one_check(monkeypatch):
    """Spare a batch two of its first checks, in a test that has a reference of its own."""
    monkeypatch.setattr(stepper, "_FIRST_CHECKS", 1)
