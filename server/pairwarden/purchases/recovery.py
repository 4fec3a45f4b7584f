"""The actions that end a purchase or put it off. Each is one write."""

from dataclasses import replace

from pairwarden.errors import Failure, PairwardenError
from pairwarden.payments.payment import LAST_TRY_SECONDS, LONGEST_PAUSE, MAX_PAUSES, pause_after
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.purchases import errors, records, restored, transitions
from pairwarden.purchases.machine import OWNER_PAYS_WITHIN_SECONDS, Event
from pairwarden.purchases.next_action import Action
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction


def carry_out(tx: Transaction, purchase: Purchase, action: Action, error: PairwardenError | None) -> Purchase:
    payment = purchase.payment
    match action:
        case Action.FINISH:
            return transitions.apply(tx, purchase, Event.FINISH)
        case Action.DROP:
            return transitions.apply(tx, purchase, Event.DROP, error, by="failure")
        case Action.ABANDON:
            error = PairwardenError("PURCHASE_ABANDONED", "This was interrupted before paying, too long ago to go on.")
            return transitions.apply(tx, purchase, Event.DROP, error, by="failure")
        case Action.STOP_WAITING if payment:
            lapsed = transitions.with_payment(purchase, payment.moved(PaymentStatus.EXPIRED, Witness.CLOCK))
            dropped = transitions.moved(lapsed, Event.DROP, errors.not_paid_in_time(purchase))
            return transitions.store(tx, purchase, dropped)
        case Action.VOID if payment:
            return transitions.apply(tx, purchase, Event.CLEAR, errors.moved_nothing(payment))
        case Action.WRITE_OFF if payment and error:
            return transitions.apply(tx, purchase, Event.GIVE_UP, errors.expired(purchase, payment, error))
        case Action.WRITE_OFF_RESTORED:
            return restored.write_off(tx, purchase)
        case Action.WAIT_FOR_OWNER:
            return _report(tx, purchase, replace(purchase, resume_at=_when_request_ends(tx, purchase)), error)
        case Action.REPORT if error:
            return _report(tx, purchase, _postponed(tx, purchase), errors.doubt(purchase, error))
        case Action.POSTPONE:
            return records.save(tx, purchase, _postponed(tx, purchase))
    raise AssertionError(f"{action} is no way to end a turn at {purchase.id}")


def _when_request_ends(tx: Transaction, purchase: Purchase) -> float | None:
    if purchase.payment_status is not PaymentStatus.REQUESTED:
        return None
    return min(purchase.asked_at + OWNER_PAYS_WITHIN_SECONDS + 1, tx.now + LONGEST_PAUSE)


def _last_try(tx: Transaction, purchase: Purchase) -> float | None:
    """However long the pauses have grown, one try comes while the signature can still buy the result."""
    if (payment := purchase.payment) is None or payment.expires_at is None or not payment.status.is_unresolved:
        return None
    return last if (last := payment.expires_at - LAST_TRY_SECONDS) > tx.now else None


def _postponed(tx: Transaction, purchase: Purchase) -> Purchase:
    """After about a day it is taken up again only when its call is repeated, or its payment changes."""
    retry_at = tx.now + pause_after(purchase.rounds) if purchase.rounds < MAX_PAUSES else None
    times = [time for time in (retry_at, _when_request_ends(tx, purchase), _last_try(tx, purchase)) if time is not None]
    return replace(purchase, rounds=min(purchase.rounds + 1, MAX_PAUSES), resume_at=min(times, default=None))


def _report(tx: Transaction, before: Purchase, after: Purchase, error: PairwardenError | None) -> Purchase:
    if error is not None:
        after = replace(after, failure=Failure.of(error))
        if before.failure is None or before.failure.message != error.message:
            audit.record(tx, after.agent, f"purchase.{after.state}", after.id, code=error.code, charged=after.charged)
    return records.save(tx, before, after)
