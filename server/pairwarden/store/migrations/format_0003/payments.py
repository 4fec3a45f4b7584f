"""The table of payments, which takes over the nonces."""

from typing import Any

import sqlalchemy as sa
from alembic import op

Row = dict[str, Any]
Nonces = dict[str, tuple[str, int]]  # the account and nonce, by the id of a purchase or withdrawal

_TEXT = ("witness", "chain", "payer", "payee", "amount_taken", "account", "transaction", "refund_transaction")
_OPTIONAL: dict[str, Any] = dict.fromkeys((*_TEXT, "replaced_by", "problem"), sa.Text)
_OPTIONAL |= {"nonce": sa.BigInteger, "block": sa.BigInteger, "sealed": sa.LargeBinary}
_OPTIONAL |= dict.fromkeys(("expires_at", "send_until", "check_at"), sa.Double)
_REQUIRED: dict[str, Any] = dict.fromkeys(
    ("agent", "purpose", "subject", "method", "status", "amount_allowed", "terms"), sa.Text
)
_REQUIRED |= dict.fromkeys(("number", "broadcasts", "checks"), sa.Integer) | {
    "superseded": sa.Boolean,
    "created_at": sa.Double,
}


def create_table() -> sa.Table:
    table = op.create_table(
        "payments",
        sa.Column("id", sa.Text, primary_key=True),
        *(sa.Column(name, kind, nullable=False) for name, kind in _REQUIRED.items()),
        *(sa.Column(name, kind) for name, kind in _OPTIONAL.items()),
    )
    op.create_index("payments_by_subject", "payments", ["subject", "number"], unique=True)
    op.create_index("payments_by_nonce", "payments", ["account", "nonce"])
    op.create_index("payments_to_check", "payments", ["check_at"])
    for name, columns, condition in (
        ("one_payment_counts", ["subject"], "status IN ('submitted', 'requested', 'presumed', 'settled')"),
        ("one_transfer_a_nonce", ["account", "nonce"], "nonce IS NOT NULL"),
    ):
        where = sa.text(f"{condition} AND purpose != 'cancellation'")
        op.create_index(name, "payments", columns, unique=True, sqlite_where=where, postgresql_where=where)
    return table


def read_nonces() -> Nonces:
    rows = op.get_bind().execute(sa.text("SELECT purchase_id, account, nonce FROM nonces"))
    return {subject: (account, nonce) for subject, account, nonce in rows}


def drop_nonces() -> None:
    op.drop_table("nonces")


def new_row(owner: Row, purpose: str, status: str, witness: str | None, nonces: Nonces) -> Row:
    """Whatever is unresolved may have been sent, and is checked at once. That fills in its payer and hash."""
    row: Row = dict.fromkeys(_OPTIONAL) | {"agent": owner["agent"], "purpose": purpose, "subject": owner["id"]}
    row |= {"id": f"pay_{owner['id']}", "number": 1, "superseded": False, "status": status, "witness": witness}
    row |= {"sealed": owner["sealed_payment"], "broadcasts": 1, "checks": 0, "created_at": owner["created_at"]}
    if row["sealed"] is not None and status in ("submitted", "presumed"):
        row["check_at"] = owner["created_at"]
    if row["sealed"] is not None and owner["id"] in nonces:
        row["account"], row["nonce"] = nonces[owner["id"]]
        row["payer"] = row["account"].partition(":")[2]
        # Its block is not known. Any says that it was mined, so it is sent again should the chain turn out to lack it.
        row["block"] = 0 if status in ("settled", "refunded", "failed") else None
    return row
