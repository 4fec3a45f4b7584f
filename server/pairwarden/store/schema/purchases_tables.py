"""Purchases, and what finds one when its call is repeated."""

from sqlalchemy import Column, Double, Index, Integer, Table, UniqueConstraint

from pairwarden.store.schema.columns import AnyText, Json, metadata

purchases = Table(
    "purchases",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("kind", AnyText, nullable=False),
    Column("fingerprint", AnyText, nullable=False),
    Column("intent", Json, nullable=False),
    Column("details", Json, nullable=False),
    Column("stage", AnyText, nullable=False),
    Column("state", AnyText, nullable=False),
    Column("step", AnyText, nullable=False),
    Column("remote_id", AnyText),
    Column("amount", AnyText, nullable=False),
    Column("outcome", Json),
    Column("failure", Json),
    Column("rounds", Integer, nullable=False),
    Column("resume_at", Double),
    Column("asked_at", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    Column("restored_at", Double),
    UniqueConstraint("agent", "remote_id", name="purchases_by_remote_id"),
    Index("purchases_by_state", "state", "agent"),
    Index("purchases_to_resume", "resume_at"),
    Index("purchases_by_age", "created_at"),
    Index("purchases_of_agent", "agent", "created_at"),
)

# Every idempotency key, or quote and input, under which a purchase was asked for.
purchase_names = Table(
    "purchase_names",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("name", AnyText, primary_key=True),
    Column("purchase_id", AnyText, nullable=False),
)

# A row stands until whoever asked for the purchase or withdrawal has been shown how it ended.
open_requests = Table(
    "open_requests",
    metadata,
    Column("subject", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("fingerprint", AnyText),  # of a purchase
    Index("open_requests_by_fingerprint", "agent", "fingerprint"),
)
