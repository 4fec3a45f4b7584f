"""The `[limits]` table."""

from decimal import Decimal

from pairwarden.settings.table import Table
from pairwarden.settings.values import (
    Dollars,
    Ids,
)


class Limits(Table):
    per_transaction: Dollars = Decimal(0)
    daily: Dollars = Decimal(0)
    approval_above: Dollars | None = None
    overall_daily: Dollars | None = None
    allowed_skill_keys: Ids = ()
    denied_skill_keys: Ids = ()
    allowed_service_ids: Ids = ()
    denied_service_ids: Ids = ()
