"""A server that is still running when another version migrates its SQLite file."""

import sqlite3
from contextlib import closing

import pytest

from pairwarden.store.sqlite import DATABASE_FILE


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
