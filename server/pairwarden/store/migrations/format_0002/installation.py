import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    op.create_table(
        "overall_bound",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("units", sa.BigInteger, nullable=False),
        sa.Column("summed_at", sa.Double, nullable=False),
    )
