"""Adds subscriptions to devices, and their events."""

import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    op.create_table(
        "subscriptions",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("machine_id", sa.Text, nullable=False),
        sa.Column("pairing_id", sa.Text, nullable=False),
        sa.Column("about", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("market_cursor", sa.Text),
        sa.Column("received", sa.Integer, nullable=False),
        sa.Column("delivered", sa.Integer, nullable=False),
    )
    op.create_table(
        "device_events",
        sa.Column("agent", sa.Text, primary_key=True),
        sa.Column("subscription_id", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("market_id", sa.Text),
        sa.Column("event", sa.Text, nullable=False),
    )
