"""A chain for each agent, one hash for all of them, and exports that miss nothing."""

import hashlib
import json

import anyio
import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, text

from pairwarden.owner import audit_log
from pairwarden.store import audit, audit_checkpoints
from pairwarden.store.formats import MIGRATIONS
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.text import fingerprint
from tests.support.postgres import stalled_write

AGENTS = ("default", "van", "drone")


async def note(runtime, agent, times=1):
    for _ in range(times):
        await runtime.store.write(lambda tx: audit.record(tx, agent, "note"), durable=False, agent=agent)


async def edit(runtime, statement):
    await runtime.store.write(lambda tx: tx.run(text(statement)))


async def exported(runtime, **options):
    pieces = [piece async for piece in audit_log.export(runtime, "jsonl", **options)]
    return [json.loads(line) for line in "".join(pieces).splitlines()]


@pytest.fixture
async def runtime(two):
    async with anyio.create_task_group() as tasks:
        for runtime in two:
            for agent in AGENTS:
                tasks.start_soon(note, runtime, agent, 3)
    return two[0]


async def test_a_fleets_export_can_be_checked_without_pairwarden(runtime):
    verdict = await audit_log.verify(runtime)

    heads, hashes = {}, {}
    for entry in await exported(runtime):
        chain, stated = entry.pop("chain", ""), entry.pop("hash")
        entry["seq"] = entry.pop("link", entry["seq"])
        hashed = json.dumps([heads.get(chain, "0" * 64), entry], sort_keys=True, separators=(",", ":"))
        assert hashlib.sha256(hashed.encode()).hexdigest() == stated
        heads[chain] = hashes[chain, entry["seq"]] = stated

    assert (verdict.ok, verdict.entries, verdict.head) == (True, 19, heads[""])
    assert entry["details"]["heads"] == [[agent, 6, hashes[agent, 6]] for agent in ("drone", "van")]
    assert await audit_log.verify(runtime) == verdict  # nothing new, so no other checkpoint


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE audit SET subject = 'x' WHERE chain = 'van' AND link = 2", "does not match its hash"),
        ("DELETE FROM audit WHERE chain = 'van' AND link = 2", "the chain of the agent van is missing"),
        ("DELETE FROM audit WHERE chain = 'van' AND link = 6", "agent van was cut short"),
        ("DELETE FROM audit WHERE chain = 'van'", "agent van was cut short"),
        ("UPDATE audit SET chain = 'cart' WHERE chain = 'van'", "agent van was cut short"),
        ("DELETE FROM audit WHERE chain = 'van' OR event = 'audit.checkpoint'", "No entry has the hash"),
    ],
)
async def test_the_one_head_hash_vouches_for_every_agents_chain(runtime, statement, problem):
    noted = (await audit_log.verify(runtime)).head
    await note(runtime, "drone")
    assert (await audit_log.verify(runtime, noted)).ok

    await edit(runtime, statement)

    assert problem in (await audit_log.verify(runtime, noted)).problem


async def test_a_running_server_writes_checkpoints_that_show_a_rewritten_chain(database, runtime):
    await audit_checkpoints.tie_new_entries(runtime.store)
    await note(runtime, "van")
    await audit_checkpoints.tie_new_entries(runtime.store)  # too soon
    database.ahead = audit_checkpoints.CHECKPOINT_SECONDS
    await audit_checkpoints.tie_new_entries(runtime.store)
    checkpoints = [entry for entry in await exported(runtime) if entry["event"] == audit.CHECKPOINT]
    assert [entry["details"]["agents"] for entry in checkpoints] == [2, 1]

    last = await runtime.store.read(lambda tx: audit.newest_entries(tx, 1, agent="van")[0].seq)
    await edit(runtime, f"DELETE FROM audit WHERE seq = {last}")
    await runtime.store.write(lambda tx: audit.record(tx, "van", "something else"))
    await edit(runtime, f"UPDATE audit SET seq = {last} WHERE event = 'something else'")

    assert "agent van was cut short or rewritten" in (await audit_log.verify(runtime)).problem


async def test_the_log_of_the_first_format_keeps_its_numbers_and_hashes(database):
    url = database.url.replace("postgresql:", "postgresql+psycopg:") if database.url else None
    engine, old, head = create_engine(url or f"sqlite:///{database.home / DATABASE_FILE}"), [], audit.GENESIS
    with engine.begin() as connection:
        alembic = Config(attributes={"connection": connection})
        alembic.set_main_option("script_location", str(MIGRATIONS))
        command.upgrade(alembic, "0001")
        for seq, agent in enumerate(AGENTS, 1):
            entry = {"seq": seq, "at": "2026-01-01T00:00:00Z", "agent": agent, "event": "note", "subject": ""}
            old.append(entry | {"details": {}, "hash": (head := fingerprint(head, entry | {"details": {}}))})
            connection.execute(text("INSERT INTO audit VALUES (:seq, :at, :agent, :event, '', '{}', :hash)"), old[-1])
    engine.dispose()

    async with database.runtime() as runtime:
        for agent in AGENTS:
            await note(runtime, agent)
        verdict, entries = await audit_log.verify(runtime, head), await exported(runtime)

    assert (verdict.ok, verdict.noted_at, entries[:3]) == (True, 3, old)
    assert [(entry["seq"], entry.get("chain")) for entry in entries[3:6]] == [(4, None), (5, "van"), (6, "drone")]


async def test_exporting_after_the_last_number_misses_nothing_and_repeats_nothing(two):
    seen = []

    async def export_more():
        seen.extend(await exported(two[1], after=seen[-1]["seq"] if seen else 0))

    async with anyio.create_task_group() as tasks:
        for number in range(8):
            tasks.start_soon(note, two[number % 2], f"van-{number}", 15)
        for _ in range(15):
            await export_more()
    await export_more()

    assert seen == await exported(two[0]) and len(seen) == 120


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
async def test_an_entry_whose_write_stalled_is_numbered_after_those_already_exported(two):
    async with stalled_write(two[0].store, "van", lambda tx: audit.record(tx, "van", "late")):
        await note(two[1], "drone")
        [first] = await exported(two[1])

    assert [entry["event"] for entry in await exported(two[1], after=first["seq"])] == ["late"]
