"""The audit log."""

from sqlalchemy import (
    BigInteger,
    Column,
    Index,
    Integer,
    Table,
)

from pairwarden.store.schema.columns import AnyText, Json, metadata

audit = Table(
    "audit",
    metadata,
    Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    Column("at", AnyText, nullable=False),
    Column("agent", AnyText, nullable=False),
    Column("event", AnyText, nullable=False),
    Column("subject", AnyText, nullable=False),
    Column("details", Json, nullable=False),
    Column("hash", AnyText, nullable=False),
    Index("audit_by_subject", "subject"),
)
