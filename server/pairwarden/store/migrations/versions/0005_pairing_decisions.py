"""The fifth format, in which what was decided about a pairing stands apart from the market's copy of it."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

Json = dict[str, Any]

_DOLLARS = (None, "USD", "USDC", "USDT")
_READ = sa.text("SELECT agent, machine_id, record FROM pairings")
_WRITE = sa.text("UPDATE pairings SET record = :record, sync_at = :sync_at WHERE agent = :agent AND machine_id = :id")


def upgrade() -> None:
    op.add_column("pairings", sa.Column("sync_at", sa.Double))
    op.create_index("pairings_to_sync", "pairings", ["sync_at"])
    connection = op.get_bind()
    for row in connection.execute(_READ).all():
        record = _upgraded(old := json.loads(row.record))
        is_untold = "stop" in record and old["status"] != old["market_status"]
        changes = {"record": json.dumps(record, separators=(",", ":")), "sync_at": 0 if is_untold else None}
        connection.execute(_WRITE, {"agent": row.agent, "id": row.machine_id, **changes})


def _upgraded(old: Json) -> Json:
    kept = ("machine_id", "market_url", "identity", "pairing_id", "earlier_ids", "renew_at")
    record, by, status = {name: old[name] for name in kept}, old["stopped_by"], old["status"]
    at_market = old["market_status"] if old["market_status"] in ("active", "revoked") else "paused"
    if status in ("paused", "revoked") and (by != "other" or at_market == "active"):
        # Someone else's stop that the market does not show has outlived its pairing. Only the owner lifts it.
        record["stop"] = {"status": status, "by": "model" if by == "model" else "owner"}
    record["market"] = {
        "status": at_market,
        "stopped_elsewhere": by == "other" and at_market != "active",
        "policy": old["policy"],
        "status_sent": old["status_sent"],
        "policy_sent": old["sent"],
    }
    restrictions = old["restrictions"]
    is_anothers = old["follows"] is None and restrictions == old["policy"]
    is_in_dollars = (restrictions["currency"] and restrictions["currency"].upper()) in _DOLLARS
    return record | {"restrictions" if is_in_dollars and not is_anothers else "tightened": restrictions}
