"""What only a database across a network can do to us."""

import subprocess
import sys
import time
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial

import anyio
import pytest
from anyio.abc import SocketAttribute
from sqlalchemy import func, select, update

from pairwarden.errors import CommitUnknown, PairwardenError, StoreUnavailable
from pairwarden.store import key_values
from pairwarden.store.formats import VERSION_TABLE
from pairwarden.store.postgres import PostgresStore
from pairwarden.store.postgres import store as postgres_store
from tests.support.postgres import PASSWORD, stalled_write


def add_one(tx):
    key_values.put(tx, "n", number := (key_values.get(tx, "n") or 0) + 1)
    return number


def add_one_in_turn(tx):
    tx.lock("n")
    add_one(tx)


def count(tx):
    return key_values.get(tx, "n")


class Wire:
    """Stands between the store and the test's server, and breaks once at a COMMIT."""

    def __init__(self, port):
        self._port = port
        self.breaks = None  # "before" or "after" the server has it
        self.stays_down = False

    @asynccontextmanager
    async def store(self, url):
        async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener:
            own_port = listener.extra(SocketAttribute.local_port)
            url = f"{url.replace(f':{self._port}/', f':{own_port}/')}?sslmode=disable"
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(listener.serve, self._carry)
                async with aclosing(PostgresStore(url, time.time)) as store:
                    yield store
                tasks.cancel_scope.cancel()

    async def _carry(self, client):
        async with client:
            if self.stays_down and not self.breaks:
                return
            async with await anyio.connect_tcp("127.0.0.1", self._port) as server, anyio.create_task_group() as both:
                swallow = False

                async def answers():
                    with suppress(anyio.BrokenResourceError):
                        async for chunk in server:
                            if swallow:
                                break
                            await client.send(chunk)
                    both.cancel_scope.cancel()

                both.start_soon(answers)
                with suppress(anyio.BrokenResourceError):
                    async for chunk in client:
                        if self.breaks and b"COMMIT\0" in chunk:
                            swallow, self.breaks = self.breaks == "after", None
                            if not swallow:
                                break
                        await server.send(chunk)
                both.cancel_scope.cancel()


@pytest.mark.parametrize("how", ["read", "write", "cache"])
async def test_connections_from_before_a_crash_cost_no_error_and_no_durable_write(postgres, how):
    async with aclosing(PostgresStore(postgres.new_database(), time.time)) as store:
        async with anyio.create_task_group() as tasks:  # fills the pool
            for _ in range(4):
                tasks.start_soon(store.write, add_one)
                tasks.start_soon(store.read, count)
        postgres.stop()
        postgres.start()
        assert [await getattr(store, how)(count) for _ in range(3)] == [4] * 3


async def test_an_outage_is_a_passing_error_without_the_password(postgres):
    async with aclosing(PostgresStore(postgres.new_database(), time.time)) as store:
        await store.write(add_one)
        postgres.stop("fast")
        for attempt in (store.write, store.read, store.cache):
            with pytest.raises(StoreUnavailable) as refusal:
                await attempt(count)
            assert refusal.value.retry == "later" and refusal.type is not CommitUnknown
            assert PASSWORD not in refusal.value.message
        postgres.start()
        assert await store.write(add_one) == 2


async def test_a_commit_whose_answer_is_lost_counts_once(postgres):
    wire = Wire(postgres.port)
    async with wire.store(postgres.new_database()) as store:
        await store.write(add_one)
        wire.breaks = "after"
        assert await store.write(add_one) == 2
        assert wire.breaks is None and await store.read(count) == 2


async def test_a_commit_that_never_arrived_is_an_error(postgres):
    wire = Wire(postgres.port)
    async with wire.store(postgres.new_database()) as store:
        await store.write(add_one)
        wire.breaks = "before"
        with pytest.raises(StoreUnavailable) as refusal:
            await store.write(add_one)
        assert refusal.type is not CommitUnknown and await store.read(count) == 1


async def test_a_commit_whose_fate_cannot_be_learned_says_so(postgres, monkeypatch):
    monkeypatch.setattr(postgres_store, "RECEIPT_WAIT_SECONDS", 0.5)
    wire = Wire(postgres.port)
    async with wire.store(postgres.new_database()) as store:
        await store.write(add_one)
        wire.breaks, wire.stays_down = "after", True
        with pytest.raises(StoreUnavailable) as refusal:
            await store.write(add_one)
    assert refusal.type is CommitUnknown


async def test_a_running_replica_stops_writing_once_another_has_upgraded_the_format(postgres):
    async with aclosing(PostgresStore(postgres.new_database(), time.time)) as store:
        await store.write(lambda tx: tx.run(update(VERSION_TABLE).values(version_num="9999")))
        with pytest.raises(StoreUnavailable, match="format 9999"):
            await store.write(add_one)
        assert await store.read(count) is None


@pytest.mark.parametrize("how", ["read", "write", "cache"])
async def test_a_cancelled_caller_cuts_no_work_short(postgres, how):
    def slowly_add_one(tx):
        tx.run(select(func.pg_sleep(0.3)))
        add_one(tx)

    async with aclosing(PostgresStore(postgres.new_database(), time.time)) as store:
        await store.write(add_one)
        with anyio.move_on_after(0.1):
            await getattr(store, how)(slowly_add_one)
        assert await store.read(count) == 2


async def test_callers_who_give_up_while_they_wait_leave_the_pool_whole(postgres):
    async def impatient(seconds):
        with anyio.move_on_after(seconds):
            await store.read(count)

    async with aclosing(PostgresStore(postgres.new_database(), time.time, connections=2)) as store:
        await store.write(add_one)
        async with anyio.create_task_group() as tasks:
            for number in range(300):
                tasks.start_soon(impatient, number / 2000)
        async with stalled_write(store):
            assert await store.read(count) == 1


async def test_reads_go_on_while_writers_wait_for_the_lock(postgres):
    async with aclosing(PostgresStore(postgres.new_database(), time.time)) as store:
        async with anyio.create_task_group() as tasks, stalled_write(store):
            for number in range(20):
                tasks.start_soon(partial(store.write, add_one_in_turn, agent=f"van-{number}"))
            assert [await store.read(count) for _ in range(3)] == [None] * 3
        assert await store.read(count) == 20


@pytest.mark.parametrize("missing", ["psycopg", "greenlet"])
def test_a_missing_extra_is_named(missing, tmp_path):
    program = f"import sys; sys.modules['{missing}'] = None; from pairwarden.cli import main; main()"
    environ = {"PAIRWARDEN_HOME": str(tmp_path), "PAIRWARDEN_DATABASE_URL": "postgresql://127.0.0.1/unused"}
    done = subprocess.run([sys.executable, "-c", program, "freeze"], env=environ, capture_output=True, text=True)
    assert done.returncode and "pairwarden[postgres]" in done.stderr


@pytest.mark.parametrize(
    "url", ["mysql://user:secret-word@host/name", "host/name", "postgresql://host:port/name", "postgresql://a,:5/name"]
)
def test_a_url_that_is_not_postgresql_is_refused(url):
    with pytest.raises(PairwardenError, match="must look like postgresql://"):
        PostgresStore(url, time.time)
