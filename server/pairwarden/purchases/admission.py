"""Decides whether a purchase may happen, and takes its hold. Each function is part of one transaction."""

from dataclasses import replace
from decimal import Decimal
from typing import Any, Protocol

from sqlalchemy import bindparam, func, select

from pairwarden import results
from pairwarden.budget import approvals, ledger, overall, rules
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import Limit, owner_limits
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.terms import Terms
from pairwarden.purchases import records, transitions
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import UNFINISHED, Event
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.settings.chains import canonical_chain
from pairwarden.store import audit, open_requests
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.schema import purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, quoted, without_none

MAX_UNFINISHED = 200

_COUNT_UNFINISHED = select(func.count()).where(
    purchases.c.state.in_(UNFINISHED), purchases.c.agent == bindparam("agent")
)


class SellerLimits(Protocol):
    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        """Any that apply besides the owner's. Raises if nothing more may be bought there."""


def all_limits(tx: Transaction, context: AgentContext, seller: SellerLimits, intent: Intent) -> list[Limit]:
    context.confirm_standing(tx)
    return owner_limits(context.name, context.settings, intent.seller_id) + seller.limits(tx, intent)


def check_lists(limits: list[Limit], intent: Intent) -> None:
    if intent.skill_key is not None:
        rules.check_service(limits, intent.skill_key, intent.seller_id)


def affordable_amount(allowance: Allowance, intent: Intent, price: Decimal | None) -> Decimal:
    """What to hold for the intent at this price, or the refusal. With no price yet nothing is held."""
    check_lists(allowance.limits, intent)
    if intent.payee is not None and price != 0:
        rules.check_payee(allowance.limits, intent.payee)
    if price is None:
        rules.check_unknown_price(allowance)
        return Decimal(0)
    if intent.max_price is not None and price > intent.max_price:
        figures = {"requested": amount_text(price), "limit": amount_text(intent.max_price)}
        message = f"This costs {figures['requested']} {intent.currency}, and max_price is {figures['limit']}."
        raise PairwardenError("MAX_PRICE_EXCEEDED", message, details={"rule": "max_price", **figures})
    rules.check_price(allowance, price, intent.currency)
    return price


def approval_reason(context: AgentContext, intent: Intent, price: Decimal | None) -> str | None:
    threshold = context.settings.limits.approval_above
    if price is not None and threshold is not None and price > threshold:
        costs = f"This costs {amount_text(price)} {intent.currency}"
        return f"{costs}, and purchases above {amount_text(threshold)} USD need the owner's approval."
    if intent.physical and context.settings.approvals.device_actions:
        return "This acts on a physical device, which needs the owner's approval each time."
    return None


def reserve(
    tx: Transaction,
    context: AgentContext,
    limits: list[Limit],
    purchase_id: str,
    intent: Intent,
    terms: Terms | None = None,
    held: Decimal = Decimal(0),
) -> Decimal:
    """Holds the price, if every limit and approval allows it. `terms` replace the intent's price and what is `held`."""
    amount = check(tx, context, limits, purchase_id, intent, terms)
    hold(tx, limits, purchase_id, amount, held)
    return amount


def check(
    tx: Transaction, context: AgentContext, limits: list[Limit], purchase_id: str, intent: Intent, terms: Terms | None
) -> Decimal:
    """The price, once the freeze, the limits and the disk allow it. It uses up the approval that it needs."""
    refuse_if_frozen(tx)
    allowance = Allowance(tx, limits, apart_from=purchase_id)
    if terms is not None:
        intent = replace(intent, price=terms.amount, payee=terms.pay_to, chain=terms.chain)
        if terms.amount and terms.credits is None:
            rules.check_payee(limits, terms.pay_to)
    amount = affordable_amount(allowance, intent, intent.price)
    if amount:
        results.refuse_if_full(tx, context)
    if reason := approval_reason(context, intent, intent.price):
        approvals.use(tx, context.name, approval_request(intent, reason), purchase_id)
    return amount


def hold(tx: Transaction, limits: list[Limit], purchase_id: str, amount: Decimal, held: Decimal) -> None:
    """For an amount that these limits have allowed, in the place of what is `held`."""
    if amount != held:
        if held:
            ledger.release(tx, purchase_id)
        ledger.hold(tx, purchase_id, (limit.scope for limit in limits), amount, is_checked=True)
        overall.keep_within(tx, limits, amount - held)


def admit(
    tx: Transaction,
    context: AgentContext,
    limits: list[Limit],
    purchase_id: str,
    intent: Intent,
    details: Details,
    unpaid: Purchase | None,
    *,
    acts: bool,
) -> Purchase:
    """A new purchase with that id, or else `unpaid` taken up again."""
    if tx.run(_COUNT_UNFINISHED, agent=context.name).scalar_one() >= MAX_UNFINISHED:
        message = f"{MAX_UNFINISHED} purchases are unfinished."
        raise PairwardenError("RATE_LIMITED", message, next_step="Wait for those in get_status to finish.")
    if unpaid is not None and not unpaid.declined:
        approvals.end(tx, purchase_id := unpaid.id)  # it was given for the try that is over
    amount = reserve(tx, context, limits, purchase_id, intent)
    audit.record(tx, context.name, "purchase.admitted", purchase_id, **_about(intent), held=amount_text(amount))
    details = details.taking_over(unpaid) if unpaid else details
    purchase = Purchase(
        purchase_id, context.name, intent, details, tx.now, tx.now, tx.now, amount=amount, resume_at=tx.now
    )
    if unpaid is None:
        purchase = _add(tx, transitions.moved(purchase, Event.COMMIT) if acts and not amount else purchase)
    elif unpaid.declined:  # its keys go on finding the owner's no, so only its order passes to the new purchase
        records.save(tx, unpaid, replace(unpaid, remote_id=None))
        purchase = _add(tx, replace(purchase, remote_id=unpaid.remote_id))
    else:
        payments = transitions.moved(unpaid, Event.REOPEN).payments
        reopened = replace(purchase, created_at=unpaid.created_at, remote_id=unpaid.remote_id, payments=payments)
        purchase = transitions.store(tx, unpaid, reopened)
    records.add_keys(tx, purchase, intent.key, intent.implied_key, intent.request_key, *intent.listing_keys)
    return purchase


def _add(tx: Transaction, purchase: Purchase) -> Purchase:
    open_requests.add(tx, purchase.agent, purchase.id, purchase.fingerprint)
    return records.add(tx, purchase)


def approval_request(intent: Intent, reason: str) -> approvals.Request:
    what = without_none({"name": quoted(intent.title, 100), **_about(intent), "input": intent.input})
    chain = intent.chain and canonical_chain(intent.chain)
    return approvals.Request(
        intent.fingerprint, "purchase", reason, what, intent.price or Decimal(0), intent.payee, chain
    )


def _about(intent: Intent) -> dict[str, Any]:
    return without_none({"machine_id": intent.machine_id, "seller_id": intent.seller_id, "operation": intent.operation})
