"""The owner's limits, with how much of each is used."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.budget import ledger
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import owner_limits, seller_limit
from pairwarden.budget.refusals import Budget
from pairwarden.runtime import Runtime
from pairwarden.settings.limits import Limits
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, without_none


@dataclass(frozen=True)
class Standing:
    agent: str
    limits: Limits
    budgets: list[Budget]  # the agent's own, then all agents' together, then each seller's
    purchases_in_hour: int | None
    most: Decimal  # for a purchase now, from a seller with no limits of its own
    has_ended: bool
    unknown_sellers: list[str]  # with limits, yet neither a connection nor ever paid: perhaps misspelt

    @property
    def remarks(self) -> list[str]:
        """Where the limits do something that their owner may not expect."""
        limits = self.limits
        if self.has_ended:
            return ["Spending has ended, so only free things work."]
        if 0 in (limits.per_transaction, limits.daily, limits.monthly, limits.purchases_per_hour):
            return ["A limit is 0, so only free things work."]
        remarks = [
            f"Nothing has been bought from {seller_id}, and no connection has that name. Check that the id is exact."
            for seller_id in self.unknown_sellers
        ]
        if limits.per_transaction > limits.daily:
            remarks.append("The limit per purchase is above the daily limit, so the daily limit decides.")
        if limits.monthly is not None and limits.daily > limits.monthly:
            remarks.append("The daily limit is above the monthly limit, so the monthly limit decides.")
        return remarks

    def as_dict(self) -> dict[str, Any]:
        return {
            "agent": self.agent,
            **self.limits.model_dump(mode="json"),
            "budgets": [_as_dict(budget) for budget in self.budgets],
            "purchases_in_hour": self.purchases_in_hour,
            "most_now": amount_text(self.most),
            "currency": "USD",
        }


async def standing(runtime: Runtime, agent: str) -> Standing:
    settings = (await runtime.agent(agent)).context.settings
    given, own = settings.limits, owner_limits(agent, settings)
    sellers = {seller_id: seller_limit(agent, settings, seller_id) for seller_id in sorted(given.sellers)}

    def read(tx: Transaction) -> Standing:
        allowance = Allowance.exact(tx, own)
        # One by one, since a statement can have only so many columns.
        of_sellers = [budget for limit in sellers.values() for budget in Allowance(tx, [limit]).budgets()]
        return Standing(
            agent=agent,
            limits=given,
            budgets=[*allowance.budgets(), *of_sellers],
            purchases_in_hour=None if given.purchases_per_hour is None else allowance.purchases_in_hour(own[0]),
            most=allowance.most,
            has_ended=given.until is not None and given.until.timestamp() <= tx.now,
            unknown_sellers=[
                seller_id
                for seller_id, limit in sellers.items()
                if seller_id not in settings.connections and ledger.is_empty(tx, limit.scope)
            ],
        )

    return await runtime.store.read(read)


def _as_dict(budget: Budget) -> dict[str, Any]:
    amounts = {"limit": budget.most, "spent": budget.spent, "held": budget.held, "remaining": budget.remaining}
    about = {"seller_id": budget.limit.seller_id, "overall": budget.limit.scope == ledger.OVERALL or None}
    return {"period": budget.period, **without_none(about), **{key: amount_text(usd) for key, usd in amounts.items()}}
