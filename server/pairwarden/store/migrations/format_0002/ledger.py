"""The ledger gains each seller's scope and the times of holds and refunds, and stops storing the overall scope.
Withdrawals get a table.

This step reads the purchases and the audit log as format 0001 has them, so it runs before their steps.
"""

import json
from collections import Counter
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

from pairwarden.store.schema.columns import AnyText

BATCH_ROWS = 1000

_ledger = sa.table(
    "ledger",
    sa.column("scope", AnyText),
    *map(sa.column, ("purchase_id", "state", "units", "spent_at", "running_total", "held_at", "refunded_at")),
)
_purchases = sa.table("purchases", *map(sa.column, ("id", "agent", "intent", "created_at")))
_audit = sa.table("audit", *map(sa.column, ("at", "event", "subject")))


def upgrade() -> None:
    op.execute(sa.delete(_ledger).where(_ledger.c.scope == "overall"))
    op.add_column("ledger", sa.Column("held_at", sa.Double))
    op.add_column("ledger", sa.Column("refunded_at", sa.Double))
    created_at = sa.select(_purchases.c.created_at).where(_purchases.c.id == _ledger.c.purchase_id).scalar_subquery()
    op.execute(sa.update(_ledger).values(held_at=sa.func.coalesce(created_at, _ledger.c.spent_at, 0)))
    _date_refunds(op.get_bind())
    _count_sellers(op.get_bind())
    op.create_index("ledger_by_start", "ledger", ["scope", "held_at"])
    texts = ("agent", "chain", "currency", "amount", "payer", "payee", "transaction")
    op.create_table(
        "withdrawals",
        sa.Column("id", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in texts),
        sa.Column("sealed_payment", sa.LargeBinary),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("reported", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Index("withdrawals_by_age", "agent", "created_at"),
    )


def _date_refunds(connection: sa.Connection) -> None:
    refunded = sa.update(_ledger).where(_ledger.c.state == "refunded")
    connection.execute(refunded.values(refunded_at=_ledger.c.spent_at))  # for any that the log no longer has
    logged = sa.select(_audit.c.subject, _audit.c.at).where(_audit.c.event == "payment.refunded")
    for purchase_id, at in connection.execute(logged).all():
        when = datetime.fromisoformat(at).timestamp()
        later = refunded.where(_ledger.c.purchase_id == purchase_id, _ledger.c.spent_at < when)
        connection.execute(later.values(refunded_at=when))


def _count_sellers(connection: sa.Connection) -> None:
    """So that a limit for one seller, whenever it is set, finds what was spent before."""
    query = (
        sa.select(_ledger, _purchases.c.agent, _purchases.c.intent)
        .join(_purchases, _purchases.c.id == _ledger.c.purchase_id)
        .where(_ledger.c.scope.startswith("agent:"))
        .order_by(_ledger.c.spent_at, _ledger.c.running_total)
    )
    totals: Counter[str] = Counter()
    rows: list[dict[str, Any]] = []
    for found in connection.execute(query).mappings():
        row = {name: found[name] for name in _ledger.c.keys()}  # noqa: SIM118 - iterating gives columns, not names
        row["scope"] = f"seller:{found['agent']}:{json.loads(found['intent'])['seller_id']}"
        if row["spent_at"] is not None:
            totals[row["scope"]] += row["units"]
            row["running_total"] = totals[row["scope"]]
        rows.append(row)
    for start in range(0, len(rows), BATCH_ROWS):
        connection.execute(sa.insert(_ledger), rows[start : start + BATCH_ROWS])
