"""One replica under many clients."""

import asyncio
import json
import socket
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

from benchmarks.harness import NO_LIMIT, Row, live_rig
from benchmarks.http_host import LEGACY, MODERN, HttpHost
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from tests.support.fleet import add_agent, replica, use_postgres
from tests.support.postgres import running_postgres
from tests.support.rig import SERVICES

CLIENTS = 50
BURSTS = 5
SEARCHES_EACH = 8  # by each client in one burst
SERVICE_TYPE, INPUT = SERVICES["svc_price_feed"]


def measure():
    with running_postgres() as postgres:
        return [
            *asyncio.run(_throughput("SQLite", None)),
            *asyncio.run(_throughput("PostgreSQL", postgres.new_database())),
        ]


async def prepare(rig, database_url, names, **profile):
    """The agents' tokens."""
    rig.configure(http={"requests_per_minute": 1_000_000})
    if database_url:
        use_postgres(rig, database_url)
    async with Runtime(Installation(rig.home, rig.env)) as runtime:
        return [await add_agent(runtime.store, name, **NO_LIMIT, **profile) for name in names]


async def _throughput(database, url):
    with live_rig() as rig:
        tokens = await prepare(rig, url, [f"agent-{number}" for number in range(CLIENTS)])
        with replica(rig) as ours:
            for token in tokens:
                async with HttpHost(ours.url, token) as host:
                    await host.call("pair")
                    await host.call("search_market", service_type=SERVICE_TYPE)
            with _forwarding_server(rig) as bare:
                rows = []
                for version in (LEGACY, MODERN):
                    bursts = [
                        [*await _burst(ours.url, ours.process, tokens, version), *await _burst(*bare, tokens, version)]
                        for _ in range(1 + BURSTS)
                    ]
                    rate, cpu, bare_rate, bare_cpu = map(statistics.median, zip(*bursts[1:], strict=True))
                    where = f"on {database}, MCP {version}"
                    rows += [
                        Row(f"Searches a second from {CLIENTS} agents at once {where}", rate, bare_rate, "/s"),
                        Row("The server's processor time for one of those", cpu, bare_cpu, "ms"),
                    ]
                return rows


async def _burst(url, process, tokens, version):
    """Searches a second, and the server's processor time for each in milliseconds."""

    async def search(token):
        async with HttpHost(url, token, version) as host:
            for _ in range(SEARCHES_EACH):
                await host.call("search_market", service_type=SERVICE_TYPE)

    server, searches = psutil.Process(process.pid), len(tokens) * SEARCHES_EACH
    started, used = time.perf_counter(), sum(server.cpu_times()[:2])
    await asyncio.gather(*map(search, tokens))
    return searches / (time.perf_counter() - started), 1000 * (sum(server.cpu_times()[:2]) - used) / searches


@contextmanager
def _forwarding_server(rig):
    """It sends the very request that ours sent last."""
    sent = rig.control.requests("POST", "/market/search$")[-1]
    headers = {"x-agent-pairing-token": sent["headers"]["x-agent-pairing-token"]}
    request = {"url": rig.url + sent["path"], "headers": headers, "json": json.loads(sent["body"])}
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "benchmarks.forwarding_server", str(port), json.dumps(request)]
    with subprocess.Popen(command) as process:
        try:
            while not any(found.status == "LISTEN" for found in psutil.Process(process.pid).net_connections()):
                assert process.poll() is None
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}", process
        finally:
            process.kill()
