import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    op.create_table(
        "result_files",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("agent", sa.Text, nullable=False),
        sa.Column("media_type", sa.Text, nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("sha256", sa.Text, nullable=False),
        sa.Column("text_index", sa.Text),
        sa.Column("redacted", sa.Boolean, nullable=False),
        sa.Column("paid", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_index("result_files_by_agent", "result_files", ["agent", "paid", "created_at"])
    op.create_index("result_files_by_age", "result_files", ["created_at"])
    op.create_table(
        "result_chunks",
        sa.Column("file_id", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
