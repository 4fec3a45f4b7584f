"""The limits that apply to a purchase: whose they are, what they say, and where they are counted."""

from dataclasses import dataclass, replace
from decimal import Decimal

from pairwarden.budget import ledger
from pairwarden.budget.policy import UNRESTRICTED, Policy, policy_of
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.model import Settings


@dataclass(frozen=True)
class Limit:
    policy: Policy
    scope: str
    enforced_by: str  # owner, pairing or operator
    monthly: Decimal | None = None
    purchases_per_hour: int | None = None
    until: float | None = None
    allowed_payees: tuple[str, ...] = ()
    agent: str = DEFAULT_AGENT
    seller_id: str | None = None

    @property
    def wanted(self) -> ledger.Wanted:
        return ledger.Wanted(self.scope, month=self.monthly is not None, hour=self.purchases_per_hour is not None)

    @property
    def is_counted(self) -> bool:
        """Whether it depends on what was bought before."""
        return (self.policy.daily_spend_limit, self.monthly, self.purchases_per_hour) != (None, None, None)

    def each_time(self) -> "Limit":
        """Only the rules about one purchase, for a price that was counted when it was prepaid."""
        policy = self.policy.changed({"daily_spend_limit": None})
        return replace(self, policy=policy, monthly=None, purchases_per_hour=None)


def owner_limits(agent: str, settings: Settings, seller_id: str | None = None) -> list[Limit]:
    """The agent's own come first. A seller's scope is always there, so that a limit set later finds its history."""
    given = settings.limits
    limits = [
        Limit(
            Policy.of_owner(settings),
            ledger.agent_scope(agent),
            "owner",
            monthly=given.monthly,
            purchases_per_hour=given.purchases_per_hour,
            until=None if given.until is None else given.until.timestamp(),
            allowed_payees=given.allowed_payees,
            agent=agent,
        ),
        Limit(policy_of(None, given.overall_daily), ledger.OVERALL, "operator"),
    ]
    return limits if seller_id is None else [*limits, seller_limit(agent, settings, seller_id)]


def seller_limit(agent: str, settings: Settings, seller_id: str) -> Limit:
    given = settings.limits.sellers.get(seller_id)
    policy = UNRESTRICTED if given is None else policy_of(given.per_transaction, given.daily)
    monthly = None if given is None else given.monthly
    return Limit(policy, ledger.seller_scope(agent, seller_id), "owner", monthly, agent=agent, seller_id=seller_id)
