"""A server that is still running when another version migrates its SQLite file."""

import shutil
import sqlite3
from contextlib import closing

import anyio
import pytest

from pairwarden.errors import StoreUnavailable
from pairwarden.store.schema import FORMAT
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.saved_state import FIXTURES


async def test_it_stops_spending(rig):
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed")
        with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as newer, newer:
            newer.execute("UPDATE alembic_version SET version_num = '9999'")

        error = await model.refused("STORE_UNAVAILABLE", "place_order", **order)

    assert "format 9999" in error["message"] and "upgrade" in error["next_step"]
    assert (error["charged"], rig.control.authorizations()) == ("no", [])


async def test_a_server_of_the_first_format_can_log_nothing_and_so_signs_nothing(rig):
    async with rig.runtime() as runtime:
        await runtime.store.check_writable()
    as_it_logs = (
        "INSERT INTO audit (seq, at, agent, event, subject, details, hash) VALUES (1, '', '', '', '', '{}', '')"
    )
    with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as older, pytest.raises(sqlite3.IntegrityError):
        older.execute(as_it_logs)


@pytest.mark.parametrize("is_alive", [True, False], ids=["a live server", "a dead one"])
async def test_a_migration_waits_for_an_older_server_that_has_a_purchase_in_hand(rig, is_alive):
    shutil.copy(FIXTURES / "state-0002" / "home" / DATABASE_FILE, rig.home)

    def ask(statement, *values):
        with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as older, older:
            return older.execute(statement, values).fetchall()

    async def renew_its_lease():
        while is_alive:
            ask("UPDATE leases SET expires_at = ?", rig.clock() + 8)
            await anyio.sleep(2)

    ask("INSERT INTO leases VALUES ('purchase:buy_paid', 'older', ?)", rig.clock() + 8)
    began, refusal = anyio.current_time(), None
    async with rig.runtime() as runtime, anyio.create_task_group() as tasks:
        tasks.start_soon(renew_its_lease)
        try:
            await runtime.store.check_writable()
        except StoreUnavailable as error:
            refusal = error
        tasks.cancel_scope.cancel()

    assert anyio.current_time() - began >= 8
    assert ask("SELECT version_num FROM alembic_version") == [("0002" if is_alive else FORMAT,)]
    assert not is_alive or ("buy_paid" in refusal.message and "pairwarden serve" in refusal.next_step)
