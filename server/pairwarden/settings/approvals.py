"""The tables that say how the owner is asked and told."""

from pydantic import Field

from pairwarden.settings.table import Endpoint, Table
from pairwarden.settings.values import (
    Url,
)


class Approvals(Endpoint):
    elicitation: bool = True
    device_actions: bool = True
    lifetime_minutes: int = Field(60, ge=1, le=7 * 24 * 60)
    webhook_url: Url | None = Field(None, repr=False)


class Console(Table):
    pass


class Notifications(Table):
    pass
