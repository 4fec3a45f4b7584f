"""A withdrawal's transfer becomes its payment."""

import json

import sqlalchemy as sa
from alembic import op

from pairwarden.store.migrations.format_0003.payments import Nonces, Row, new_row

_STATUS = {"pending": "submitted", "done": "settled", "failed": "failed"}
_MOVED = ("chain", "currency", "amount", "payer", "payee", "transaction", "sealed_payment", "state")
_SOLANA_LIFE_SECONDS = 180


def upgrade(payments: sa.Table, nonces: Nonces) -> None:
    rows = op.get_bind().execute(sa.text("SELECT * FROM withdrawals")).mappings()
    if made := [_payment(dict(row), nonces) for row in rows]:
        op.get_bind().execute(payments.insert(), made)
    with op.batch_alter_table("withdrawals") as table:
        table.add_column(sa.Column("asked_for_all", sa.Boolean))
        for name in _MOVED:
            table.drop_column(name)


def _payment(old: Row, nonces: Nonces) -> Row:
    status, on_evm = _STATUS[old["state"]], old["payer"].startswith("0x")
    return new_row(old, "withdrawal", status, None if status == "submitted" else "chain", nonces) | {
        **{name: old[name] for name in ("chain", "payer", "payee", "transaction")},
        "method": "transfer" if on_evm else "solana transfer",
        "terms": json.dumps({"currency": old["currency"], "rail": "wallet"}),
        "amount_allowed": old["amount"],
        "amount_taken": old["amount"] if status == "settled" else None,
        "expires_at": None if on_evm else old["created_at"] + _SOLANA_LIFE_SECONDS,
    }
