"""What the owner is asked and told."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, Table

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

# One row for each message and channel.
outbox = Table(
    "outbox",
    metadata,
    Column("topic", AnyText, primary_key=True),
    Column("channel", AnyText, primary_key=True),
    Column("notice", Json, nullable=False),
    Column("tries", Integer, nullable=False),
    Column("problem", AnyText),
    Column("due_at", Double),  # null once delivered
    Column("keep_until", Double, nullable=False),
    Index("outbox_by_due", "due_at"),
)

passkeys = Table(
    "passkeys",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("approver", AnyText, nullable=False),
    Column("is_owner", Boolean, nullable=False),
    Column("site", AnyText, nullable=False),
    Column("credential_id", AnyText, nullable=False),
    Column("public_key", AnyText, nullable=False),
    Column("sign_count", BigInteger, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("used_at", Double),
)

invitations = Table(
    "invitations",
    metadata,
    Column("token_hash", AnyText, primary_key=True),
    Column("passkey_id", AnyText, nullable=False),
    Column("approver", AnyText, nullable=False),
    Column("is_owner", Boolean, nullable=False),
    Column("site", AnyText, nullable=False),
    Column("expires_at", Double, nullable=False),
)
