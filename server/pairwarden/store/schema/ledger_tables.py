"""What is held and spent."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Index,
    Table,
)

from pairwarden.store.schema.columns import AnyText, metadata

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
    Index("ledger_by_start", "scope", "held_at"),
    Index("ledger_by_state", "scope", "state", "spent_at"),
    Index("ledger_by_time", "scope", "spent_at", "running_total"),
)
