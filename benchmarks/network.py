"""A database, a market, a seller or a node on the far side of a network. Each relay is a process of its own."""

import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

from benchmarks.harness import live_rig

DATABASE_SECONDS = 0.002  # each way
SERVICE_SECONDS = 0.02


@contextmanager
def far_away(postgres):
    """A function that gives a database's URL through a relay."""
    with _relay(postgres.port, DATABASE_SECONDS) as port:
        yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")


@contextmanager
def far_rig():
    """As `live_rig`, with its market and sellers behind one relay, and its EVM node, `node_url`, behind another."""
    with live_rig() as rig:
        sandbox = urlsplit(rig.url).port
        with _relay(sandbox, SERVICE_SECONDS) as services, _relay(sandbox, SERVICE_SECONDS) as node:
            rig.url, rig.node_url = f"http://127.0.0.1:{services}", f"http://127.0.0.1:{node}/rpc"
            rig.configure(market={"url": rig.url}, chains={"base-sepolia": {"rpc_url": rig.node_url}})
            yield rig


@contextmanager
def _relay(port, seconds):
    command = [sys.executable, "-m", "tests.support.relay", str(port), str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as relay:
        try:
            yield int(relay.stdout.readline())
        finally:
            relay.kill()
