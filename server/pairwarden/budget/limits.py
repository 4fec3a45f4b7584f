"""Checks a price against every limit, and explains a refusal with its figures."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NoReturn

from pairwarden.budget import ledger
from pairwarden.budget.money import from_ledger_units
from pairwarden.budget.policy import Policy
from pairwarden.errors import PairwardenError
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text, time_text

_WHOSE = {"owner": "the owner's", "pairing": "the pairing's"}


@dataclass(frozen=True)
class Limit:
    policy: Policy
    scope: str
    enforced_by: str


def owner_limits(agent: str, settings: Settings) -> list[Limit]:
    """The overall scope is always counted, so that a limit set later finds the day's spending."""
    return [
        Limit(Policy.of_owner(settings), ledger.agent_scope(agent), "owner"),
        Limit(_overall_policy(settings.limits.overall_daily), ledger.OVERALL, "operator"),
    ]


class Allowance:
    """What some limits leave, as one transaction sees it. `apart_from` leaves out that purchase's own hold."""

    def __init__(self, tx: Transaction, limits: list[Limit], apart_from: str = "") -> None:
        self._tx = tx
        self._limits = limits
        counted = [limit.scope for limit in limits if limit.policy.daily_spend_limit is not None]
        self._usage = ledger.usages(tx, counted, apart_from)

    @property
    def most(self) -> Decimal:
        """The dearest purchase that would pass now."""
        return self._most_within(self._limits)

    def check_service(self, skill_key: str, service_id: str) -> None:
        for limit in self._limits:
            if rule := limit.policy.rule_against(skill_key, service_id):
                verb = "is on" if rule.startswith("denied") else "is not on"
                raise PairwardenError(
                    "AGENT_POLICY_DENIED",
                    f"This service {verb} {_WHOSE[limit.enforced_by]} list {rule}.",
                    details={
                        "rule": rule,
                        "rule_values": list(getattr(limit.policy, rule)[:20]),
                        "skill_key": skill_key,
                        "service_id": service_id,
                        "enforced_by": limit.enforced_by,
                    },
                )

    def check_price(self, amount: Decimal, currency: str) -> None:
        costs = f"This costs {amount_text(amount)} {currency}"
        for limit in self._limits:
            ceiling = limit.policy.per_transaction_limit
            if ceiling is not None and amount > ceiling:
                raise PairwardenError(
                    "AGENT_SPEND_LIMIT_EXCEEDED",
                    f"{costs}, and {_WHOSE[limit.enforced_by]} limit for one purchase is {amount_text(ceiling)} USD.",
                    next_step=f"{self._choose_cheaper()}, {_or_raise(limit)}.",
                    details=self._figures(limit, "per_transaction_limit", amount),
                )
        short = [limit for limit in self._limits if (left := self._remaining(limit)) is not None and amount > left]
        if short:
            refusals = [self._daily_refusal(limit, amount, costs) for limit in short]
            # The limit that frees last is the one to wait for.
            raise max(refusals, key=lambda refusal: refusal.details.get("resets_at", "never"))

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
        used = self._usage.get(limit.scope) or ledger.usage(self._tx, limit.scope)
        return {
            "per_transaction": optional_amount_text(limit.policy.per_transaction_limit),
            "daily": optional_amount_text(limit.policy.daily_spend_limit),
            "spent": amount_text(used.spent),
            "held": amount_text(used.held),
            "remaining": optional_amount_text(self._remaining(limit)),
            "currency": "USD",
        }

    def _most_within(self, limits: list[Limit]) -> Decimal:
        ceilings = [limit.policy.per_transaction_limit for limit in limits] + list(map(self._remaining, limits))
        return min(ceiling for ceiling in ceilings if ceiling is not None)

    def _choose_cheaper(self) -> str:
        most = self._most_within([limit for limit in self._limits if limit.scope != ledger.OVERALL])
        return f"Choose something for at most {amount_text(most)} USD" if most else "Choose something free"

    def _remaining(self, limit: Limit) -> Decimal | None:
        if limit.policy.daily_spend_limit is None:
            return None
        used = self._usage[limit.scope]
        return max(limit.policy.daily_spend_limit - used.spent - used.held, Decimal(0))

    def _figures(self, limit: Limit, rule: str, amount: Decimal) -> dict[str, Any]:
        return {
            "rule": rule,
            "limit": amount_text(getattr(limit.policy, rule)),
            "requested": amount_text(amount),
            "remaining": optional_amount_text(self._remaining(limit)),
            "currency": "USD",
            "enforced_by": limit.enforced_by,
        }

    def _daily_refusal(self, limit: Limit, amount: Decimal, costs: str) -> PairwardenError:
        if limit.scope == ledger.OVERALL:
            return _overall_refusal(amount, costs)
        figures = self._figures(limit, "daily_spend_limit", amount)
        used, daily = self._usage[limit.scope], Decimal(figures["limit"])
        if used.held:
            figures["held"] = amount_text(used.held)
        if frees_at := ledger.frees_at(self._tx, limit.scope, used.spent + used.held + amount - daily):
            figures["resets_at"] = time_text(math.ceil(frees_at))
            otherwise = f"or wait until {figures['resets_at']}"
        elif amount <= daily:
            otherwise = "or wait for the unfinished purchases in get_status, which hold budget"
        else:
            otherwise = _or_raise(limit)
        return PairwardenError(
            "AGENT_DAILY_LIMIT_EXCEEDED",
            f"{costs}, and {figures['remaining']} of {_WHOSE[limit.enforced_by]} daily {figures['limit']} USD is left.",
            next_step=f"{self._choose_cheaper()}, {otherwise}.",
            retry="later" if amount <= daily else "after_change",
            details=figures,
        )


def _overall_refusal(amount: Decimal, costs: str) -> PairwardenError:
    """Without the figures, which would show what other agents have spent."""
    return PairwardenError(
        "AGENT_DAILY_LIMIT_EXCEEDED",
        f"{costs}, and the operator's overall daily limit has no room for it.",
        next_step="Choose something cheaper, or try later.",
        details={
            "rule": "daily_spend_limit",
            "requested": amount_text(amount),
            "currency": "USD",
            "enforced_by": "operator",
        },
    )


def _or_raise(limit: Limit) -> str:
    if limit.enforced_by == "pairing":
        return "or ask for a higher limit with update_pairing, which needs the owner's approval"
    return "or ask the owner to raise the limit in config.toml"


@lru_cache(maxsize=1)
def _overall_policy(daily: Decimal | None) -> Policy:
    return Policy(daily_spend_limit=daily)
