"""What a change of its payment means for a purchase, whoever brings it: a worker, a scheduled check or the owner."""

from dataclasses import replace

from pairwarden.errors import Failure
from pairwarden.payments.payment import Payment
from pairwarden.purchases import errors, restored, transitions
from pairwarden.purchases.machine import Event
from pairwarden.purchases.next_action import Action, next_action
from pairwarden.purchases.purchase import Purchase
from pairwarden.store.transaction import Transaction


def follow(tx: Transaction, purchase: Purchase, payment: Payment) -> Purchase:
    after = transitions.with_payment(purchase, payment)
    if payment.status is not purchase.payment_status:
        action = next_action(after, None, tx.now)
        if action is Action.WRITE_OFF_RESTORED:
            return restored.write_off(tx, purchase, after)
        if action is Action.VOID:
            after = transitions.moved(after, Event.CLEAR, errors.moved_nothing(payment))
        elif action is Action.CONFIRM_LOSS:
            after = replace(after, failure=Failure.of(errors.paid_and_lost(payment.witness or "")))
        elif not after.finished:
            after = replace(after, resume_at=tx.now, rounds=0)
    return transitions.store(tx, purchase, after)
