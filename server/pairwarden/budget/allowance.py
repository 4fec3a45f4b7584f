"""How much of each limit is used, and what is left. `rules` judges a purchase by these figures."""

from decimal import Decimal
from typing import Any

from pairwarden.budget import ledger, overall, refusals
from pairwarden.budget.limits import Limit, seller_limit
from pairwarden.budget.refusals import Budget
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text, time_text


class Allowance:
    """What some limits leave, as one transaction sees it. `apart_from` leaves out that purchase's own hold."""

    def __init__(
        self,
        tx: Transaction,
        limits: list[Limit],
        apart_from: str = "",
        *,
        usage: dict[str, ledger.Usage] | None = None,
    ) -> None:
        self.limits = limits
        self.now = tx.now
        self._tx = tx
        self._apart_from = apart_from
        known = usage or {}
        missing = [limit for limit in limits if limit.is_counted and limit.scope not in known]
        self._usage = known | overall.usages(tx, limits, missing, apart_from)

    @classmethod
    def exact(cls, tx: Transaction, limits: list[Limit]) -> "Allowance":
        """For figures that the owner reads: no estimate stands in for what all agents have used."""
        return cls(tx, limits, usage=ledger.usages(tx, [limit.wanted for limit in limits if limit.is_counted]))

    def for_seller(self, settings: Settings, seller_id: str) -> "Allowance":
        """With that seller's limits too, for judging many quotes. It reads more only if the seller has a budget."""
        if seller_id not in settings.limits.sellers:
            return self
        limit = seller_limit(self.limits[0].agent, settings, seller_id)
        narrower = Allowance(self._tx, [*self.limits, limit], self._apart_from, usage=self._usage)
        self._usage = narrower._usage
        return narrower

    @property
    def most(self) -> Decimal:
        """The most expensive purchase that would pass now."""
        return self._most_within(self.limits)

    @property
    def most_for_agent(self) -> Decimal:
        """As `most`, without `overall_daily`, which would show what other agents have spent."""
        return self._most_within([limit for limit in self.limits if limit.scope != ledger.OVERALL])

    def budgets(self, limits: list[Limit] | None = None) -> list[Budget]:
        found = []
        for limit in self.limits if limits is None else limits:
            if (daily := limit.policy.daily_spend_limit) is not None:
                used = self._usage[limit.scope]
                found.append(Budget(limit, "daily", daily, used.spent, used.held))
            if limit.monthly is not None:
                used = self._usage[limit.scope]
                found.append(Budget(limit, "monthly", limit.monthly, used.spent_in_month or Decimal(0), used.held))
        return found

    def purchases_in_hour(self, limit: Limit) -> int:
        """For a limit that has `purchases_per_hour`."""
        return self._usage[limit.scope].purchases_in_hour or 0

    def remaining(self, limits: list[Limit]) -> Decimal | None:
        """What the tightest of their budgets leaves."""
        return min((budget.remaining for budget in self.budgets(limits)), default=None)

    def has_ended(self, limit: Limit) -> bool:
        return limit.until is not None and self.now >= limit.until

    def hour_is_full(self, limit: Limit) -> bool:
        return limit.purchases_per_hour is not None and self.purchases_in_hour(limit) >= limit.purchases_per_hour

    def has_room_at(self, budget: Budget, amount: Decimal) -> float | None:
        """When enough spending will have left the budget's period. None if waiting cannot free that much."""
        needed = budget.spent + budget.held + amount - budget.most
        if needed > budget.spent:  # looking for the moment would read the whole period, and find none
            return None
        return ledger.frees_at(self._tx, budget.limit.scope, needed, budget.seconds)

    def next_purchase_at(self, limit: Limit) -> float | None:
        """For a limit whose hour is full. None if it allows no purchase at all."""
        most = limit.purchases_per_hour
        return ledger.next_purchase_at(self._tx, limit.scope, most, self._apart_from) if most else None

    def summary(self, limit: Limit) -> dict[str, Any]:
        """`spent` is the day's, and `remaining` is what the tighter of the day and the month leaves."""
        used = self._usage.get(limit.scope) or ledger.usage(self._tx, limit.scope)
        summary: dict[str, Any] = {
            "per_transaction": optional_amount_text(limit.policy.per_transaction_limit),
            "daily": optional_amount_text(limit.policy.daily_spend_limit),
            "spent": amount_text(used.spent),
            "held": amount_text(used.held),
            "remaining": optional_amount_text(Decimal(0) if self.has_ended(limit) else self.remaining([limit])),
            "currency": "USD",
        }
        if limit.monthly is not None:
            summary["monthly"] = amount_text(limit.monthly)
            summary["spent_in_month"] = optional_amount_text(used.spent_in_month)
        if limit.purchases_per_hour is not None:
            summary |= {"purchases_per_hour": limit.purchases_per_hour, "purchases_in_hour": used.purchases_in_hour}
        if limit.until is not None:
            summary["until"] = time_text(limit.until)
        if limit.allowed_payees:
            summary["allowed_payees"] = list(limit.allowed_payees[: refusals.MAX_LISTED_VALUES])
        return summary

    def _most_within(self, limits: list[Limit]) -> Decimal:
        if any(self.has_ended(limit) or self.hour_is_full(limit) for limit in limits):
            return Decimal(0)
        ceilings = [limit.policy.per_transaction_limit for limit in limits]
        ceilings += [budget.remaining for budget in self.budgets(limits)]
        return min((ceiling for ceiling in ceilings if ceiling is not None), default=Decimal("Infinity"))
