"""A database, a market, a seller or a node on the far side of a network. Each relay is a process of its own."""

import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

from benchmarks.harness import live_rig
from pairwarden_sandbox.process import running_sandbox

DATABASE_SECONDS = 0.002  # each way
SERVICE_SECONDS = 0.02


@contextmanager
def far_away(postgres):
    """A function that gives a database's URL through a relay."""
    with _relay(postgres.port, DATABASE_SECONDS) as port:
        yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")


@contextmanager
def far_rig():
    """As `live_rig`, with the market and the sellers behind one relay and the EVM node behind another.

    The node, `rig.node`, is a sandbox of its own, so that no seller waits while it answers.
    """
    with (
        live_rig() as rig,
        running_sandbox() as rig.node,
        _relay(urlsplit(rig.url).port, SERVICE_SECONDS) as services,
        _relay(urlsplit(rig.node.url).port, SERVICE_SECONDS) as node,
    ):
        rig.url = f"http://127.0.0.1:{services}"
        rig.configure(market={"url": rig.url}, chains={"base-sepolia": {"rpc_url": f"http://127.0.0.1:{node}/rpc"}})
        yield rig


@contextmanager
def _relay(port, seconds):
    command = [sys.executable, "-m", "tests.support.relay", str(port), str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as relay:
        try:
            yield int(relay.stdout.readline())
        finally:
            relay.kill()
