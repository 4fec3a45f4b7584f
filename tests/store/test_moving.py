"""Moving from SQLite to PostgreSQL. `test_formats.py` spends from a state that was moved."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import Boolean, Double, Integer, LargeBinary, insert, select

from pairwarden.errors import PairwardenError
from pairwarden.results.moving import copy_files
from pairwarden.store.moving import move_to
from pairwarden.store.schema import AnyText, Json, metadata
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.fleet import use_postgres
from tests.support.saved_state import SAVED_STATES, SavedState


@pytest.fixture
def state(tmp_path):
    with closing(SavedState(SAVED_STATES[-1], tmp_path)) as state:
        yield state


async def move(state, url, *, again=False, **environ):
    kept, state.environ = state.environ, state.environ | {"PAIRWARDEN_DATABASE_URL": url} | environ
    runtime, state.environ = state.runtime(), kept
    async with runtime:
        return await move_to(runtime.store, runtime.installation, again=again, copy_files=copy_files)


async def addresses(state):
    async with state.runtime() as runtime:
        return (await (await runtime.agent()).status())["addresses"]


def rows(state):
    with closing(sqlite3.connect(state.home / DATABASE_FILE)) as file:
        return {name: file.execute(f"SELECT * FROM {name}").fetchall() for name in metadata.tables}


def fill_empty_tables(tx):
    samples = {Json: {"a": "\0"}, AnyText: "Zürich\0", LargeBinary: b"\0\xff", Boolean: True, Double: 0.1, Integer: 1}
    for table in metadata.sorted_tables:
        if not table.name.startswith("result_") and tx.run(select(table)).first() is None:
            row = {c.name: next(v for kind, v in samples.items() if isinstance(c.type, kind)) for c in table.c}
            tx.run_many(insert(table), [row])


@pytest.mark.quick
async def test_every_table_moves_and_the_file_becomes_a_backup(state, postgres):
    async with state.runtime() as runtime:
        await runtime.store.write(fill_empty_tables)
    before, url = rows(state), postgres.new_database()
    counts = await move(state, url)
    added = {"audit": 2, "result_chunks": len(before["result_files"])}  # the move's entries, and each file's bytes
    assert counts == {name: len(found) + added.get(name, 0) for name, found in before.items()}
    assert all(counts.values())
    assert postgres.sql(url, "SELECT count(*) FROM purchases") == [(len(before["purchases"]),)]
    assert rows(state) == before
    async with state.serve() as model:
        error = await model.refused("STORE_UNAVAILABLE", "place_order", **state.known["approved_call"])
    assert "moved to PostgreSQL" in error["message"]

    with pytest.raises(PairwardenError, match="moved before"):
        await move(state, postgres.new_database())
    with pytest.raises(PairwardenError, match="not empty"):
        await move(state, url, again=True)
    with pytest.raises(PairwardenError, match="moved to PostgreSQL"):
        await addresses(state)
    assert await move(state, postgres.new_database(), again=True) == counts


async def test_keys_sealed_by_a_file_open_with_the_passphrase_alone(state, postgres):
    state.home, state.environ = state.home.with_name("new"), {}
    before, url = await addresses(state), postgres.new_database()
    with pytest.raises(PairwardenError, match="passphrase"):
        await move(state, url)
    assert await addresses(state) == before

    use_postgres(state, url)
    await move(state, url)
    assert (state.home / "vault.key").exists()  # the backup needs it
    state.home = state.home.with_name("replica")
    assert await addresses(state) == before


async def test_a_running_server_stops_the_move(state, postgres):
    url = postgres.new_database()
    async with state.runtime() as idle:
        await idle.agent_names()
        with pytest.raises(PairwardenError, match="in use"):
            await move(state, url)
    assert await addresses(state) == state.known["addresses"]


async def test_a_copy_that_differs_is_undone_and_the_file_stays_in_use(state, postgres):
    url = postgres.new_database()
    with pytest.raises(PairwardenError, match="passphrase is wrong"):
        await move(state, url, PAIRWARDEN_PASSPHRASE="not the passphrase of these keys")
    postgres.sql(
        url,
        "CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.amount = 0; RETURN NEW; END'; "
        "CREATE TRIGGER spoil BEFORE INSERT ON purchases FOR EACH ROW EXECUTE FUNCTION spoil()",
    )
    with pytest.raises(PairwardenError, match="purchases differs"):
        await move(state, url)
    assert postgres.sql(url, "SELECT count(*) FROM keys") == [(0,)]
    assert await addresses(state) == state.known["addresses"]
