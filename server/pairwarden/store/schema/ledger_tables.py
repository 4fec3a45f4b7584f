"""What is held, spent and withdrawn."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Table, text

from pairwarden.store.schema.columns import AnyText, metadata

_IS_UNORDERED = text("recounted_at IS NOT NULL")

ledger = Table(
    "ledger",
    metadata,
    Column("purchase_id", AnyText, primary_key=True),
    Column("scope", AnyText, primary_key=True),
    Column("state", AnyText, nullable=False),
    Column("units", BigInteger, nullable=False),
    Column("spent_at", Double),
    Column("running_total", BigInteger),
    Column("held_at", Double),
    Column("refunded_at", Double),
    Column("recounted_at", Double),
    Index("ledger_to_recount", "recounted_at", sqlite_where=_IS_UNORDERED, postgresql_where=_IS_UNORDERED),
    Index("ledger_by_start", "scope", "held_at"),
    Index("ledger_by_state", "scope", "state", "spent_at"),
    Index("ledger_by_time", "scope", "spent_at", "running_total"),
)

# The owner's own transfers out of a wallet. Each has one payment, and no budget counts it.
withdrawals = Table(
    "withdrawals",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("asked_for_all", Boolean),  # null where it is not known
    Column("created_at", Double, nullable=False),
    Index("withdrawals_by_age", "agent", "created_at"),
)
