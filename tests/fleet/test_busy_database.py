"""What an order asks of PostgreSQL, and a replica whose connections are all taken."""

import re
from functools import partial

import anyio
import psycopg
import pytest

from pairwarden.store.freeze import frozen_since
from pairwarden.store.leases import LEASE_SECONDS, LeaseLost, is_taken
from pairwarden.store.postgres.transaction import FLEET_LOCK
from tests.support.fleet import serving, use_postgres
from tests.support.postgres import stalled_write


async def test_a_paid_order_waits_for_the_disk_three_times_and_stops_no_other_agent(rig, postgres):
    use_postgres(rig, url := postgres.new_database())
    rig.configure(limits={"overall_daily": "100"})
    durable_commits = "SELECT count(*) FROM handles WHERE id LIKE 'receipt:%'"
    async with serving(rig.runtime()) as fleet, fleet.model(await fleet.add("van")) as model:
        await model.ok("pair")
        await model.buy("svc_price_feed")  # the first one makes the wallet
        [(before,)] = postgres.sql(url, durable_commits)
        with psycopg.connect(url) as another_agent:
            another_agent.execute(f"SELECT pg_advisory_xact_lock_shared({FLEET_LOCK})")
            await model.buy("svc_price_feed")
        assert postgres.sql(url, durable_commits) == [(before + 3,)]


async def test_while_writes_queue_leases_are_renewed_and_new_requests_are_refused(rig, postgres):
    use_postgres(rig, postgres.new_database())
    rig.configure(database={"connections": 2})
    async with serving(rig.runtime()) as fleet:
        token, store = await fleet.add("van"), fleet.store
        leases = (await fleet.runtime.agent("van")).context.leases
        async with leases.hold("an order"), anyio.create_task_group() as tasks, stalled_write(store, "drone"):
            tasks.start_soon(partial(store.write, frozen_since, agent="cart"))
            await anyio.sleep(LEASE_SECONDS + 1)

            assert await store.read(lambda tx: is_taken(tx, "an order"))
            refused = await fleet.post(token)
            assert refused.status_code == 503 and "overloaded" in refused.text
            [depth] = re.findall(r"^pairwarden_store_queue_depth (\S+)", (await fleet.get("/metrics")).text, re.M)
            assert float(depth) >= 1  # the server's housekeeping may wait too
        assert (await fleet.post(token)).status_code == 200


async def test_a_lost_lease_and_the_waits_for_locks_are_counted(rig, fleet):
    context = (await fleet.runtime.agent()).context
    with pytest.raises(LeaseLost):
        async with context.leases.hold("an order") as ours:
            rig.clock.offset += LEASE_SECONDS + 1
            async with rig.runtime() as other, other.leases.hold("an order"):
                pass
            await context.store.write(ours.check)

    metrics = (await fleet.get("/metrics")).text
    assert "pairwarden_leases_lost_total 1.0" in metrics and re.search(
        r"pairwarden_lock_wait_seconds_count [1-9]", metrics
    )
