import csv
import hashlib
import io
import json
import sqlite3
from contextlib import closing

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import audit_log, decisions, history, pairings, wording
from pairwarden.store import audit
from tests.support.connections import add_connections
from tests.support.owner import asks_approval, logged

WALLET_KEY, AGENT_KEY, API_KEY = "7c" * 32, "3d" * 32, "platform-key-0123456789"
AFTER_SEQ = "at, agent, event, subject, details, hash, chain, link"


async def exported(runtime, form="jsonl", agent=None):
    return "".join([piece async for piece in audit_log.export(runtime, form, agent)])


async def fill(runtime, count):
    await runtime.store.write(lambda tx: [audit.record(tx, "default", "note", f"n{n}", n=n) for n in range(count)])


def edit(rig, statement):
    with closing(sqlite3.connect(rig.home / "pairwarden.db")) as database, database:
        database.execute(statement)


async def test_every_signature_payment_refusal_approval_and_policy_change_is_there_and_no_secret(rig, owner):
    rig.environ |= {"PEAQOS_PRIVATE_KEY": WALLET_KEY, "PAIRWARDEN_AGENT_KEY": AGENT_KEY, "PEAQOS_API_KEY": API_KEY}
    rig.configure(limits={"approval_above": "1"})
    rig.add_chain()
    add_connections(rig, "shop")
    rig.control.echo_secrets()
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu")
        await decisions.decide(owner, await asks_approval(model, **order), approve=True, by="test")
        await model.ok("place_order", **order)
        await model.buy("svc_storage")
        await model.ok("call_capability", connection="shop", capability="GET /weather", arguments={"q": "x"})
        denied = await asks_approval(model, **await model.order("svc_compute_gpu"))
        await decisions.decide(owner, denied, approve=False, by="test")
        await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cluster"))
        await model.ok("update_pairing", daily_spend_limit="8")
        await pairings.set_policy(owner, await pairings.choose(owner, None), {"daily_spend_limit": 7})
        rig.configure(limits={"daily": "6"})
        await model.buy("svc_geocode")
    await decisions.freeze(owner, "test")

    async def details(event, key):
        return [entry.details[key] for entry in await logged(owner, event)]

    proofs = rig.control.count("POST", "/agent-pairings$") + rig.control.count("POST", "/sessions$")
    assert await details("payment.spent", "amount") == [paid["amount"] for paid in rig.control.payments()]
    assert len(await logged(owner, "signature")) == proofs + len(rig.control.payments())
    assert await details("refusal", "code") == ["APPROVAL_REQUIRED"] * 2 + ["AGENT_SPEND_LIMIT_EXCEEDED"]
    decided = [entry.event.removeprefix("approval.") for entry in await logged(owner) if "approval." in entry.event]
    assert decided == ["requested", "approved", "used", "requested", "denied"]
    assert await details("policy.changed", "by") == ["model", "owner", "settings"]
    assert await details("frozen", "by") == ["test"]
    everything = await exported(owner)
    assert len(secrets := rig.control.secrets_seen()) >= 4
    assert [secret for secret in (*secrets, WALLET_KEY, AGENT_KEY, API_KEY) if secret in everything] == []
    assert [entry.event for entry in await logged(owner) if wording.describe(entry).startswith(entry.event)] == []
    assert (await audit_log.verify(owner)).ok


async def test_a_purchases_timeline_begins_with_its_approval(rig, owner, model):
    rig.configure(limits={"approval_above": "1"})
    order = await model.order("svc_compute_cpu")
    await decisions.decide(owner, await asks_approval(model, **order), approve=True, by="test")

    story = await history.story(owner, (await model.ok("place_order", **order))["order_id"])

    milestones = ["approval.requested", "approval.approved", "signature", "payment.spent", "purchase.done"]
    assert [entry.event for entry in story.timeline if entry.event in milestones] == milestones


