"""The third format, in which a payment is a record of its own."""

from pairwarden.store.migrations.format_0003 import ledger, payments, purchases, withdrawals

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    table, nonces = payments.create_table(), payments.read_nonces()
    purchases.upgrade(table, nonces)
    withdrawals.upgrade(table, nonces)
    payments.drop_nonces()
    ledger.upgrade()
