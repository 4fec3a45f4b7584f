"""How each limit refuses: the same figures every time, and a next step that works."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.budget import ledger
from pairwarden.budget.limits import Limit
from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.text import amount_text, is_identifier, optional_amount_text, quoted, time_text

MAX_LISTED_VALUES = 20


@dataclass(frozen=True)
class Budget:
    """One limit on what may be spent in a period, and how much of it is used."""

    limit: Limit
    period: str  # daily or monthly
    most: Decimal
    spent: Decimal
    held: Decimal

    @property
    def seconds(self) -> int:
        return ledger.DAY if self.period == "daily" else ledger.MONTH

    @property
    def name(self) -> str:
        """For the owner. It may hold a seller's id, which the owner wrote."""
        whose = "all agents" if self.limit.scope == ledger.OVERALL else self.limit.seller_id
        return self.period.capitalize() + (f", {whose}" if whose else "")

    @property
    def remaining(self) -> Decimal:
        return max(self.most - self.spent - self.held, Decimal(0))


@dataclass(frozen=True)
class Price:
    """What was asked for, and the most that the agent's limits would have let through."""

    amount: Decimal
    currency: str
    most: Decimal

    @property
    def costs(self) -> str:
        return f"This costs {amount_text(self.amount)} {self.currency}"

    @property
    def choose_cheaper(self) -> str:
        return f"Choose something for at most {amount_text(self.most)} USD" if self.most else "Choose something free"

    def figures(self, limit: Limit, rule: str, value: object, remaining: Decimal | None) -> dict[str, Any]:
        return {
            "rule": rule,
            "limit": value,
            "requested": amount_text(self.amount),
            "remaining": optional_amount_text(remaining),
            "currency": "USD",
            "enforced_by": limit.enforced_by,
            "seller_id": limit.seller_id,
        }


def service_ruled_out(limit: Limit, rule: str, skill_key: str, service_id: str) -> PairwardenError:
    verb = "is on" if rule.startswith("denied") else "is not on"
    return PairwardenError(
        "AGENT_POLICY_DENIED",
        f"This service {verb} {_whose(limit)} list {rule}.",
        details={
            "rule": rule,
            "rule_values": list(getattr(limit.policy, rule)[:MAX_LISTED_VALUES]),
            "skill_key": skill_key,
            "service_id": service_id,
            "enforced_by": limit.enforced_by,
        },
    )


def payee_ruled_out(limit: Limit, address: str | None) -> PairwardenError:
    problem = "The seller's address is not on" if address else "The seller names no address to check against"
    return PairwardenError(
        "AGENT_POLICY_DENIED",
        f"{problem} {_whose(limit)} list allowed_payees.",
        next_step="Choose another seller" + (f", or ask {_who(limit)} to add details.payee." if address else "."),
        details={
            "rule": "allowed_payees",
            "rule_values": list(limit.allowed_payees[:MAX_LISTED_VALUES]),
            "payee": quoted(address, 100),
            "enforced_by": limit.enforced_by,
        },
    )


def spending_ended(limit: Limit, until: float, price: Price) -> PairwardenError:
    return PairwardenError(
        "AGENT_POLICY_DENIED",
        f"{price.costs}, and {_who(limit)} allowed spending only until {time_text(until)}.",
        next_step=f"Choose something free, {_or_change(limit, '--until DATE', 'set a later date')}.",
        retry="after_owner",
        details=price.figures(limit, "until", time_text(until), Decimal(0)),
    )


def too_expensive(limit: Limit, ceiling: Decimal, price: Price, remaining: Decimal | None) -> PairwardenError:
    of_seller = " from this seller" if limit.seller_id else ""
    return PairwardenError(
        "AGENT_SPEND_LIMIT_EXCEEDED",
        f"{price.costs}, and {_whose(limit)} limit for one purchase{of_seller} is {amount_text(ceiling)} USD.",
        next_step=f"{price.choose_cheaper}, {_or_change(limit, '--per-transaction AMOUNT')}.",
        details=price.figures(limit, "per_transaction_limit", amount_text(ceiling), remaining),
    )


