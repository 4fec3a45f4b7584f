"""The flags of format 0003 that no saved state happens to have."""

import json

from sqlalchemy import MetaData, Table, insert

from pairwarden.connections.details import CallDetails
from pairwarden.market.orders.details import OrderDetails
from pairwarden.purchases import records
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.saved_state import FIXTURES
from tests.support.stored_places import connected, make_tables

CALL = {"url": "http://127.0.0.1/shop", "only_reads": False}
POLL = {"url": "http://127.0.0.1/shop/jobs/1", "kind": "poll", "status": 202, "since": 1.0}
TERMS = {"challenge": {"x402Version": 2}, "seen_at": 1.0, "seller_time": None}


async def test_each_flag_becomes_the_fact_that_it_stood_for(database):
    with connected(f"sqlite:///file:{FIXTURES / 'state-0003/home' / DATABASE_FILE}?immutable=1&uri=true") as saved:
        order = dict(saved.exec_driver_sql("SELECT * FROM purchases WHERE kind = 'order'").mappings().first())
    stored = {
        "asks": ("call", CALL | {"hop": POLL, "job_asks_to_pay": True, "demand": TERMS}),
        "polled": ("call", CALL | {"hop": POLL}),
        "arrived": ("call", CALL | {"pack": {"balance_before": 7, "seen_in_balance": True}}),
        "missing": ("call", CALL | {"pack": {"balance_before": 7, "seen_in_balance": False}}),
        "inherits": ("order", json.loads(order["details"]) | {"inherits_order": True}),
    }
    with connected(database.url or f"sqlite:///{database.home / DATABASE_FILE}") as old:
        make_tables(old, "0003")
        purchases, facts = (Table(name, MetaData(), autoload_with=old) for name in ("purchases", "facts"))
        for name, (kind, details) in stored.items():
            changes = {"id": name, "kind": kind, "details": json.dumps(details), "collected": name != "asks"}
            old.execute(insert(purchases), order | changes | {"remote_id": None, "agent": "default"})
        old.execute(insert(facts), {"name": "credits:a", "value": '{"packs":{"arrived":500,"missing":1000}}'})

    async with database.runtime() as runtime:
        now = {purchase.id: purchase for purchase in await runtime.store.read(records.newest)}
        earlier = await runtime.store.read(
            lambda tx: records.earlier(tx, "default", now["inherits"].intent, with_latest=False)
        )

    asks, polled, arrived, missing = (CallDetails.of(now[name]) for name in ("asks", "polled", "arrived", "missing"))
    assert (asks.paywall.url, asks.payment_required.challenge) == (POLL["url"], TERMS["challenge"])
    assert (polled.paywall, polled.hop.url) == (None, POLL["url"])
    assert (arrived.pack.credits_seen, missing.pack.credits_seen, missing.pack.balance_before) == (500, 0, 7)
    assert OrderDetails.of(now["inherits"]).quote
    assert [purchase.id for purchase in earlier.uncollected] == ["asks"]
