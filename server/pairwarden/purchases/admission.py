"""Decides whether a purchase may happen, and takes its hold. Each function is part of one transaction."""

from decimal import Decimal
from typing import Any

from sqlalchemy import bindparam, func, select

from pairwarden.budget import approvals, ledger
from pairwarden.budget.limits import Allowance, Limit
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.purchases import records
from pairwarden.purchases.records import CLOSED, FIRST_STEP, UNFINISHED, Intent, Purchase
from pairwarden.store import audit
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.schema import purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, new_id, quoted, without_none

MAX_UNFINISHED = 200
REOPEN_SECONDS = 24 * 3600

_COUNT_UNFINISHED = select(func.count()).where(
    purchases.c.state.in_(UNFINISHED), purchases.c.agent == bindparam("agent")
)


def find_same(tx: Transaction, agent: str, intent: Intent) -> Purchase | None:
    """The earlier purchase that this call repeats, if any."""
    earlier = records.named(tx, agent, intent.name) if intent.name else None
    if earlier is not None and not earlier.came_to_nothing:
        if earlier.fingerprint != intent.fingerprint:
            raise PairwardenError("IDEMPOTENCY_CONFLICT", details={"purchase_id": earlier.id})
        return earlier
    return records.uncollected(tx, agent, intent) if intent.idempotency_key is None else None


def affordable_amount(allowance: Allowance, intent: Intent, price: Decimal | None) -> Decimal:
    """What to hold for the intent at this price, or the refusal. With no price yet: the most it could be."""
    if intent.skill_key is not None:
        allowance.check_service(intent.skill_key, intent.seller_id)
    if price is None:
        if allowance.most == 0:
            allowance.refuse_any_price()
        price = allowance.most if intent.max_price is None else min(intent.max_price, allowance.most)
    elif intent.max_price is not None and price > intent.max_price:
        figures = {"requested": amount_text(price), "limit": amount_text(intent.max_price)}
        message = f"This costs {figures['requested']} {intent.currency}, and max_price is {figures['limit']}."
        raise PairwardenError("MAX_PRICE_EXCEEDED", message, details={"rule": "max_price", **figures})
    allowance.check_price(price, intent.currency)
    return price


def approval_reason(context: AgentContext, intent: Intent, price: Decimal | None) -> str | None:
    threshold = context.settings.limits.approval_above
    if price is not None and threshold is not None and price > threshold:
        costs = f"This costs {amount_text(price)} {intent.currency}"
        return f"{costs}, and the owner approves anything above {amount_text(threshold)} USD."
    if intent.physical and context.settings.approvals.device_actions:
        return "This acts on a physical device, which the owner approves each time."
    return None


def reserve(
    tx: Transaction,
    context: AgentContext,
    limits: list[Limit],
    purchase_id: str,
    intent: Intent,
    price: Decimal | None,
) -> Decimal:
    """Replaces the purchase's hold with one for this price, if every limit and approval allows it."""
    refuse_if_frozen(tx)
    ledger.release(tx, purchase_id)
    amount = affordable_amount(Allowance(tx, limits), intent, price)
    if reason := approval_reason(context, intent, price):
        request = approvals.Request(intent.fingerprint, "purchase", reason, _what(intent), price or Decimal(0))
        approvals.use(tx, context.name, request, purchase_id)
    ledger.hold(tx, purchase_id, (limit.scope for limit in limits), amount)
    return amount


def admit(tx: Transaction, context: AgentContext, limits: list[Limit], intent: Intent) -> Purchase:
    if tx.run(_COUNT_UNFINISHED, agent=context.name).scalar_one() >= MAX_UNFINISHED:
        message = f"{MAX_UNFINISHED} purchases are unfinished."
        raise PairwardenError("RATE_LIMITED", message, next_step="Wait for those in get_status to finish.")
    reopened = _reopenable(tx, context.name, intent)
    purchase_id = reopened.id if reopened else new_id("buy")
    amount = reserve(tx, context, limits, purchase_id, intent, intent.price)
    fresh: dict[str, Any] = {
        "intent": intent,
        "state": "running",
        "amount": amount,
        "money": "held" if amount else "none",
        "error": None,
        "collected": False,
        "rounds": 0,
        "resume_at": tx.now,
        "asked_at": tx.now,
    }
    audit.record(tx, context.name, "purchase.admitted", purchase_id, **_about(intent), held=amount_text(amount))
    if reopened:
        records.give_name(tx, reopened, intent.name)
        progress = {key: value for key, value in reopened.progress.items() if key != "quote"}  # it has a new one
        return records.change(tx, reopened, progress=progress, **fresh)
    purchase = Purchase(
        id=purchase_id,
        agent=context.name,
        kind=intent.kind,
        fingerprint=intent.fingerprint,
        step=FIRST_STEP,
        progress={},
        remote_id=None,
        committed=False,
        sealed_payment=None,
        outcome=None,
        created_at=tx.now,
        updated_at=tx.now,
        **fresh,
    )
    records.give_name(tx, purchase, intent.name)
    return records.add(tx, purchase)


def _reopenable(tx: Transaction, agent: str, intent: Intent) -> Purchase | None:
    """An order cannot be cancelled, so trying again goes on with the unpaid one instead of adding another."""
    if intent.quote_id is None:
        return None
    for name in filter(None, (intent.name, intent.name_when_interrupted)):
        earlier = records.named(tx, agent, name)
        if earlier is None or not earlier.came_to_nothing or earlier.step == CLOSED:
            continue
        was = earlier.intent
        if (was.fingerprint, was.idempotency_key) != (intent.fingerprint, intent.idempotency_key):
            continue
        # Under another quote, only an order that nothing was wrong with: its terms may be what failed.
        still_good = earlier.interrupted and was.price == intent.price and tx.now < earlier.created_at + REOPEN_SECONDS
        if was.quote_id == intent.quote_id or still_good:
            return earlier
    return None


def _about(intent: Intent) -> dict[str, Any]:
    return without_none({"machine_id": intent.machine_id, "seller_id": intent.seller_id, "operation": intent.operation})


def _what(intent: Intent) -> dict[str, Any]:
    return without_none({"name": quoted(intent.title, 100), **_about(intent), "input": intent.input})
