"""Old formats open, and newer ones are left alone."""

import base64
import hashlib
import re
from contextlib import closing

import anyio
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, inspect, update

from pairwarden.errors import StoreUnavailable
from pairwarden.owner import audit_log
from pairwarden.store import key_values
from pairwarden.store.formats import VERSION_TABLE, migrate, stored_format
from pairwarden.store.schema import FORMAT, metadata
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.fleet import serving
from tests.support.saved_state import FIXTURES, SAVED_STATES, SavedState
from tests.support.stored_places import IN_PLACE, MOVED, put


def test_the_migrations_build_exactly_the_schema(database):
    url = database.url.replace("postgresql:", "postgresql+psycopg:") if database.url else "sqlite://"
    engine = create_engine(url)
    with engine.begin() as connection:
        migrate(connection)
        assert stored_format(connection) == FORMAT
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        for table in metadata.tables.values():  # which Alembic does not compare
            key = inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert key == [column.name for column in table.primary_key]
    engine.dispose()


async def test_a_newer_format_is_refused_and_not_touched(database, request):
    def everything():
        if database.url is None:
            return {file.name: file.read_bytes() for file in database.home.iterdir()}
        dump = request.getfixturevalue("postgres").client("pg_dump", database.url)
        return re.sub(rb"\\(un)?restrict .*", b"", dump)  # a random word in each dump

    async with database.runtime() as newer:
        await newer.store.write(lambda tx: tx.run(update(VERSION_TABLE).values(version_num="9999")))
    before = everything()
    async with database.runtime() as runtime:
        for attempt in (runtime.store.read, runtime.store.write, runtime.store.cache):
            with pytest.raises(StoreUnavailable, match=f"format 9999, and this Pairwarden reads up to {FORMAT}"):
                await attempt(lambda tx: key_values.put(tx, "touched", True))
        with pytest.raises(StoreUnavailable):
            await runtime.vault.open()
    assert everything() == before and (database.url or DATABASE_FILE in before)


def test_this_format_has_a_saved_state():
    assert FIXTURES / f"state-{FORMAT}" in SAVED_STATES, "run `python -m scripts.make_state_fixture`"


@pytest.mark.parametrize("fixture", SAVED_STATES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("place", [*IN_PLACE, MOVED])
@pytest.mark.slow
async def test_a_saved_state_opens_and_spends(fixture, place, tmp_path, request):
    with closing(SavedState(fixture, tmp_path)) as state:
        known, paid_before = state.known, len(state.control.payments())
        put(state, place, request)

        async with state.runtime() as runtime:
            status = await (await runtime.agent()).status()
        assert status["addresses"] == known["addresses"]
        assert [status["limits"][key] for key in ("spent", "held")] == [known["limits"]["spent"], "4.2"]
        assert [pairing["pairing_id"] for pairing in status["pairings"]] == [known["pairing_id"]]
        assert [waiting["approval_id"] for waiting in status["waiting_approvals"]] == [known["waiting_approval"]]
        assert sorted(purchase["state"] for purchase in status["unfinished_purchases"]) == ["running", "waiting"]

        async with state.serve() as model:
            with anyio.fail_after(120):
                while len((await model.ok("get_status"))["unfinished_purchases"]) > 1:
                    await anyio.sleep(0.1)
            assert (await model.ok("get_order", order_id=known["unfinished_order"]))["status"] == "confirmed"
            replay = await model.ok("place_order", **known["paid_call"])
            assert replay["replayed"] and replay["result"] == known["paid_result"]
            assert (await model.ok("place_order", **known["approved_call"]))["paid"]["amount"] == "4"
            await model.ok("call_capability", connection="weather", capability="GET /weather")
            if "file_call" in known:  # format 0001 kept no files
                file = (await model.ok("call_capability", **known["file_call"]))["file"]
                [content] = (await model.client.read_resource(file["uri"])).contents
                assert hashlib.sha256(base64.b64decode(content.blob)).hexdigest() == known["file_sha256"]
        assert state.control.count("POST", "register|/sessions$") == 0  # the stored credentials and token served

        async with serving(state.runtime()) as fleet, fleet.model(known["agent_token"]) as van:
            await van.buy("svc_price_feed")
            assert (await van.limits())["remaining"] == "1.89"
        async with state.runtime() as runtime:
            assert (await audit_log.verify(runtime)).ok
        payers = [payment["payer"].lower() for payment in state.control.payments()[paid_before:]]
        wallets = [known[whose]["wallet"].lower() for whose in ("addresses", "addresses", "agent_addresses")]
        assert payers == wallets
