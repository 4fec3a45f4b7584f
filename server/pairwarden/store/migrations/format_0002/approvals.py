"""The outbox of notifications, and passkeys with the invitations to make one."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, Text


def upgrade() -> None:
    op.create_table(
        "outbox",
        Column("topic", Text, primary_key=True),
        Column("channel", Text, primary_key=True),
        Column("notice", Text, nullable=False),
        Column("tries", Integer, nullable=False),
        Column("problem", Text),
        Column("due_at", Double),
        Column("keep_until", Double, nullable=False),
    )
    op.create_index("outbox_by_due", "outbox", ["due_at"])
    op.create_table(
        "passkeys",
        Column("id", Text, primary_key=True),
        Column("approver", Text, nullable=False),
        Column("is_owner", Boolean, nullable=False),
        Column("site", Text, nullable=False),
        Column("credential_id", Text, nullable=False),
        Column("public_key", Text, nullable=False),
        Column("sign_count", BigInteger, nullable=False),
        Column("created_at", Double, nullable=False),
        Column("used_at", Double),
    )
    op.create_table(
        "invitations",
        Column("token_hash", Text, primary_key=True),
        Column("passkey_id", Text, nullable=False),
        Column("approver", Text, nullable=False),
        Column("is_owner", Boolean, nullable=False),
        Column("site", Text, nullable=False),
        Column("expires_at", Double, nullable=False),
    )
