"""The audit log."""

from sqlalchemy import (
    BigInteger,
    Column,
    Identity,
    Index,
    Integer,
    Table,
)

from pairwarden.store.schema.columns import AnyText, Json, metadata

# `seq` numbers all entries, and `link` those of one chain. The main chain has the empty name.
audit = Table(
    "audit",
    metadata,
    Column("seq", BigInteger().with_variant(Integer, "sqlite"), Identity(), primary_key=True),
    Column("at", AnyText, nullable=False),
    Column("agent", AnyText, nullable=False),
    Column("event", AnyText, nullable=False),
    Column("subject", AnyText, nullable=False),
    Column("details", Json, nullable=False),
    Column("hash", AnyText, nullable=False),
    Column("chain", AnyText, nullable=False),
    Column("link", BigInteger, nullable=False),
    Index("audit_by_subject", "subject"),
    Index("audit_by_chain", "chain", "link"),
    implicit_returning=False,
)

# The last entry of each chain that has been moved to an archive.
audit_anchors = Table(
    "audit_anchors",
    metadata,
    Column("chain", AnyText, primary_key=True),
    Column("link", BigInteger, nullable=False),
    Column("hash", AnyText, nullable=False),
)
