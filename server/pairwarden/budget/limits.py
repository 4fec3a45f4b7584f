"""Checks a purchase against every limit."""

from decimal import Decimal
from typing import Any, NoReturn

from pairwarden.budget import ledger, overall, refusals
from pairwarden.budget.money import from_ledger_units
from pairwarden.budget.refusals import Budget, Price
from pairwarden.budget.rules import Limit, owner_limits, seller_limit
from pairwarden.errors import PairwardenError
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text, time_text

__all__ = ["Allowance", "Limit", "owner_limits"]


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
        self._tx = tx
        self._limits = limits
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
        limit = seller_limit(self._limits[0].agent, settings, seller_id)
        narrower = Allowance(self._tx, [*self._limits, limit], self._apart_from, usage=self._usage)
        self._usage = narrower._usage
        return narrower

    @property
    def most(self) -> Decimal:
        """The most expensive purchase that would pass now."""
        return self._most_within(self._limits)

    def budgets(self, limits: list[Limit] | None = None) -> list[Budget]:
        found = []
        for limit in self._limits if limits is None else limits:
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

    def check_service(self, skill_key: str, service_id: str) -> None:
        for limit in self._limits:
            if rule := limit.policy.rule_against(skill_key, service_id):
                raise refusals.service_ruled_out(limit, rule, skill_key, service_id)

    def check_payee(self, address: str | None) -> None:
        """For a payment above 0. With a list set, a payee that is not known is refused too."""
        for limit in self._limits:
            if limit.allowed_payees and _comparable(address or "") not in map(_comparable, limit.allowed_payees):
                raise refusals.payee_ruled_out(limit, address)

    def check_price(self, amount: Decimal, currency: str) -> None:
        if amount <= self.most:
            return
        own = [limit for limit in self._limits if limit.scope != ledger.OVERALL]
        price = Price(amount, currency, self._most_within(own))
        for limit in self._limits:
            if limit.until is not None and self._has_ended(limit):
                raise refusals.spending_ended(limit, limit.until, price)
        for limit in self._limits:
            if (ceiling := limit.policy.per_transaction_limit) is not None and amount > ceiling:
                remaining = self._remaining(limit, self._limits[0]) if limit.seller_id else self._remaining(limit)
                raise refusals.too_expensive(limit, ceiling, price, remaining)
        found = [self._short(budget, price) for budget in self.budgets() if amount > budget.remaining]
        found += [self._too_many(limit, price) for limit in self._limits if self._hour_is_full(limit)]
        # The limit that frees last is the one to wait for.
        raise max(found, key=lambda refusal: refusal.details.get("resets_at", "never"))

    def refuse_any_price(self) -> NoReturn:
        """For a purchase that has no price yet, when the limits leave nothing at all."""
        try:
            self.check_price(from_ledger_units(1), "USD")
        except PairwardenError as refusal:
            del refusal.details["requested"]
            refusal.message = "The seller names its price later, and the limits leave nothing to spend."
            raise
        raise AssertionError("the limits leave something")

    def summary(self, limit: Limit) -> dict[str, Any]:
        """`spent` is the day's, and `remaining` is what the tighter of the day and the month leaves."""
        used = self._usage.get(limit.scope) or ledger.usage(self._tx, limit.scope)
        summary: dict[str, Any] = {
            "per_transaction": optional_amount_text(limit.policy.per_transaction_limit),
            "daily": optional_amount_text(limit.policy.daily_spend_limit),
            "spent": amount_text(used.spent),
            "held": amount_text(used.held),
            "remaining": optional_amount_text(Decimal(0) if self._has_ended(limit) else self._remaining(limit)),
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
        if any(self._has_ended(limit) or self._hour_is_full(limit) for limit in limits):
            return Decimal(0)
        ceilings = [limit.policy.per_transaction_limit for limit in limits]
        ceilings += [budget.remaining for budget in self.budgets(limits)]
        return min((ceiling for ceiling in ceilings if ceiling is not None), default=Decimal("Infinity"))

    def _remaining(self, *limits: Limit) -> Decimal | None:
        return min((budget.remaining for budget in self.budgets(list(limits))), default=None)

    def _has_ended(self, limit: Limit) -> bool:
        return limit.until is not None and self._tx.now >= limit.until

    def _hour_is_full(self, limit: Limit) -> bool:
        return limit.purchases_per_hour is not None and self.purchases_in_hour(limit) >= limit.purchases_per_hour

    def _short(self, budget: Budget, price: Price) -> PairwardenError:
        if budget.limit.scope == ledger.OVERALL:
            return refusals.overall_budget_short(price)
        needed = budget.spent + budget.held + price.amount - budget.most
        # Past this, no waiting helps, and looking for the moment would read the whole period.
        frees = needed <= budget.spent and ledger.frees_at(self._tx, budget.limit.scope, needed, budget.seconds)
        return refusals.budget_short(budget, price, frees or None)

    def _too_many(self, limit: Limit, price: Price) -> PairwardenError:
        most = limit.purchases_per_hour
        frees_at = ledger.next_purchase_at(self._tx, limit.scope, most, self._apart_from) if most else None
        return refusals.too_many(limit, price, self._tx.now, frees_at)


def _comparable(address: str) -> str:
    """The capitals of an EVM address are only a checksum. Those of a Solana address are part of it."""
    return address.lower() if address[:2].lower() == "0x" else address
