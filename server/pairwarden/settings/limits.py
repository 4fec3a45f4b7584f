"""The `[limits]` table."""

from decimal import Decimal
from typing import Any

from pydantic import Field

from pairwarden.settings.limit_values import Count, Deadline, Duration, Payees, SellerId
from pairwarden.settings.table import Table
from pairwarden.settings.values import Dollars, Ids

# An agent of a fleet that has no value of its own for one of these gets the operator's.
_INHERITED = (
    "approval_above",
    "monthly",
    "purchases_per_hour",
    "until",
    "repeat_window",
    "allowed_payees",
    "allowed_skill_keys",
    "allowed_service_ids",
)


class SellerLimits(Table):
    """For one market service or connection, on top of the other limits."""

    per_transaction: Dollars | None = Field(None, description="The most that one purchase from this seller may cost.")
    daily: Dollars | None = Field(None, description="The most that may go to this seller in any 24 hours.")
    monthly: Dollars | None = Field(None, description="The most that may go to this seller in any 30 days.")


class AgentLimits(Table):
    """The limits that each agent has for itself."""

    per_transaction: Dollars = Field(Decimal(0), description="The most that one purchase may cost, in US dollars.")
    daily: Dollars = Field(Decimal(0), description="The most that may be spent in any 24 hours, in US dollars.")
    monthly: Dollars | None = Field(None, description="The most that may be spent in any 30 days, in US dollars.")
    approval_above: Dollars | None = Field(None, description="Purchases above this amount need the owner's approval.")
    purchases_per_hour: Count | None = Field(None, description="The most paid purchases that may start in any hour.")
    until: Deadline | None = Field(
        None,
        description="When spending ends. A date alone includes that day. A time with no offset is local time.",
    )
    repeat_window: Duration | None = Field(
        None,
        description='For this long, such as "10m", repeating a paid call with no idempotency key returns the first '
        "result and pays nothing.",
    )
    allowed_payees: Payees = Field((), description="If any are listed, only these addresses may be paid.")
    allowed_skill_keys: Ids = Field((), description="If any are listed, only these market skills may be ordered.")
    denied_skill_keys: Ids = Field((), description="Market skills that may never be ordered.")
    allowed_service_ids: Ids = Field((), description="If any are listed, only these market services may be ordered.")
    denied_service_ids: Ids = Field((), description="Market services that may never be ordered.")
    sellers: dict[SellerId, SellerLimits] = Field(
        default_factory=dict, description="Further limits for one market service or connection, by its id or name."
    )


class Limits(AgentLimits):
    overall_daily: Dollars | None = Field(
        None, description="The most that all agents together may spend in any 24 hours, in US dollars."
    )

    def for_agent(self, own: AgentLimits) -> "Limits":
        """The limits of one agent of a fleet. It may spend only the amounts that were given to it."""
        changes: dict[str, Any] = {
            name: value for name in _INHERITED if (value := getattr(own, name)) not in (None, ())
        }
        sellers = dict(self.sellers)
        for seller_id, limits in own.sellers.items():
            given = limits.model_dump(exclude_none=True)
            sellers[seller_id] = sellers.get(seller_id, limits).model_copy(update=given)
        changes |= {
            "per_transaction": own.per_transaction,
            "daily": own.daily,
            "denied_skill_keys": self.denied_skill_keys + own.denied_skill_keys,
            "denied_service_ids": self.denied_service_ids + own.denied_service_ids,
            "sellers": sellers,
        }
        return self.model_copy(update=changes)
