"""What the benchmarks share: a result row, a minimal MCP client, and taking turns."""

import itertools
import json
import os
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from pairwarden_sandbox.process import running_sandbox
from tests.support.rig import SERVICES, LiveRig, server_of

NO_LIMIT = {"per_transaction": "1000", "daily": "1000000"}


@dataclass(frozen=True)
class Row:
    """`ratio` is ours over the baseline. With no target, the row only informs."""

    measure: str
    ours: float
    baseline: float | None
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def ratio(self):
        return self.ours if self.baseline is None else self.ours / self.baseline

    @property
    def met(self):
        return (self.at_most is None or self.ratio <= self.at_most) and (
            self.at_least is None or self.ratio >= self.at_least
        )

    def markdown(self):
        target = self._target()
        cells = [
            self.measure,
            f"{_digits(self.ours)} {self.unit}",
            "" if self.baseline is None else f"{_digits(self.baseline)} {self.unit}",
            "" if self.baseline is None else self._figure(self.ratio),
            target,
            target and ("met" if self.met else "**missed**"),
        ]
        return f"| {' | '.join(cells)} |"

    @property
    def _is_speed_up(self):
        return self.baseline is not None and self.at_most is not None and self.at_most < 1

    def _target(self):
        if self.at_most is not None:
            return f"{'at least' if self._is_speed_up else 'at most'} {self._figure(self.at_most)}"
        return "" if self.at_least is None else f"at least {self._figure(self.at_least)}"

    def _figure(self, value):
        if self.baseline is None:
            return f"{_digits(value)} {self.unit}"
        return f"{1 / value:.0f}x faster" if self._is_speed_up else f"{value:.3g}x"


def _digits(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def side_by_side(rounds, *actions, warm_up=3):
    """The median milliseconds of each action. They take turns, so that drift in the machine hits all alike.

    An action that returns a float has timed itself, in seconds.
    """
    samples = [[] for _ in actions]
    for _ in range(warm_up + rounds):
        for action, taken in zip(actions, samples, strict=True):
            started = time.perf_counter()
            own = action()
            taken.append(own if isinstance(own, float) else time.perf_counter() - started)
    return [1000 * statistics.median(taken[warm_up:]) for taken in samples]


class Host:
    """A stdio client for MCP 2025-11-25. It is this small so that its own cost hides no difference between servers."""

    def __init__(self, command, env=None):
        self._ids = itertools.count(1)
        started = time.perf_counter()
        self.process = subprocess.Popen(
            command,
            env=os.environ | (env or {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        hello = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "bench", "version": "1"}}
        self._request("initialize", hello)
        self._send({"method": "notifications/initialized"})
        self.tools = self._request("tools/list", {})["tools"]
        self.seconds_to_list = time.perf_counter() - started
        self.calls = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.communicate(timeout=30)

    def call(self, tool, /, **arguments):
        self.calls += 1
        result = self._request("tools/call", {"name": tool, "arguments": arguments})
        assert not result.get("isError"), result
        return result.get("structuredContent")

    def search(self, service_id):
        quotes = self.call("search_market", service_type=SERVICES[service_id][0])["quotes"]
        return next(quote["quote_id"] for quote in quotes if quote["service_id"] == service_id)

    def timed_order(self, service_id="svc_price_feed"):
        """The seconds that `place_order` takes, under a fresh quote."""
        quote_id = self.search(service_id)
        started = time.perf_counter()
        order = self.call("place_order", quote_id=quote_id, input=SERVICES[service_id][1])
        seconds = time.perf_counter() - started
        assert order["status"] == "confirmed" and order["paid"]["amount"] != "0" and "replayed" not in order
        return seconds

    def resident_mib(self):
        return server_of(self.process).memory_info().rss / 2**20

    def launcher_mib(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20

    def _send(self, message):
        self.process.stdin.write(json.dumps({"jsonrpc": "2.0", **message}).encode() + b"\n")
        self.process.stdin.flush()

    def _request(self, method, params):
        self._send({"id": next(self._ids), "method": method, "params": params})
        return json.loads(self.process.stdout.readline())["result"]


@contextmanager
def live_rig():
    """A sandbox process on loopback, and an empty home folder on disk with limits that stay out of the way."""
    with tempfile.TemporaryDirectory() as folder, running_sandbox() as sandbox:
        rig = LiveRig(Path(folder) / "home", sandbox)
        rig.configure(limits=NO_LIMIT)
        yield rig


def serve(rig):
    return Host(rig.command("serve"), rig.env)
