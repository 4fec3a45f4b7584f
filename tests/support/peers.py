"""Other people's clients and servers. `scripts/install-peers` puts them in place."""

import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PEERS = ROOT / "tests" / "peers"
NO_TELEMETRY = {"DO_NOT_TRACK": "1", "PEAQOS_TELEMETRY": "0", "BETTER_AUTH_TELEMETRY": "0"}


def node():
    """The Node binary, for scripts in tests/peers; skips the test where it cannot run them."""
    binary = shutil.which("node")
    if binary is None or not (PEERS / "node_modules").is_dir():
        pytest.skip("needs Node and its peer packages: run scripts/install-peers")
    return binary


def node_tool(name):
    node()
    return str(PEERS / "node_modules" / ".bin" / name)


def python_tool(name):
    """A program of the peers' own virtual environment, such as `python` or `peaqos`."""
    path = ROOT / ".venv-peers" / "bin" / name
    if not path.exists():
        pytest.skip("needs the Python peers: run scripts/install-peers")
    return str(path)
