"""The sixth format: a purchase knows that it was restored from a backup.

From here on an outcome may also hold the seller's own bytes, and a freeze its reasons. No stored row changes for that.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("purchases", sa.Column("restored_at", sa.Double))
