import os

import pytest
from wandb_server import StandIn


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A stand-in for W&B on loopback, and an environment that points the client at it alone."""
    server = StandIn()
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    settings = {"BASE_URL": server.url, "API_KEY": "k" * 40, "HTTP_TIMEOUT": "15"}
    settings["X_FILE_STREAM_TRANSMIT_INTERVAL"] = "0.2"
    for name, value in (settings | {"ERROR_REPORTING": "false", "SILENT": "true"}).items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    yield server
    server.shutdown()
