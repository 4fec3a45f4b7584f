"""The pairings of format 0004, in the states that no saved state happens to have."""

import json

from sqlalchemy import MetaData, Table, insert

from pairwarden.budget.policy import Policy
from pairwarden.market.pairing import pairing_records
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.saved_state import FIXTURES
from tests.support.stored_places import connected, make_tables

TIGHT = Policy(per_transaction_limit=1, currency="USD")
IN_PEAQ = Policy(per_transaction_limit=50, currency="PEAQ")

# What was stored, and then: the status, who stopped it, and what the market is still to be told.
STOPS = {
    "active": ({}, ("active", None, None)),
    "paused": ({"status": "paused", "market_status": "paused", "stopped_by": "owner"}, ("paused", "owner", None)),
    "untold": ({"status": "paused", "stopped_by": "model", "status_sent": "paused"}, ("paused", "model", "paused")),
    "refused": (
        {"status": "revoked", "market_status": "paused", "stopped_by": "owner"},
        ("paused", "owner", "revoked"),
    ),
    "others": ({"status": "revoked", "market_status": "revoked", "stopped_by": "other"}, ("revoked", "other", None)),
    "twin": ({"status": "paused", "stopped_by": "other"}, ("paused", "owner", "paused")),
}
# What was stored, and then what was decided here, and what someone at the market had tightened.
POLICIES = {
    "ours": ({"policy": TIGHT, "restrictions": TIGHT, "follows": TIGHT}, (TIGHT, Policy())),
    "theirs": ({"policy": TIGHT, "restrictions": TIGHT, "follows": None}, (Policy(), TIGHT)),
    "foreign": ({"policy": IN_PEAQ, "restrictions": IN_PEAQ}, (Policy(), IN_PEAQ)),
}


async def test_every_stop_and_restriction_still_holds(database):
    with connected(f"sqlite:///file:{FIXTURES / 'state-0004/home' / DATABASE_FILE}?immutable=1&uri=true") as saved:
        record = json.loads(saved.exec_driver_sql("SELECT record FROM pairings WHERE agent = 'default'").scalar())
    with connected(database.url or f"sqlite:///{database.home / DATABASE_FILE}") as old:
        make_tables(old, "0004")
        for name, (changes, _) in (STOPS | POLICIES).items():
            text = json.dumps(record | changes | {"machine_id": name}, default=Policy.as_dict)
            row = {"agent": "default", "machine_id": name, "record": text}
            old.execute(insert(Table("pairings", MetaData(), autoload_with=old)), row)

    async with database.runtime() as runtime:
        records = await runtime.store.read(lambda tx: pairing_records.load_all(tx, "default"))
        due = await runtime.store.read(pairing_records.due)

    now = {record.machine_id: record for record in records}
    assert {name: (now[name].status, now[name].stopped_by, now[name].status_to_send()) for name in STOPS} == {
        name: expected for name, (_, expected) in STOPS.items()
    }
    assert [(now[name].restrictions, now[name].tightened) for name in POLICIES] == [it for _, it in POLICIES.values()]
    assert {machine_id for _, machine_id in due} == {"untold", "refused", "twin"}
