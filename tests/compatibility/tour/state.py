"""The home folder that the tour uses, and what it has noted so far."""

import os
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import contextmanager, suppress

import httpx
import tomlkit

from pairwarden_sandbox import MACHINE_ID
from pairwarden_sandbox.services import CONNECTIONS
from tests.support.in_process import run_command

METRICS_TOKEN = "a-made-up-token-for-the-metrics"
SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"


class Tour:
    def __init__(self, folder, sandbox):
        self.folder, self.home, self.control = folder, folder / "home", sandbox.control
        self.wait_for_stall = sandbox.wait_for_stall
        self.env = {
            "HOME": str(folder),
            "PAIRWARDEN_HOME": str(self.home),
            "PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring",
            **{name: os.environ[name] for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE") if name in os.environ},
        }
        self.facts = defaultdict(set)
        self.tools = {}
        self.ids = {}
        url = self.url = sandbox.url
        connections = {name: dict(table, url=url + table["path"]) for name, table in CONNECTIONS.items()}
        for table in connections.values():
            del table["path"]
        self._tables = {
            "market": {"url": url, "machines": [MACHINE_ID]},
            "limits": {"per_transaction": "5", "daily": "10"},
            "chains": {"base-sepolia": {"rpc_url": f"{url}/rpc"}},
            "connections": connections,
            "http": {"oauth": {"issuer_url": f"{url}/issuer"}, "public_url": url, "metrics_token": METRICS_TOKEN},
        }
        self.home.mkdir()
        self.configure()

    def configure(self, home=None, **tables):
        """Writes the tour's settings, with these tables in place of its own."""
        file = (home or self.home) / "config.toml"
        file.write_text(tomlkit.dumps(self._tables | tables), encoding="utf-8")
        file.chmod(0o600)

    def command(self, *words, **variables):
        return run_command(words, self.env | variables)

    @contextmanager
    def process(self, *words):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        command = [sys.executable, "-m", "pairwarden", *words]
        with subprocess.Popen(command, env=self.env, text=True, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()


def wait_until_listening(process, client):
    while process.poll() is None:
        with suppress(httpx.ConnectError):
            return client.get("/healthz")
        time.sleep(0.05)
    raise AssertionError(f"{process.args} has ended")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
