"""Who and what this installation is."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    UniqueConstraint,
)

from pairwarden.store.schema.columns import AnyText, Json, metadata

# Facts about the whole installation: how secrets are sealed, and whether it is frozen.
facts = Table(
    "facts",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("value", Json, nullable=False),
)

agents = Table(
    "agents",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("token_hash", AnyText),
    Column("oauth_subject", AnyText),
    Column("profile", Json, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
    UniqueConstraint("token_hash", name="agents_by_token"),
    UniqueConstraint("oauth_subject", name="agents_by_subject"),
)

# The highest generation of a purpose is in use; older ones are kept, since they may hold money.
keys = Table(
    "keys",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("purpose", AnyText, primary_key=True),
    Column("generation", Integer, primary_key=True, autoincrement=False),
    Column("public_id", AnyText, nullable=False),
    Column("origin", AnyText, nullable=False),
    Column("sealed", LargeBinary),
    Column("created_at", Double, nullable=False),
)

# What a connection has learned and been given: ids, API keys, tokens, nonces.
credentials = Table(
    "credentials",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("name", AnyText, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    Column("updated_at", Double, nullable=False),
)

leases = Table(
    "leases",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("holder", AnyText, nullable=False),
    Column("expires_at", Double, nullable=False),
)

# At most one row: a bound on what all agents have used of `overall_daily`.
overall_bound = Table(
    "overall_bound",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("units", BigInteger, nullable=False),
    Column("summed_at", Double, nullable=False),
)

# Quotes and challenges, which the model holds by id for a while.
handles = Table(
    "handles",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("id", AnyText, primary_key=True),
    Column("content", Json, nullable=False),
    Column("keep_until", Double, nullable=False),
    Index("handles_by_age", "keep_until"),
)

pairings = Table(
    "pairings",
    metadata,
    Column("agent", AnyText, primary_key=True),
    Column("machine_id", AnyText, primary_key=True),
    Column("record", Json, nullable=False),
    Column("sealed_token", LargeBinary),
    Column("sync_at", Double),
    Index("pairings_to_sync", "sync_at"),
)
