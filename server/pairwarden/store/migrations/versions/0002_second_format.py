"""The second format."""

from pairwarden.store.migrations.format_0002 import approvals, audit, devices, installation, ledger, purchases, results

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for step in (installation, ledger, purchases, approvals, audit, results, devices):
        step.upgrade()