@pytest.mark.parametrize(
    ("statement", "broken_at"),
    [
        ("""UPDATE audit SET details = '{"n":0}' WHERE seq = 700""", 700),
        ("UPDATE audit SET details = 'not JSON' WHERE seq = 700", 700),
        ("UPDATE audit SET subject = x'ff' WHERE seq IN (3, 900)", 3),
        ("UPDATE audit SET at = '2020-01-01T00:00:00Z' WHERE seq = 1", 1),
        ("UPDATE audit SET agent = 'other' WHERE seq = 501", 501),
        ("UPDATE audit SET event = 'other' WHERE seq = 1200", 1200),
        ("UPDATE audit SET hash = upper(hash) WHERE seq = 1200", 1200),
        ("DELETE FROM audit WHERE seq = 500", 500),
        ("DELETE FROM audit WHERE seq < 10", 1),
        (
            f"INSERT INTO audit SELECT 1201, {AFTER_SEQ} FROM audit WHERE seq = 5",
            1201,
        ),
        (
            f"INSERT INTO audit SELECT 0, {AFTER_SEQ} FROM audit WHERE seq = 5",
            0,
        ),
    ],
)
async def test_verify_names_the_first_entry_that_was_tampered_with(rig, owner, statement, broken_at):
    await fill(owner, 1200)
    assert (await audit_log.verify(owner)).entries == 1200

    edit(rig, statement)

    verdict = await audit_log.verify(owner)
    assert (verdict.ok, verdict.broken_at) == (False, broken_at)
    assert all(map(wording.describe, await logged(owner)))


async def test_a_cut_or_rewritten_end_shows_only_against_a_noted_head(rig, owner):
    await fill(owner, 10)
    head = (await audit_log.verify(owner)).head
    await fill(owner, 2)
    assert (await audit_log.verify(owner, head.upper())).noted_at == 10

    edit(rig, "DELETE FROM audit WHERE seq > 8")
    await fill(owner, 5)

    assert (await audit_log.verify(owner)).ok
    assert "cut short or rewritten" in (await audit_log.verify(owner, head)).problem
    with pytest.raises(PairwardenError, match="64 hexadecimal"):
        await audit_log.verify(owner, head[:8])


async def test_the_export_can_be_checked_without_pairwarden(owner, model):
    await model.buy("svc_compute_cpu")
    await fill(owner, 1100)

    previous = "0" * 64
    for line in (await exported(owner)).splitlines():
        entry = json.loads(line)
        stated = entry.pop("hash")
        previous = hashlib.sha256(
            json.dumps([previous, entry], sort_keys=True, separators=(",", ":")).encode()
        ).hexdigest()
        assert stated == previous

    assert previous == (await audit_log.verify(owner)).head


async def test_the_export_comes_in_bounded_pieces(owner):
    await fill(owner, 1200)

    assert [piece.count("\n") async for piece in audit_log.export(owner, "jsonl")] == [500, 500, 200]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r\n=1", 'a";=1+1', "007", "1e5", "1/2"])
async def test_no_csv_cell_is_a_formula_or_a_number(owner, text):
    await owner.store.write(lambda tx: audit.record(tx, "default", "note", text, said=f"a;{text}"))

    sheet = await exported(owner, "csv")

    [row] = csv.DictReader(io.StringIO(sheet))
    assert row["subject"].startswith(("'", "a"))
    cells_by_semicolon = [cell for cells in csv.reader(io.StringIO(sheet), delimiter=";") for cell in cells]
    assert not any(cell.strip('" ').startswith(("=", "+", "-", "@")) for cell in cells_by_semicolon)


async def test_pages_reach_every_entry_once(owner):
    await fill(owner, 10)

    first = await audit_log.page(owner, limit=5)
    second = await audit_log.page(owner, limit=5, before=first.older)

    assert [entry.seq for entry in first.entries + second.entries] == list(range(10, 0, -1))
    assert second.older is None
