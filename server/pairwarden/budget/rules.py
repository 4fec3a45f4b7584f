"""The rules that a purchase must pass. Each raises its refusal, so there is no answer that a caller could ignore."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal

from pairwarden.budget import ledger, refusals
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import Limit
from pairwarden.budget.money import from_ledger_units
from pairwarden.budget.refusals import Budget, Price
from pairwarden.errors import PairwardenError


def check_service(limits: Iterable[Limit], skill_key: str, service_id: str) -> None:
    for limit in limits:
        if rule := limit.policy.rule_against(skill_key, service_id):
            raise refusals.service_ruled_out(limit, rule, skill_key, service_id)


def check_payee(limits: Iterable[Limit], address: str | None) -> None:
    """For a payment above 0. With a list set, a payee that is not known is refused too."""
    for limit in limits:
        if limit.allowed_payees and _comparable(address or "") not in map(_comparable, limit.allowed_payees):
            raise refusals.payee_ruled_out(limit, address)


def check_price(allowance: Allowance, amount: Decimal, currency: str) -> None:
    """What is free passes. Of the limits that waiting can free, the one that frees last refuses."""
    if not amount:
        return
    price = Price(amount, currency, allowance.most_for_agent)
    for rule in (_check_currency, _check_until, _check_per_transaction):
        for limit in allowance.limits:
            rule(allowance, limit, price)
    refused: list[PairwardenError] = []
    for budget in allowance.budgets():
        with _collected(refused):
            _check_budget(allowance, budget, price)
    for limit in allowance.limits:
        with _collected(refused):
            _check_purchases_per_hour(allowance, limit, price)
    if refused:
        raise max(refused, key=lambda refusal: refusal.details.get("resets_at", "never"))


def check_unknown_price(allowance: Allowance) -> None:
    """For a purchase that has no price yet: the limits must leave something."""
    try:
        check_price(allowance, from_ledger_units(1), "USD")
    except PairwardenError as refusal:
        del refusal.details["requested"]
        if refusal.details["rule"] != "currency":
            refusal.message = "The seller names its price later, and the limits leave nothing to spend."
        raise


def _check_currency(_: Allowance, limit: Limit, price: Price) -> None:
    if not limit.policy.in_dollars:
        raise refusals.other_currency(limit, price)


def _check_until(allowance: Allowance, limit: Limit, price: Price) -> None:
    if limit.until is not None and allowance.has_ended(limit):
        raise refusals.spending_ended(limit, limit.until, price)


def _check_per_transaction(allowance: Allowance, limit: Limit, price: Price) -> None:
    if (ceiling := limit.policy.per_transaction_limit) is not None and price.amount > ceiling:
        own = [limit, allowance.limits[0]] if limit.seller_id else [limit]
        raise refusals.too_expensive(limit, ceiling, price, allowance.remaining(own))


def _check_budget(allowance: Allowance, budget: Budget, price: Price) -> None:
    if price.amount <= budget.remaining:
        return
    if budget.limit.scope == ledger.OVERALL:
        raise refusals.overall_budget_short(price)
    raise refusals.budget_short(budget, price, allowance.has_room_at(budget, price.amount))


def _check_purchases_per_hour(allowance: Allowance, limit: Limit, price: Price) -> None:
    if allowance.hour_is_full(limit):
        raise refusals.too_many(limit, price, allowance.now, allowance.next_purchase_at(limit))


@contextmanager
def _collected(refused: list[PairwardenError]) -> Iterator[None]:
    try:
        yield
    except PairwardenError as refusal:
        refused.append(refusal)


def _comparable(address: str) -> str:
    """The capitals of an EVM address are only a checksum. Those of a Solana address are part of it."""
    return address.lower() if address[:2].lower() == "0x" else address
