"""How to size a fleet: many machines, and what each piece of work costs with the database far away."""

import asyncio
import itertools
import statistics
import time
from contextlib import AsyncExitStack, suppress
from decimal import Decimal
from functools import partial

import psutil

from benchmarks.fleet import INPUT, SERVICE_TYPE, prepare
from benchmarks.harness import NO_LIMIT, Row, live_rig
from benchmarks.http_host import HttpHost
from benchmarks.network import far_away
from pairwarden.budget import ledger, overall
from pairwarden.budget.limits import Limit
from pairwarden.budget.policy import policy_of
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store.postgres import PostgresStore
from pairwarden_sandbox import MACHINE_ID
from tests.support.fleet import replica, use_postgres
from tests.support.postgres import running_postgres
from tests.support.rig import LiveRig

REPEATS = 100
MACHINES = 1000
HOLDERS, HOLDS_EACH = 40, 50


def measure():
    with running_postgres() as postgres, far_away(postgres) as far:
        return [
            asyncio.run(_latency_by_fleet_size(postgres)),
            *asyncio.run(_costs(postgres, far)),
            asyncio.run(_holds_a_second(far(postgres.new_database()))),
        ]


async def _latency_by_fleet_size(postgres):
    """Two replicas with a database each take turns. Every search is for the next machine, so none stays warm."""
    async with AsyncExitStack() as stack:
        market, fleets = stack.enter_context(live_rig()), []
        for size in (MACHINES, 10):
            rig = LiveRig(market.home.with_name(f"home-{size}"), market.sandbox)
            machines = [f"mach_{size}_{number:04}" for number in range(size)]
            rig.control.add_machines(machines)
            (token,) = await prepare(rig, postgres.new_database(), ["fleet"], machines=machines)
            running = stack.enter_context(replica(rig, name=str(size)))
            async with HttpHost(running.url, token) as host:
                for machine in machines:
                    await host.call("pair", machine_id=machine)
            fleets.append((running.url, token, itertools.cycle(machines), []))
        hosts = [await stack.enter_async_context(HttpHost(url, token)) for url, token, _, _ in fleets]
        for _ in range(MACHINES):
            for host, (_, _, machines, taken) in zip(hosts, fleets, strict=True):
                started = time.perf_counter()
                await host.call("search_market", service_type=SERVICE_TYPE, machine_id=next(machines))
                taken.append(1000 * (time.perf_counter() - started))
    times = [statistics.median(taken) for *_, taken in fleets]
    return Row("A search with 1,000 paired machines on PostgreSQL, against 10", *times, "ms", at_most=1.2)


async def _costs(postgres, far):
    """One at a time, under `overall_daily`. A rotation is part of the call that needs it, so it is measured apart."""
    url, quote_ids, rows = postgres.new_database(), [], []
    with live_rig() as rig:
        rig.configure(limits={"overall_daily": NO_LIMIT["daily"]})
        rig.control.configure(quote_lifetime=3600)
        (token,) = await prepare(rig, url, ["van"])
        use_postgres(rig, far(url))
        with replica(rig) as running:
            async with HttpHost(running.url, token) as host, Runtime(Installation(rig.home, rig.env)) as runtime:
                await host.call("pair")
                pairings = (await runtime.agent("van")).market.pairings

                async def search():
                    found = await host.call("search_market", service_type=SERVICE_TYPE)
                    quote_ids.append(found["quotes"][0]["quote_id"])

                async def order():
                    assert "replayed" not in await host.call("place_order", quote_id=quote_ids.pop(), input=INPUT)

                for name, action, process in (
                    ("search", search, psutil.Process(running.process.pid)),
                    ("paid order", order, psutil.Process(running.process.pid)),
                    ("token rotation", partial(pairings.rotate, MACHINE_ID), psutil.Process()),
                ):
                    await action()
                    rows += await _cost_of(name, action, process, postgres, url)
    return rows


async def _cost_of(name, action, process, postgres, url):
    def totals():
        size = postgres.sql(url, "SELECT pg_database_size(current_database())")[0][0]
        return time.perf_counter(), sum(process.cpu_times()[:2]), _processor_seconds(postgres), size / 1e6

    before = totals()
    for _ in range(REPEATS):
        await action()
    took, ours, theirs, grown = (1000 * (end - start) / REPEATS for start, end in zip(before, totals(), strict=True))
    return [
        Row(f"One {name} with PostgreSQL 2 ms away", took, None, "ms"),
        Row("The replica's processor time for it", ours, None, "ms"),
        Row("PostgreSQL's processor time for it", theirs, None, "ms"),
        Row("What it adds to the database", grown, None, "KB"),
    ]


def _processor_seconds(postgres):
    server = psutil.Process(postgres.pid)
    seconds = sum(server.cpu_times()[:4])  # with the children that have ended
    for child in server.children():
        with suppress(psutil.NoSuchProcess):
            seconds += sum(child.cpu_times()[:2])
    return seconds


async def _holds_a_second(url):
    """The one thing for which all agents take turns. One process asks, so the database may allow more."""
    store = PostgresStore(url, time.time, connections=20)
    limits = [Limit(policy_of(None, Decimal(NO_LIMIT["daily"])), ledger.OVERALL, "operator")]

    def hold(agent, number, tx):
        ledger.hold(tx, f"{agent}-{number}", [ledger.agent_scope(agent)], Decimal(1))
        overall.keep_within(tx, limits, Decimal(1))

    async def holder(agent, holds):
        for number in holds:
            await store.write(partial(hold, agent, number), agent=agent)

    for holds in (range(-2, 0), range(HOLDS_EACH)):  # the first pass opens the connections
        started = time.perf_counter()
        await asyncio.gather(*(holder(f"van-{number}", holds) for number in range(HOLDERS)))
    rate = HOLDERS * HOLDS_EACH / (time.perf_counter() - started)
    await store.aclose()
    return Row("Holds a second under `overall_daily` with PostgreSQL 2 ms away, at least", rate, None, "/s")
