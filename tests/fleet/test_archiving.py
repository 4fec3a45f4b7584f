"""Old records leave the database, and everything that still needs them goes on working."""

import json

import anyio
import pytest
from sqlalchemy import text
from typer.testing import CliRunner

from pairwarden.cli.database import app
from pairwarden.errors import PairwardenError
from pairwarden.owner import archiving, audit_log
from pairwarden.store import audit_anchors
from tests.support.fleet import serving, use_postgres
from tests.support.owner import awaiting_escrow, logged

DAY = 24 * 3600


@pytest.fixture(params=["sqlite", "postgresql"])
async def fleet(rig, request):
    if request.param == "postgresql":
        use_postgres(rig, request.getfixturevalue("postgres").new_database())
    async with serving(rig.runtime()) as fleet:
        yield fleet


@pytest.fixture
async def van(fleet):
    async with fleet.model(await fleet.add("van", monthly="50")) as model:
        await model.ok("pair")
        yield model


async def archive(rig, fleet, folder):
    """All that is older than a day."""
    before = rig.clock() - DAY
    return [await move(fleet.runtime, before, folder) for move in (archiving.archive_audit, archiving.archive_orders)]


async def test_an_archived_order_still_counts_and_its_key_still_pays_nothing(rig, fleet, van, tmp_path):
    order = await van.order("svc_price_feed", idempotency_key="old")
    old = await van.ok("place_order", **order)
    rig.pass_time(3 * DAY)
    new = await van.buy("svc_price_feed")
    limits = await van.limits()

    _, orders = await archive(rig, fleet, tmp_path / "archive")

    [line] = map(json.loads, orders.file.read_text().splitlines())
    assert (line["order_id"], line["outcome"]["result"], line["paid"]) == (old["order_id"], old["result"], old["paid"])
    again = await van.ok("place_order", **await van.order("svc_price_feed", idempotency_key="old"))
    assert again["replayed"] and again["paid"] == old["paid"] and orders.file.name in again["result"]
    assert (await van.ok("get_order", order_id=new["order_id"]))["result"] == new["result"]
    assert await van.limits() == limits and len(rig.control.payments()) == 2
    assert [done.count for done in await archive(rig, fleet, tmp_path / "archive")] == [0, 0]
    assert len(list((tmp_path / "archive").iterdir())) == 2


async def test_the_log_stays_verifiable_with_and_without_its_archives(rig, fleet, van, tmp_path):
    runtime, noted, files = fleet.runtime, [], []
    for _ in range(2):
        await van.buy("svc_price_feed")
        noted.append((await audit_log.verify(runtime)).head)
        rig.pass_time(3 * DAY)
        entries, _ = await archive(rig, fleet, tmp_path)
        files.append(entries.file)
        assert not [entry for entry in await logged(runtime) if entry.agent == "van"]
    await van.buy("svc_price_feed")

    recent, whole = await audit_log.verify(runtime), await audit_log.verify(runtime, noted[0], tmp_path)
    assert recent.ok and whole.ok and recent.head == whole.head
    assert whole.entries == recent.entries + sum(len(file.read_text().splitlines()) for file in files)
    assert "--archives" in (await audit_log.verify(runtime, noted[0])).problem
    with pytest.raises(PairwardenError, match="have been archived"):
        await anext(audit_log.export(runtime, "jsonl", after=1))

    files[0].write_text(files[0].read_text().replace('"0.01"', '"0.02"'))
    assert "does not match" in (await audit_log.verify(runtime, None, tmp_path)).problem
    files[0].unlink()
    assert "missing" in (await audit_log.verify(runtime, None, tmp_path)).problem


async def test_what_an_unfinished_purchase_has_logged_stays(rig, fleet, van, tmp_path):
    _, waiting = await awaiting_escrow(van)
    story = [entry for entry in await logged(fleet.runtime) if entry.subject == waiting["purchase_id"]]
    rig.pass_time(2 * DAY)

    entries, orders = await archive(rig, fleet, tmp_path)

    assert entries.count and (entries.stopped_by, orders.count) == (waiting["purchase_id"], 0)
    assert story == [entry for entry in await logged(fleet.runtime) if entry.subject == waiting["purchase_id"]] != []


async def test_entries_cannot_be_removed_by_pretending_that_they_were_archived(rig, fleet, van, tmp_path):
    def pretend(tx):
        tx.run(text("INSERT INTO audit_anchors SELECT chain, link, hash FROM audit WHERE chain = 'van' AND link = 1"))
        tx.run(text("DELETE FROM audit WHERE chain = 'van' AND link = 1"))

    await fleet.store.write(pretend)
    rig.pass_time(2 * DAY)

    assert "no entry says that they were archived" in (await audit_log.verify(fleet.runtime)).problem
    with pytest.raises(PairwardenError, match="not archived"):
        await archive(rig, fleet, tmp_path / "archive")
    assert await fleet.store.read(audit_anchors.archived_through) == 0 and not list((tmp_path / "archive").iterdir())


async def test_the_command_keeps_what_is_recent(rig, tmp_path):
    rig.clock.offset -= 5000 * DAY
    async with rig.runtime() as runtime:
        await (await runtime.agent()).context.audit("note")
    words = ["archive", str(tmp_path / "archive"), "--yes", "--json", "--home", str(rig.home)]

    def archived(*options):
        return json.loads(CliRunner().invoke(app, [*words, *options]).stdout)["audit_entries"]

    assert await anyio.to_thread.run_sync(lambda: [archived("--keep-days", "30000"), archived()]) == [0, 1]
