"""A spend can have a second date, for a clock that has been wrong."""

import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    op.add_column("ledger", sa.Column("recounted_at", sa.Double))
    where = sa.text("recounted_at IS NOT NULL")
    op.create_index("ledger_to_recount", "ledger", ["recounted_at"], sqlite_where=where, postgresql_where=where)
