"""Orders a second from many agents at once, under `overall_daily`, with PostgreSQL 2 ms away in each direction."""

import asyncio
import re
import subprocess
import sys
import time
import uuid
from contextlib import AsyncExitStack

import psutil

from benchmarks.harness import NO_LIMIT, Row, live_rig
from benchmarks.http_host import HttpHost
from benchmarks.network import far_away
from tests.support.fleet import replica, use_postgres
from tests.support.postgres import running_postgres
from tests.support.rig import SERVICES, LiveRig

FEW, MANY = 16, 128
ROUNDS = 3
SECONDS = 5  # for which the agents of one round start new orders
SERVICE_TYPE, INPUT = SERVICES["svc_price_feed"]

_ADD_AGENTS = """
import sys, anyio
from pairwarden.cli.options import build_runtime, find_installation
from pairwarden.store import agents
from pairwarden_sandbox import MACHINE_ID

async def main():
    async with build_runtime(find_installation(None, False)) as runtime:
        profile = agents.Profile(machines=[MACHINE_ID], per_transaction="1000", daily="1000000")
        for number in range(int(sys.argv[1])):
            print(token := agents.new_token())
            await runtime.store.write(lambda tx: agents.add(tx, f"van-{number}", profile, token=token))

anyio.run(main)
"""


class Fleet:
    """One replica with a database of its own. Each of its agents places one order after another."""

    def __init__(self, running, tokens):
        self.running = running
        self._quotes = dict.fromkeys(tokens)
        self.orders = self.seconds = self.processor_seconds = self.refusals = 0

    async def prepare(self):
        for token in self._quotes:
            async with HttpHost(self.running.url, token) as host:
                await host.call("pair")
                quotes = (await host.call("search_market", service_type=SERVICE_TYPE))["quotes"]
            self._quotes[token] = next(quote["quote_id"] for quote in quotes if quote["service_id"] == "svc_price_feed")

    async def order_for(self, seconds):
        """The time runs until the last order has ended."""
        server = psutil.Process(self.running.process.pid)
        started, used = time.perf_counter(), sum(server.cpu_times()[:2])
        await asyncio.gather(*(self._order_until(token, started + seconds) for token in self._quotes))
        self.seconds += time.perf_counter() - started
        self.processor_seconds += sum(server.cpu_times()[:2]) - used

    async def leases_lost(self):
        return float(
            re.search(r"^pairwarden_leases_lost_total (.*)", (await self.running.get("/metrics")).text, re.M)[1]
        )

    @property
    def rate(self):
        return self.orders / self.seconds

    async def _order_until(self, token, end):
        async with HttpHost(self.running.url, token) as host:
            while time.perf_counter() < end:
                order = {"quote_id": self._quotes[token], "input": INPUT, "idempotency_key": uuid.uuid4().hex}
                while (await host.call("place_order", **order))["status"] == "pending":
                    pass
                self.orders += 1
            self.refusals += host.refusals


def measure():
    with running_postgres() as postgres, far_away(postgres) as far, live_rig() as market:
        market.control.configure(quote_lifetime=3600)
        return asyncio.run(_compare(postgres, far, market))


async def _compare(postgres, far, market):
    async with AsyncExitStack() as stack:
        fleets = []
        for name, agents in (("few", FEW), ("many", MANY)):
            rig, url = LiveRig(market.home.with_name(name), market.sandbox), postgres.new_database()
            rig.configure(limits={"overall_daily": NO_LIMIT["daily"]}, http={"requests_per_minute": 1_000_000})
            use_postgres(rig, url)
            command = [sys.executable, "-c", _ADD_AGENTS, str(agents)]
            tokens = subprocess.run(command, env=rig.env, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
            use_postgres(rig, far(url))
            fleets.append(Fleet(stack.enter_context(replica(rig, name=name)), tokens))
        await asyncio.gather(*(fleet.prepare() for fleet in fleets))
        for _ in range(ROUNDS):
            for fleet in fleets:
                await fleet.order_for(SECONDS)
        few, many = fleets
        assert len(market.control.payments()) == sum(fleet.orders for fleet in fleets)
        return [
            Row(f"Orders a second from {FEW} agents", few.rate, None, "/s"),
            Row(f"Orders a second from {MANY} agents, against {FEW}", many.rate, few.rate, "/s", None, 0.9),
            Row(f"Leases lost with {MANY} agents", await many.leases_lost(), None, "leases", at_most=0),
            Row(f"Requests refused as overload with {MANY} agents", many.refusals, None, "requests"),
            Row("The replica's processor time for an order", 1000 * few.processor_seconds / few.orders, None, "ms"),
        ]
