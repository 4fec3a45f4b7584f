"""A purchase that is not collected, and a withdrawal that is not reported, each become an open request."""

import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    op.create_table(
        "open_requests",
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("agent", sa.Text, nullable=False),
        sa.Column("fingerprint", sa.Text),
    )
    op.create_index("open_requests_by_fingerprint", "open_requests", ["agent", "fingerprint"])
    add = "INSERT INTO open_requests (subject, agent, fingerprint)"
    op.execute(f"{add} SELECT id, agent, fingerprint FROM purchases WHERE NOT collected")
    op.execute(f"{add} SELECT id, agent, NULL FROM withdrawals WHERE NOT reported")
    op.drop_index("purchases_to_collect", "purchases")
    for table, flag in (("purchases", "collected"), ("withdrawals", "reported")):
        with op.batch_alter_table(table) as batch:
            batch.drop_column(flag)
