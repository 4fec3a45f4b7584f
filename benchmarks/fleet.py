"""One replica under many clients and many machines, and what each piece of work costs the shared database."""

import asyncio
import itertools
import json
import socket
import statistics
import subprocess
import sys
import time
from collections import Counter
from contextlib import AsyncExitStack, contextmanager

import psutil

from benchmarks.harness import NO_LIMIT, Row, live_rig
from benchmarks.http_host import LEGACY, MODERN, HttpHost
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store import agents
from pairwarden.store.postgres import PostgresStore
from tests.support.fleet import add_agent, replica, use_postgres
from tests.support.postgres import running_postgres
from tests.support.rig import SERVICES, LiveRig

CLIENTS = 50
BURSTS = 11
SEARCHES_EACH = 10  # by each client in one burst
REPEATS = 200
SERVICE_TYPE, INPUT = SERVICES["svc_price_feed"]


def measure():
    with running_postgres() as postgres:
        return [
            *asyncio.run(_throughput("SQLite", None)),
            *asyncio.run(_throughput("PostgreSQL", postgres.new_database())),
            asyncio.run(_latency_by_fleet_size(postgres)),
            *asyncio.run(_store_costs(postgres)),
        ]


async def _prepare(rig, database_url, names, **profile):
    """The agents' tokens."""
    rig.configure(http={"requests_per_minute": 1_000_000})
    if database_url:
        use_postgres(rig, database_url)
    async with Runtime(Installation(rig.home, rig.env)) as runtime:
        return [await add_agent(runtime.store, name, **NO_LIMIT, **profile) for name in names]


async def _throughput(database, url):
    with live_rig() as rig:
        tokens = await _prepare(rig, url, [f"agent-{number}" for number in range(CLIENTS)])
        with replica(rig) as ours:
            for token in tokens:
                async with HttpHost(ours.url, token) as host:
                    await host.call("pair")
                    await host.call("search_market", service_type=SERVICE_TYPE)
            with _forwarding_server(rig) as bare:
                rows = []
                for era, version in (("legacy", LEGACY), ("modern", MODERN)):
                    bursts = [
                        [*await _burst(ours.url, ours.process, tokens, version), *await _burst(*bare, tokens, version)]
                        for _ in range(1 + BURSTS)
                    ]
                    rate, cpu, bare_rate, bare_cpu = map(statistics.median, zip(*bursts[1:], strict=True))
                    where = f"on {database}, {era} era"
                    rows += [
                        Row(
                            f"Searches a second from {CLIENTS} agents at once {where}", rate, bare_rate, "/s", None, 0.6
                        ),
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


async def _latency_by_fleet_size(postgres):
    """Two replicas with a database each take turns. Every search is for the next machine, so none stays warm."""
    async with AsyncExitStack() as stack:
        market, fleets = stack.enter_context(live_rig()), []
        for size in (1000, 10):
            rig = LiveRig(market.home.with_name(f"home-{size}"), market.sandbox)
            machines = [f"mach_{size}_{number:04}" for number in range(size)]
            rig.control.add_machines(machines)
            (token,) = await _prepare(rig, postgres.new_database(), ["fleet"], machines=machines)
            running = stack.enter_context(replica(rig, name=str(size)))
            async with HttpHost(running.url, token) as host:
                for machine in machines:
                    await host.call("pair", machine_id=machine)
            fleets.append((running.url, token, itertools.cycle(machines), []))
        hosts = [await stack.enter_async_context(HttpHost(url, token)) for url, token, _, _ in fleets]
        for _ in range(1000):
            for host, (_, _, machines, taken) in zip(hosts, fleets, strict=True):
                started = time.perf_counter()
                await host.call("search_market", service_type=SERVICE_TYPE, machine_id=next(machines))
                taken.append(1000 * (time.perf_counter() - started))
    times = [statistics.median(taken) for *_, taken in fleets]
    return Row("A search with 1,000 paired machines on PostgreSQL, against 10", *times, "ms", at_most=1.2)


class _TimedStore(PostgresStore):
    def __init__(self, url):
        super().__init__(url, time.time)
        self.used = Counter()

    async def read(self, work):
        return await self._timed("free", super().read(work))

    async def cache(self, work):
        return await self._timed("free", super().cache(work))

    async def write(self, work, *, durable=True):
        return await self._timed("locked", super().write(work, durable=durable))

    async def _timed(self, kind, transaction):
        started = time.perf_counter()
        result = await transaction
        self.used.update({kind: 1000 * (time.perf_counter() - started), "transactions": 1})
        return result


async def _store_costs(postgres):
    """One at a time, each with the look-up of its token. Only the writes that take the lock bound a whole fleet."""
    url, rows, quote_ids = postgres.new_database(), [], []
    with live_rig() as rig:
        (token,) = await _prepare(rig, url, ["van"])
        async with Runtime(Installation(rig.home, rig.env), store=(store := _TimedStore(url))) as runtime:
            market = (await runtime.agent("van")).market
            await market.pairings.pair(None, {})

            async def search():
                found = await market.quotes.search(None, {"serviceType": SERVICE_TYPE, "maxResults": 5}, None)
                quote_ids.append(found["quotes"][0]["quote_id"])

            async def order():
                options = {"max_price": None, "idempotency_key": None, "keep_open": False, "on_step": None}
                assert "replayed" not in await market.orders.place(quote_ids.pop(), INPUT, **options)

            work = {"search": search, "paid order": order, "rotation": lambda: market.pairings.rotate(None)}
            for name, action in work.items():
                size, samples = _database_bytes(postgres, url), []
                for _ in range(REPEATS):
                    store.used.clear()
                    await runtime.batches.read(agents.with_token_hashes, agents.hash_token(token))
                    await action()
                    samples.append((store.used["free"] + store.used["locked"], store.used["locked"]))
                total, locked = map(statistics.median, zip(*samples, strict=True))
                grown = (_database_bytes(postgres, url) - size) / REPEATS / 1000
                rows += [
                    Row(
                        f"PostgreSQL time for one {name}, in {store.used['transactions']} transactions",
                        total,
                        None,
                        "ms",
                    ),
                    Row("Of that, in transactions that take the write lock", locked, None, "ms"),
                    Row("What it adds to the database", grown, None, "KB"),
                ]
    return rows


def _database_bytes(postgres, url):
    return postgres.sql(url, "SELECT pg_database_size(current_database())")[0][0]
