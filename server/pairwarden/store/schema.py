"""The tables. A change here needs a migration in `migrations/versions` and a new `FORMAT`."""

import json
import re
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

_ESCAPED = "\x1b"
_NEEDS_ESCAPING = re.compile(f"[\0{_ESCAPED}\ud800-\udfff]")


class AnyText(TypeDecorator[str]):
    """Text that may hold NUL, which PostgreSQL refuses, or half a surrogate pair, which both databases refuse."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return _ESCAPED + json.dumps(value) if value and _NEEDS_ESCAPING.search(value) else value

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return json.loads(value[1:]) if value and value[0] == _ESCAPED else value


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
)

purchases = Table(
    "purchases",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("kind", AnyText, nullable=False),
    Column("fingerprint", AnyText, nullable=False),
    Column("intent", Json, nullable=False),
    Column("state", AnyText, nullable=False),
    Column("step", AnyText, nullable=False),
    Column("progress", Json, nullable=False),
    Column("remote_id", AnyText),
    Column("amount", AnyText, nullable=False),
    Column("money", AnyText, nullable=False),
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
    Column("agent", AnyText, primary_key=True),
    Column("name", AnyText, primary_key=True),
    Column("purchase_id", AnyText, nullable=False),
)

ledger = Table(
    "ledger",
    metadata,
    Column("purchase_id", AnyText, primary_key=True),
    Column("scope", AnyText, primary_key=True),
    Column("state", AnyText, nullable=False),
    Column("units", BigInteger, nullable=False),
    Column("spent_at", Double),
    Column("running_total", BigInteger),
    Index("ledger_by_state", "scope", "state", "spent_at"),
    Index("ledger_by_time", "scope", "spent_at", "running_total"),
)

nonces = Table(
    "nonces",
    metadata,
    Column("account", AnyText, primary_key=True),
    Column("nonce", BigInteger, primary_key=True, autoincrement=False),
    Column("purchase_id", AnyText, nullable=False),
    Index("nonces_by_purchase", "purchase_id"),
)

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
