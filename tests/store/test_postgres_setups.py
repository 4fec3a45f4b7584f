"""The ways in which operators run PostgreSQL: tuned for speed, behind a pooler, with a standby, across a network."""

import subprocess
import sys
import time
from contextlib import aclosing
from functools import partial

import anyio
import pytest

from pairwarden.errors import CommitUnknown, StoreUnavailable
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store import key_values
from pairwarden.store.postgres import PostgresStore
from pairwarden.store.postgres import store as postgres_store
from tests.support.fleet import serving, use_postgres
from tests.support.pgbouncer import pgbouncer
from tests.support.postgres import free_port, synchronous_pair
from tests.support.relay import relay_to
from tests.support.rig import Home


def put(name, tx):
    key_values.put(tx, name, True)


def is_there(name, tx):
    return bool(key_values.get(tx, name))


def replica_of(tmp_path, url):
    use_postgres(home := Home(tmp_path, "http://127.0.0.1", None), url)
    return serving(Runtime(Installation(home.home, home.environ)))


async def test_a_durable_write_survives_a_crash_of_a_server_that_does_not_wait_for_its_disk(postgres):
    url = postgres.new_database()
    postgres.stop("fast")
    postgres.start(synchronous_commit="off", wal_writer_delay="10s")
    async with aclosing(PostgresStore(url, time.time)) as store:
        await store.write(partial(put, "payment"), agent="van")
        postgres.stop("immediate")
        postgres.start()
        assert await store.read(partial(is_there, "payment"))


async def test_orders_work_through_pgbouncer_in_transaction_mode(rig, postgres):
    with pgbouncer(postgres.new_database()) as url:
        use_postgres(rig, url)

        async def shop(token):
            async with fleet.model(token) as model:
                await model.ok("pair")
                for _ in range(6):  # a driver would prepare a statement at its fifth use
                    await model.buy("svc_price_feed")

        async with serving(rig.runtime()) as fleet, anyio.create_task_group() as tasks:
            for number in range(5):
                tasks.start_soon(shop, await fleet.add(f"van-{number}"))
    assert len(rig.control.payments()) == 30


@pytest.mark.parametrize("form", ["{dead},{live}/{name}", "/{name}?host={dead}&host={live}"])
async def test_a_url_may_name_several_hosts(postgres, form):
    user, _, place = postgres.new_database().partition("@")
    live, name = place.split("/")
    url = f"{user}@{form.format(dead=f'127.0.0.1:{free_port()}', live=live, name=name)}"
    async with aclosing(PostgresStore(url, time.time)) as store:
        await store.write(partial(put, "here"))
        assert await store.read(partial(is_there, "here"))


@pytest.mark.slow
async def test_a_replica_is_ready_only_while_a_commit_can_complete(tmp_path):
    async def status(fleet):
        return (await fleet.get("/readyz")).status_code

    async def until_ready(fleet):
        while await status(fleet) != 200:
            await anyio.sleep(0.1)

    with synchronous_pair() as (primary, standby, url):
        async with replica_of(tmp_path, url) as fleet:
            await until_ready(fleet)
            async with replica_of(tmp_path, standby.url_of(url.rpartition("/")[2])) as on_the_standby:
                assert await status(on_the_standby) == 503

            standby.stop("fast")
            assert await status(fleet) == 503
            standby.start()
            await until_ready(fleet)

            await fleet.store.write(partial(put, "payment"), agent="van")
            primary.stop("immediate")
            assert await status(fleet) == 503
            standby.promote()
            await until_ready(fleet)
            assert await fleet.store.write(partial(is_there, "payment"), agent="van")


async def test_a_database_that_stops_answering_fails_calls_and_readiness(postgres, tmp_path, monkeypatch):
    async with relay_to(url := postgres.new_database()) as relay:
        async with replica_of(tmp_path, url) as direct:
            token = await direct.add("van")
        monkeypatch.setattr(postgres_store, "ANSWER_SECONDS", 0.3)
        monkeypatch.setattr(postgres_store, "URGENT_ANSWER_SECONDS", 0.3)
        async with replica_of(tmp_path, f"{relay.through(url)}?connect_timeout=2") as fleet:
            while (await fleet.post(token)).status_code != 200:
                pass
            relay.is_silent = True
            for _ in range(2):  # on a connection that it had, and then on a new one
                assert (await fleet.post(token)).status_code == (await fleet.get("/readyz")).status_code == 503
            with pytest.raises(StoreUnavailable, match=r"no answer for 0\.3 seconds") as refusal:
                await fleet.store.write(partial(put, "payment"), agent="van")
            assert refusal.value.retry == "later" and refusal.type is not CommitUnknown


async def test_a_stopping_process_does_not_wait_for_a_silent_database(postgres, tmp_path, monkeypatch):
    monkeypatch.setattr(postgres_store, "ANSWER_SECONDS", 3600)
    async with relay_to(url := postgres.new_database()) as relay:
        installation = Installation(tmp_path, {"PAIRWARDEN_DATABASE_URL": relay.through(url)})
        async with Runtime(installation) as runtime:
            await runtime.store.write(partial(put, "before"))
            relay.is_silent = True
            runtime.in_background(lambda: runtime.store.write(partial(put, "after")))
            await anyio.sleep(0.05)
    assert postgres.sql(url, "SELECT name FROM facts") == [("before",)]


def test_a_command_works_where_the_default_event_loop_cannot_watch_a_socket(postgres, tmp_path):
    """As on Windows."""
    program = """
import asyncio
from pairwarden.cli import main

class Proactor(asyncio.SelectorEventLoop):
    add_reader = add_writer = asyncio.AbstractEventLoop.add_reader

asyncio.get_event_loop_policy().new_event_loop = Proactor
main()
"""
    environ = {"PAIRWARDEN_HOME": str(tmp_path), "PAIRWARDEN_DATABASE_URL": (url := postgres.new_database())}
    subprocess.run([sys.executable, "-c", program, "freeze"], env=environ, check=True)
    assert postgres.sql(url, "SELECT name FROM facts") == [("frozen",)]
