"""What an order asks of PostgreSQL, and a replica whose connections are all taken."""

import re
from functools import partial

import anyio
import pytest

from benchmarks.round_trips import trace
from pairwarden.store.freeze import frozen_since
from pairwarden.store.leases import LEASE_SECONDS, LeaseLost, is_taken
from pairwarden.store.postgres.transaction import FLEET_LOCK
from tests.support.fleet import serving, use_postgres
from tests.support.postgres import stalled_write


async def test_a_paid_order_takes_at_most_thirty_round_trips_and_three_durable_commits(postgres):
    order = (await trace(postgres.new_database()))["a paid order"]

    assert len(order) <= 30, "python -m benchmarks.round_trips shows them"
    assert sum(trip.is_durable_commit for trip in order) == 3
    assert sum("overall_bound SET" in trip.text for trip in order) == 1
    assert not any(f"pg_advisory_xact_lock({FLEET_LOCK})" in trip.text for trip in order)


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
            assert "pairwarden_store_queue_depth 1.0" in (await fleet.get("/metrics")).text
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
