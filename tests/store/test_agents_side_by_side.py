"""On PostgreSQL, who waits for whom."""

import time
from contextlib import aclosing
from functools import partial

import anyio
import pytest
from sqlalchemy import func, select

from pairwarden.store import audit, key_values, schema
from pairwarden.store.freeze import frozen_since, set_frozen
from pairwarden.store.postgres import PostgresStore
from tests.support.postgres import stalled_write

AT_MOST_THREE = select(func.count() <= 3).select_from(schema.facts)


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
async def replicas(url):
    async with aclosing(PostgresStore(url, time.time)) as first, aclosing(PostgresStore(url, time.time)) as second:
        yield first, second


async def until_waiting(postgres, url, count):
    while postgres.sql(url, "SELECT count(*) FROM pg_locks WHERE NOT granted") != [(count,)]:
        await anyio.sleep(0.01)


def take_a_place(name, tx):
    """Like a hold under `overall_daily`."""
    if fits := len(tx.run(select(schema.facts)).all()) < 3:
        key_values.put(tx, name, True)
        tx.recheck("places", AT_MOST_THREE)
        audit.record(tx, name, "placed")
    return fits


async def test_a_stalled_write_holds_up_only_its_own_agent(postgres, url, replicas):
    stopped, other = replicas
    done = []

    async def write(agent):
        await other.write(lambda tx: audit.record(tx, agent, "note"), agent=agent)
        done.append(agent)

    async with anyio.create_task_group() as tasks, stalled_write(stopped, "van", partial(take_a_place, "van")):
        for _ in range(20):  # more than there are connections
            tasks.start_soon(write, "van")
        await until_waiting(postgres, url, 1)
        assert await other.write(partial(take_a_place, "drone"), agent="drone")
        await write("cart")
        assert await other.read(audit.settled_through) == 2
        await other.check_writable()
        async with aclosing(PostgresStore(url, time.time)) as starting:
            await starting.write(lambda tx: audit.record(tx, "bike", "note"), agent="bike")
        assert done == ["cart"]
    assert done == ["cart"] + ["van"] * 20


async def test_a_freeze_waits_for_the_writes_under_way_and_later_ones_see_it(postgres, url, replicas):
    first, second = replicas
    seen = []

    async def later_write():
        seen.append(await second.write(frozen_since, agent="drone"))

    async with anyio.create_task_group() as tasks, stalled_write(first, "van"):
        tasks.start_soon(second.write, lambda tx: set_frozen(tx, True, "test"))
        await until_waiting(postgres, url, 1)
        tasks.start_soon(later_write)
        await until_waiting(postgres, url, 2)
    assert seen[0] is not None


async def test_a_shared_limit_that_filled_up_before_the_commit_sends_the_work_round_again(replicas):
    first, second = replicas
    answers = []

    async with stalled_write(first, "late", lambda tx: answers.append(take_a_place("late", tx))):
        for name in ("a", "b", "c"):
            assert await second.write(partial(take_a_place, name), agent=name)

    assert answers == [True, False]
    assert [entry.agent for entry in await second.read(lambda tx: audit.entries_after(tx, 0, 9))] == ["a", "b", "c"]


async def test_agents_take_turns_at_a_named_lock(replicas):
    def next_nonce(tx):
        tx.lock("shared wallet")
        key_values.put(tx, "nonce", (key_values.get(tx, "nonce") or 0) + 1)

    async with anyio.create_task_group() as tasks:
        for number in range(40):
            tasks.start_soon(partial(replicas[number % 2].write, next_nonce, agent=f"van-{number}", durable=False))
    assert await replicas[0].read(lambda tx: key_values.get(tx, "nonce")) == 40


async def test_the_queue_for_connections_is_measured_and_urgent_work_passes_it(url):
    async with aclosing(PostgresStore(url, time.time, connections=2)) as store:
        waits = []
        store.activity.on_lock_wait = waits.append
        async with anyio.create_task_group() as tasks, stalled_write(store, "van"):
            for name in ("drone", "cart"):
                tasks.start_soon(partial(store.write, frozen_since, agent=name))
            await anyio.sleep(0.05)
            assert store.activity.queue_depth == 2 and store.activity.queue_seconds > 0
            await store.urgently(lambda tx: key_values.put(tx, "renewed", True))
        assert store.activity.queue_depth == 0 and len(waits) == 3
