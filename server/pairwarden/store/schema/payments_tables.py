"""Payments, for purchases and withdrawals alike."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, Table, text

from pairwarden.store.schema.columns import AnyText, Json, metadata

_HAS_NONCE = text("nonce IS NOT NULL AND purpose != 'cancellation'")
_COUNTS = text("status IN ('submitted', 'requested', 'presumed', 'settled') AND purpose != 'cancellation'")

payments = Table(
    "payments",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("agent", AnyText, nullable=False),
    Column("purpose", AnyText, nullable=False),
    Column("subject", AnyText, nullable=False),
    Column("number", Integer, nullable=False),
    Column("superseded", Boolean, nullable=False),
    Column("method", AnyText, nullable=False),
    Column("status", AnyText, nullable=False),
    Column("witness", AnyText),
    Column("chain", AnyText),
    Column("payer", AnyText),
    Column("payee", AnyText),
    Column("amount_allowed", AnyText, nullable=False),
    Column("amount_taken", AnyText),
    Column("terms", Json, nullable=False),
    Column("account", AnyText),
    Column("nonce", BigInteger),
    Column("sealed", LargeBinary),
    Column("expires_at", Double),
    Column("transaction", AnyText),
    Column("refund_transaction", AnyText),
    Column("block", BigInteger),
    Column("replaced_by", AnyText),
    Column("broadcasts", Integer, nullable=False),
    Column("send_until", Double),
    Column("problem", AnyText),
    Column("check_at", Double),
    Column("checks", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("payments_by_subject", "subject", "number", unique=True),
    Index("payments_by_nonce", "account", "nonce"),
    Index("payments_to_check", "check_at"),
    # Whatever the code does, the database refuses a second payment for one thing, and a second use of a nonce.
    Index("one_payment_counts", "subject", unique=True, sqlite_where=_COUNTS, postgresql_where=_COUNTS),
    Index(
        "one_transfer_a_nonce", "account", "nonce", unique=True, sqlite_where=_HAS_NONCE, postgresql_where=_HAS_NONCE
    ),
)
