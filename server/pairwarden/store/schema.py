"""The tables. A change here needs a migration in `migrations/versions` and a new `FORMAT`."""

import json
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

FORMAT = "0001"


class Json(TypeDecorator[Any]):
    """ASCII JSON in a text column: both databases then keep any character that a seller sends."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else json.dumps(value, separators=(",", ":"))

    def process_result_value(self, value: Any, dialect: Dialect) -> Any:
        return None if value is None else json.loads(value)


metadata = MetaData()

# Facts about the whole installation: how secrets are sealed, and whether it is frozen.
facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Json, nullable=False),
)

agents = Table(
    "agents",
    metadata,
    Column("name", Text, primary_key=True),
    Column("token_hash", Text),
    Column("oauth_subject", Text),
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
    Column("agent", Text, primary_key=True),
    Column("purpose", Text, primary_key=True),
    Column("generation", Integer, primary_key=True, autoincrement=False),
    Column("public_id", Text, nullable=False),
    Column("origin", Text, nullable=False),
    Column("sealed", LargeBinary),
    Column("created_at", Double, nullable=False),
)

# What a connection has learned and been given: ids, API keys, tokens, nonces.
credentials = Table(
    "credentials",
    metadata,
    Column("agent", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
    Column("updated_at", Double, nullable=False),
)

leases = Table(
    "leases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("expires_at", Double, nullable=False),
)

# Quotes and challenges, which the model holds by id for a while.
handles = Table(
    "handles",
    metadata,
    Column("agent", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("content", Json, nullable=False),
    Column("keep_until", Double, nullable=False),
    Index("handles_by_age", "keep_until"),
)

pairings = Table(
    "pairings",
    metadata,
    Column("agent", Text, primary_key=True),
    Column("machine_id", Text, primary_key=True),
    Column("record", Json, nullable=False),
    Column("sealed_token", LargeBinary),
)

purchases = Table(
    "purchases",
    metadata,
    Column("id", Text, primary_key=True),
    Column("agent", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("intent", Json, nullable=False),
    Column("state", Text, nullable=False),
    Column("step", Text, nullable=False),
    Column("progress", Json, nullable=False),
    Column("remote_id", Text),
    Column("amount", Text, nullable=False),
    Column("money", Text, nullable=False),
    Column("committed", Boolean, nullable=False),
    Column("sealed_payment", LargeBinary),
    Column("outcome", Json),
    Column("error", Json),
    Column("collected", Boolean, nullable=False),
    Column("rounds", Integer, nullable=False),
    Column("resume_at", Double),
    Column("asked_at", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    UniqueConstraint("agent", "remote_id", name="purchases_by_remote_id"),
    Index("purchases_to_collect", "agent", "fingerprint", "collected"),
    Index("purchases_by_state", "state", "agent"),
    Index("purchases_to_resume", "resume_at"),
    Index("purchases_by_age", "created_at"),
)

# Every idempotency key, or quote and input, under which a purchase was asked for.
purchase_names = Table(
    "purchase_names",
    metadata,
    Column("agent", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("purchase_id", Text, nullable=False),
)

ledger = Table(
    "ledger",
    metadata,
    Column("purchase_id", Text, primary_key=True),
    Column("scope", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("units", BigInteger, nullable=False),
    Column("spent_at", Double),
    Column("running_total", BigInteger),
    Index("ledger_by_state", "scope", "state", "spent_at"),
    Index("ledger_by_time", "scope", "spent_at", "running_total"),
)

nonces = Table(
    "nonces",
    metadata,
    Column("account", Text, primary_key=True),
    Column("nonce", BigInteger, primary_key=True, autoincrement=False),
    Column("purchase_id", Text, nullable=False),
    Index("nonces_by_purchase", "purchase_id"),
)

approvals = Table(
    "approvals",
    metadata,
    Column("id", Text, primary_key=True),
    Column("agent", Text, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("amount", Text, nullable=False),
    Column("request", Json, nullable=False),
    Column("state", Text, nullable=False),
    Column("used_by", Text),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double, nullable=False),
    Index("approvals_by_request", "agent", "fingerprint"),
    Index("approvals_by_state", "state", "expires_at"),
    Index("approvals_by_use", "used_by"),
)

audit = Table(
    "audit",
    metadata,
    Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    Column("at", Text, nullable=False),
    Column("agent", Text, nullable=False),
    Column("event", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("details", Json, nullable=False),
    Column("hash", Text, nullable=False),
    Index("audit_by_subject", "subject"),
)
