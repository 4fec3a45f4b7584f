"""Changes a purchase's stage or its payment, in the caller's transaction: the ledger, the audit log and the records.

The moves are made in memory. `store` then writes the difference from the stored version, and the ledger follows it.
"""

from dataclasses import replace
from decimal import Decimal

from pairwarden.budget import approvals, ledger
from pairwarden.errors import Failure, PairwardenError
from pairwarden.payments import records as payment_records
from pairwarden.payments.payment import MethodName, Payment, Purpose
from pairwarden.payments.status import ImpossibleTransition, PaymentStatus
from pairwarden.payments.terms import Terms
from pairwarden.purchases import machine, records
from pairwarden.purchases.machine import UNCOMMITTED, Event, Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import audit, open_requests
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, new_id

_STEPS = {Stage.DELIVERED: "delivered", Stage.VOID: "closed", Stage.LOST: "closed"}


def moved(purchase: Purchase, event: Event, error: PairwardenError | None = None) -> Purchase:
    """In memory. `error` is what the caller is told from now on."""
    stage, payment = machine.after(purchase.stage, event), purchase.payment
    if stage in UNCOMMITTED and payment is not None and not payment.status.moved_nothing:
        raise ImpossibleTransition(f"a purchase whose payment is {payment.status} cannot {event}")
    if stage is Stage.OPEN:
        purchase = without_payment(purchase)
    elif purchase.stage is Stage.OPEN and payment is None and stage not in UNCOMMITTED:
        purchase = replace(purchase, amount=Decimal(0))  # a hold is only a ceiling, and never counts as spent
    purchase = replace(
        purchase, stage=stage, step=_STEPS.get(stage, purchase.step), failure=Failure.of(error) if error else None
    )
    return replace(purchase, resume_at=None) if purchase.finished else purchase


def with_payment(purchase: Purchase, payment: Payment) -> Purchase:
    """In memory: a new payment, or a later version of its last."""
    others = tuple(earlier for earlier in purchase.payments if earlier.id != payment.id)
    amount = purchase.amount if payment.amount_taken in (None, purchase.amount) else payment.amount
    return replace(purchase, payments=(*others, payment), amount=amount)


def without_payment(purchase: Purchase) -> Purchase:
    """In memory: it goes on without its last payment, which has moved nothing."""
    return with_payment(purchase, replace(purchase.payment, superseded=True)) if purchase.payment else purchase


def paid_elsewhere(purchase: Purchase, status: PaymentStatus, now: float) -> Payment:
    """In memory: a payment of what is held, which these records did not sign."""
    terms = Terms(amount=purchase.amount, currency=purchase.intent.currency)
    about = (Purpose.PURCHASE, purchase.id, len(purchase.payments) + 1, MethodName.BY_HAND, terms)
    return Payment(new_id("pay"), purchase.agent, *about, status, now)


def apply(
    tx: Transaction, purchase: Purchase, event: Event, error: PairwardenError | None = None, *, by: str = ""
) -> Purchase:
    return store(tx, purchase, moved(purchase, event, error), by=by)


def store(tx: Transaction, before: Purchase, after: Purchase, *, by: str = "") -> Purchase:
    """`by` says who freed the hold, where no payment has a witness. A payment that is new must have been added."""
    for was, now in zip(before.payments, after.payments, strict=False):
        if now is not was:
            payment_records.save(tx, was, now)
    _follow_in_ledger(tx, before, after, by)
    if before.stage is Stage.OPEN and after.came_to_nothing:
        approvals.give_back(tx, before.id)
    if after.finished and after.stage is not before.stage:
        if after.failure is None:
            audit.record(tx, after.agent, "purchase.done", after.id)
        else:
            audit.record(tx, after.agent, "purchase.failed", after.id, code=after.failure.code, charged=after.charged)
    if after.stage is not before.stage:
        _follow_in_requests(tx, before, after)
    if after.interrupted and not before.interrupted:
        records.add_keys(tx, after, after.intent.interrupted_key)
    return records.save(tx, before, after)


def _follow_in_requests(tx: Transaction, before: Purchase, after: Purchase) -> None:
    if after.finished and not after.has_answer:
        open_requests.close(tx, after.id)
    elif before.finished:  # it is tried again, or paid late
        open_requests.add(tx, after.agent, after.id, after.fingerprint)


def _follow_in_ledger(tx: Transaction, before: Purchase, after: Purchase, by: str) -> None:
    payment = after.payment
    by = (payment and payment.witness) or by

    def record(event: str, amount: Decimal, /, **figures: object) -> None:
        audit.record(tx, after.agent, event, after.id, **figures | {"amount": amount_text(amount)})

    shown = payment.as_dict() if payment else {}
    match before.money, after.money:
        case "held" | "presumed" | "released" | "none", "spent":
            if before.money in ("released", "none") or before.amount != after.amount:  # past any limit: it is gone
                ledger.release(tx, after.id)
                ledger.hold(tx, after.id, _scopes(after), after.amount)
            ledger.spend(tx, after.id)
            record("payment.spent", after.amount, **shown, confirmed_by=by)
        case "held" | "released", "presumed":
            if before.money == "released":
                ledger.hold(tx, after.id, _scopes(after), after.amount)
            ledger.spend(tx, after.id, at=min((payment and payment.expires_at) or tx.now, tx.now))
            record("payment.expired", after.amount, **shown)
        case "held", "released" | "none":
            ledger.release(tx, after.id)
            record("hold.released", before.amount, by=by)
        case "presumed", "released" | "none":
            ledger.unspend(tx, after.id)
            record("hold.released", before.amount, by=by)
        case "spent", "refunded" | "released":
            ledger.refund(tx, after.id)
            event = "payment.refunded" if after.money == "refunded" else "payment.reversed"
            record(event, before.amount, transaction=payment and payment.refund_transaction, confirmed_by=by)


def _scopes(purchase: Purchase) -> list[str]:
    agent, intent = purchase.agent, purchase.intent
    machines = [ledger.machine_scope(agent, intent.machine_id)] if intent.machine_id else []
    return [ledger.agent_scope(agent), ledger.seller_scope(agent, intent.seller_id), *machines]
