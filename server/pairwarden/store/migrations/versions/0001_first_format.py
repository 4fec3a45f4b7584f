"""The first format."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "facts",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.create_table(
        "agents",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("token_hash", sa.Text),
        sa.Column("oauth_subject", sa.Text),
        sa.Column("profile", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("revoked_at", sa.Double),
        sa.UniqueConstraint("token_hash", name="agents_by_token"),
        sa.UniqueConstraint("oauth_subject", name="agents_by_subject"),
    )
    op.create_table(
        "keys",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("purpose", sa.Text, primary_key=True),
        sa.Column("generation", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("public_id", sa.Text, nullable=False),
        sa.Column("origin", sa.Text, nullable=False),
        sa.Column("sealed", sa.LargeBinary),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_table(
        "credentials",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
        sa.Column("updated_at", sa.Double, nullable=False),
    )
    op.create_table(
        "leases",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("holder", sa.Text, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    op.create_table(
        "handles",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("content", sa.Text, nullable=False),
        sa.Column("keep_until", sa.Double, nullable=False),
        sa.Index("handles_by_age", "keep_until"),
    )
    op.create_table(
        "pairings",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("machine_id", sa.Text, primary_key=True),
        sa.Column("record", sa.Text, nullable=False),
        sa.Column("sealed_token", sa.LargeBinary),
    )
    op.create_table(
        "purchases",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("agent", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("intent", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("step", sa.Text, nullable=False),
        sa.Column("progress", sa.Text, nullable=False),
        sa.Column("remote_id", sa.Text),
        sa.Column("amount", sa.Text, nullable=False),
        sa.Column("money", sa.Text, nullable=False),
        sa.Column("committed", sa.Boolean, nullable=False),
        sa.Column("sealed_payment", sa.LargeBinary),
        sa.Column("outcome", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("collected", sa.Boolean, nullable=False),
        sa.Column("rounds", sa.Integer, nullable=False),
        sa.Column("resume_at", sa.Double),
        sa.Column("asked_at", sa.Double, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("updated_at", sa.Double, nullable=False),
        sa.UniqueConstraint("agent", "remote_id", name="purchases_by_remote_id"),
        sa.Index("purchases_by_age", "created_at"),
        sa.Index("purchases_by_state", "state", "agent"),
        sa.Index("purchases_to_collect", "agent", "fingerprint", "collected"),
        sa.Index("purchases_to_resume", "resume_at"),
    )
    op.create_table(
        "purchase_names",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("purchase_id", sa.Text, nullable=False),
    )
    op.create_table(
        "ledger",
        sa.Column("purchase_id", sa.Text, primary_key=True),
        sa.Column("scope", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("units", sa.BigInteger, nullable=False),
        sa.Column("spent_at", sa.Double),
        sa.Column("running_total", sa.BigInteger),
        sa.Index("ledger_by_state", "scope", "state", "spent_at"),
        sa.Index("ledger_by_time", "scope", "spent_at", "running_total"),
    )
    op.create_table(
        "nonces",
        sa.Column("account", sa.Text, primary_key=True),
        sa.Column("nonce", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("purchase_id", sa.Text, nullable=False),
        sa.Index("nonces_by_purchase", "purchase_id"),
    )
    op.create_table(
        "approvals",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("agent", sa.Text, nullable=False),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("amount", sa.Text, nullable=False),
        sa.Column("request", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("used_by", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
        sa.Index("approvals_by_request", "agent", "fingerprint"),
        sa.Index("approvals_by_state", "state", "expires_at"),
        sa.Index("approvals_by_use", "used_by"),
    )
    op.create_table(
        "audit",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False),
        sa.Column("at", sa.Text, nullable=False),
        sa.Column("agent", sa.Text, nullable=False),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("details", sa.Text, nullable=False),
        sa.Column("hash", sa.Text, nullable=False),
        sa.Index("audit_by_subject", "subject"),
    )