def budget_short(budget: Budget, price: Price, frees_at: float | None) -> PairwardenError:
    limit, most, left = budget.limit, amount_text(budget.most), amount_text(budget.remaining)
    figures = price.figures(limit, f"{budget.period}_spend_limit", most, budget.remaining)
    if budget.held:
        figures["held"] = amount_text(budget.held)
    if frees_at:
        figures["resets_at"] = time_text(math.ceil(frees_at))
        otherwise = f"or wait until {figures['resets_at']}"
    elif price.amount <= budget.most:
        otherwise = "or wait for the unfinished purchases in get_status, which hold budget"
    else:
        otherwise = _or_change(limit, f"--{budget.period} AMOUNT")
    for_seller = " for this seller" if limit.seller_id else ""
    return PairwardenError(
        "AGENT_DAILY_LIMIT_EXCEEDED",
        f"{price.costs}, and {left} of {_whose(limit)} {budget.period} {most} USD{for_seller} is left.",
        next_step=f"{price.choose_cheaper}, {otherwise}.",
        retry="later" if price.amount <= budget.most else "after_change",
        details=figures,
    )


def overall_budget_short(price: Price) -> PairwardenError:
    """Without the figures, which would show what other agents have spent."""
    return PairwardenError(
        "AGENT_DAILY_LIMIT_EXCEEDED",
        f"{price.costs}, and the operator's overall daily limit has no room for it.",
        next_step="Choose something cheaper, or try later.",
        details={
            "rule": "daily_spend_limit",
            "requested": amount_text(price.amount),
            "currency": "USD",
            "enforced_by": "operator",
        },
    )


def too_many(limit: Limit, price: Price, now: float, frees_at: float | None) -> PairwardenError:
    figures = price.figures(limit, "purchases_per_hour", str(limit.purchases_per_hour), Decimal(0))
    otherwise = _or_change(limit, "--purchases-per-hour COUNT")
    if frees_at:
        figures |= {"resets_at": time_text(math.ceil(frees_at)), "retry_after_seconds": math.ceil(frees_at - now)}
        otherwise = f"or wait until {figures['resets_at']}"
    return PairwardenError(
        "RATE_LIMITED",
        f"{price.costs}, and {_whose(limit)} limit on paid purchases, {limit.purchases_per_hour} an hour, is reached.",
        next_step=f"Choose something free, {otherwise}.",
        retry="later" if frees_at else "after_owner",
        details=figures,
    )


def _who(limit: Limit) -> str:
    return "the owner" if limit.agent == DEFAULT_AGENT else "the operator"


def other_currency(limit: Limit, price: Price) -> PairwardenError:
    currency = limit.policy.currency if is_identifier(limit.policy.currency) else "another currency"
    return PairwardenError(
        "AGENT_POLICY_DENIED",
        f"The pairing's limits are in {currency}, so they allow nothing that is priced in dollars.",
        next_step='Choose something free, or call update_pairing with currency "USD", which asks the owner.',
        details=price.figures(limit, "currency", currency, None),
    )


def _whose(limit: Limit) -> str:
    return "the pairing's" if limit.enforced_by == "pairing" else f"{_who(limit)}'s"


def _or_change(limit: Limit, option: str, change: str = "raise the limit") -> str:
    if limit.enforced_by == "pairing":
        return "or ask for a higher limit with update_pairing, which needs the owner's approval"
    in_fleet = limit.agent != DEFAULT_AGENT
    if limit.seller_id is None:
        command = f"agents set {limit.agent}" if in_fleet else "limits set"
    else:
        seller = limit.seller_id if is_identifier(limit.seller_id) else "ID"
        command = f"limits set{f' --agent {limit.agent}' if in_fleet else ''} --seller {seller}"
    return f"or ask {_who(limit)} to {change} with `pairwarden {command} {option}`"
