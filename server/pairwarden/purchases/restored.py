"""Purchases that were unfinished in a backup. The old copy may have paid for them since, so they sign nothing new.

A payment that the backup holds is sent again, since it can be cashed only once. Where there is none, or it turns out
to have moved nothing, the purchase is written off: it counts as perhaps paid, and a repeated call finds it.
"""

from dataclasses import replace

from pairwarden.payments import records as payment_records
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.purchases import errors, records, transitions
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store.transaction import Transaction


def mark_unfinished(tx: Transaction) -> list[Purchase]:
    """Gives those that had sent nothing, and are written off at once."""
    marked = [records.save(tx, each, replace(each, restored_at=tx.now)) for each in records.unfinished(tx)]
    return [write_off(tx, purchase) for purchase in marked if purchase.stage is Stage.OPEN]


def write_off(tx: Transaction, purchase: Purchase, unused: Purchase | None = None) -> Purchase:
    """`unused` is the purchase with its payment as the chain has just shown it. Its hold passes to the doubt."""
    after = transitions.without_payment(unused or purchase)
    for was, now in zip(purchase.payments, after.payments, strict=True):  # first, since only one payment may count
        payment_records.save(tx, was, now)
    if after.amount:
        signed = transitions.paid_elsewhere(after, PaymentStatus.SUBMITTED, tx.now)
        presumed = payment_records.add(tx, signed.moved(PaymentStatus.PRESUMED, Witness.CLOCK))
        after = transitions.with_payment(after, presumed)
    after = after if after.committed else transitions.moved(after, Event.COMMIT)
    return transitions.store(tx, purchase, transitions.moved(after, Event.GIVE_UP, errors.overtaken(purchase)))
