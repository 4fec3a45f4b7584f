"""The owner's word on a purchase. Each function is part of one transaction."""

from dataclasses import replace

from pairwarden.errors import Failure, PairwardenError
from pairwarden.payments import cancellation, manual_resolution
from pairwarden.payments import records as payment_records
from pairwarden.payments.status import PaymentStatus, StatusCheck, Witness
from pairwarden.purchases import errors, transitions
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.next_action import is_written_off
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted


def may_resolve(purchase: Purchase) -> bool:
    return not purchase.finished or purchase.has_unresolved_payment


def refund(tx: Transaction, purchase: Purchase, witness: Witness, transaction: str | None = None) -> Purchase:
    """On the word of the chain or the owner. A seller's frees no budget."""
    if (payment := purchase.payment) is None or payment.status is not PaymentStatus.SETTLED or not purchase.costs:
        message = f"Nothing can be refunded for {purchase.id}: its money is {purchase.money}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows what was spent.")
    after = transitions.with_payment(purchase, payment.moved(PaymentStatus.REFUNDED, witness, transaction))
    if after.stage is Stage.DELIVERED:
        after = transitions.moved(after, Event.FINISH)
    elif not after.finished:
        error = PairwardenError("PURCHASE_ABANDONED", "This was refunded before it finished.")
        after = transitions.moved(after, Event.GIVE_UP, error)
    return transitions.store(tx, purchase, after)


def resolve(tx: Transaction, purchase: Purchase, check: StatusCheck, *, paid: bool) -> Purchase:
    """Ends a purchase that could not finish by itself, or the doubt about its payment. `check` is the chain's word."""
    if not may_resolve(purchase):
        message = f"{purchase.id} is already {purchase.state}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows the unfinished ones.")
    if purchase.payment_status is PaymentStatus.REQUESTED and not paid:
        return decline(tx, purchase)
    after = _as_paid(tx, purchase, check) if paid else _as_unpaid(tx, purchase, check)
    audit.record(tx, purchase.agent, "purchase.resolved", purchase.id, paid=paid, by="owner")
    if after.stage is Stage.DELIVERED:
        after = transitions.moved(after, Event.FINISH)
    elif not paid and (is_written_off(after) or not after.finished):
        error = PairwardenError("PURCHASE_ABANDONED", "The owner confirmed that this did not go through.")
        after = transitions.moved(after, Event.CLEAR, error)
    elif is_written_off(after):
        after = replace(after, failure=Failure.of(errors.paid_and_lost(Witness.OWNER)))
    elif not after.finished:
        after = after if after.committed else transitions.moved(after, Event.COMMIT)
        after = transitions.moved(after, Event.GIVE_UP, errors.paid_and_lost(Witness.OWNER))
    return transitions.store(tx, purchase, after, by="owner")


def decline(tx: Transaction, purchase: Purchase) -> Purchase:
    """Ends a purchase that waits for a payment by hand. Any other stays as it is."""
    if (request := purchase.payment) is None or request.status is not PaymentStatus.REQUESTED:
        return purchase
    audit.record(tx, purchase.agent, "purchase.resolved", purchase.id, paid=False, by="owner")
    after = transitions.with_payment(purchase, request.moved(PaymentStatus.CANCELLED, Witness.OWNER))
    return transitions.store(tx, purchase, transitions.moved(after, Event.DROP, errors.declined()))


def accept_reference(tx: Transaction, purchase: Purchase, reference: str, payer: str | None = None) -> Purchase:
    """The owner has paid by hand, perhaps late, or corrects the reference. The seller's steps go on from it."""
    asked = purchase.lapsed_request or purchase.payment
    is_corrected = purchase.state == "waiting" and purchase.payment_status is PaymentStatus.SETTLED
    if asked is None or not (purchase.lapsed_request or is_corrected or asked.status is PaymentStatus.REQUESTED):
        message = f"{purchase.id} is not waiting for a payment: it is {purchase.state}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows the waiting ones.")
    payment = asked if is_corrected else asked.moved(PaymentStatus.SETTLED, Witness.OWNER)
    payment = replace(payment, transaction=quoted(reference, 200), payer=payer or payment.payer, superseded=False)
    after = transitions.with_payment(purchase, payment)
    after = after if after.committed else transitions.moved(after, Event.COMMIT)
    after = transitions.store(tx, purchase, replace(after, failure=None, rounds=0, resume_at=tx.now))
    audit.record(tx, purchase.agent, "payment.reference", purchase.id, reference=reference)
    return after


def _as_paid(tx: Transaction, purchase: Purchase, check: StatusCheck) -> Purchase:
    payment = purchase.payment
    if payment is None and purchase.stage is Stage.OPEN and purchase.amount:  # we signed nothing, so it was by hand
        asked = transitions.paid_elsewhere(purchase, PaymentStatus.REQUESTED, tx.now)
        payment = payment_records.add(tx, asked.moved(PaymentStatus.SETTLED, Witness.OWNER))
    elif payment is not None and payment.status is PaymentStatus.REQUESTED:
        payment = payment.moved(PaymentStatus.SETTLED, Witness.OWNER)
    elif payment is not None and payment.status.is_unresolved:
        payment = manual_resolution.as_paid(payment, check, tx.now)
    return purchase if payment is None else transitions.with_payment(purchase, payment)


def _as_unpaid(tx: Transaction, purchase: Purchase, check: StatusCheck) -> Purchase:
    if (payment := purchase.payment) is None:
        return purchase
    if payment.status is PaymentStatus.SETTLED:
        next_step = f"Resolve it as paid. If the money came back, run `pairwarden orders refund {purchase.id}`."
        raise PairwardenError("INVALID_ARGUMENTS", f"{purchase.id} is known to be paid.", next_step=next_step)
    payment = manual_resolution.as_unpaid(cancellation.end_if_never_sent(tx, payment), check, tx.now)
    return transitions.with_payment(purchase, payment)
