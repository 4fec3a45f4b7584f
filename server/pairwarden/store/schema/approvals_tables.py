"""What the owner is asked and told."""

from sqlalchemy import (
    Column,
    Double,
    Index,
    Table,
)

from pairwarden.store.schema.columns import AnyText, Json, metadata

approvals = Table(
    "approvals",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("fingerprint", AnyText, nullable=False),
    Column("amount", AnyText, nullable=False),
    Column("request", Json, nullable=False),
    Column("state", AnyText, nullable=False),
    Column("used_by", AnyText),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double, nullable=False),
    Index("approvals_by_request", "agent", "fingerprint"),
    Index("approvals_by_state", "state", "expires_at"),
    Index("approvals_by_use", "used_by"),
)
