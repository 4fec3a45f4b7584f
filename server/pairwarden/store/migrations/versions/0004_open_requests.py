"""The fourth format, in which no flag stands beside a purchase's stage."""

from pairwarden.store.migrations.format_0004 import details, open_requests

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    open_requests.upgrade()
    details.upgrade()
