"""Cancelling a transfer. One that may have reached a node is ended only by another transaction with its nonce."""

from dataclasses import replace
from decimal import Decimal

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import records, sealing, sender
from pairwarden.payments.method import SignedTransfer
from pairwarden.payments.payment import Payment, Purpose
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.payments.terms import Terms
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id


def end_if_never_sent(tx: Transaction, payment: Payment) -> Payment:
    """Its bytes never left, so it needs no proof, and the next transfer takes its nonce."""
    if not payment.method.is_transfer or not payment.status.is_unresolved:
        return payment
    if records.get_locked(tx, payment).broadcasts:
        return payment
    ended = PaymentStatus.CANCELLED if payment.status is PaymentStatus.SUBMITTED else PaymentStatus.EXPIRED
    return replace(payment.moved(ended, Witness.OWNER), nonce=None, sealed=None)


async def begin(context: AgentContext, payment: Payment, by: str) -> Payment | None:
    """The cancellation to send: a payment of zero with the same nonce. None for a transfer that can only expire.

    Either way the transfer itself is no longer sent unasked.
    """
    earlier = await context.store.read(lambda tx: records.of_subject(tx, payment.id))
    last = await sealing.unseal(context, earlier[-1] if earlier else payment)
    assert isinstance(last, SignedTransfer)
    if (signed := await last.sign_cancellation(context)) is None:
        await context.store.write(lambda tx: records.save(tx, payment, replace(payment, send_until=None)))
        return earlier[-1] if earlier else None
    terms = Terms(amount=Decimal(0), currency=payment.terms.currency, chain=payment.terms.chain, payee=signed.payer)
    about = (Purpose.CANCELLATION, payment.id, len(earlier) + 1, payment.method, terms, PaymentStatus.SUBMITTED)
    cancellation = await sender.sealed_into(
        context, Payment(new_id("pay"), payment.agent, *about, context.clock()), signed
    )

    def store(tx: Transaction) -> Payment:
        latest = records.get_locked(tx, payment)
        if len(records.of_subject(tx, payment.id)) != len(earlier):
            message = "Another command has just cancelled this transfer."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Run the command again to follow it.")
        check_at = None if latest.check_at is None else tx.now
        records.save(tx, latest, replace(latest, replaced_by=cancellation.transaction, check_at=check_at, checks=0))
        audit.record(
            tx, payment.agent, "payment.cancelling", payment.subject, by=by, transaction=cancellation.transaction
        )
        return records.add(tx, replace(cancellation, replaced_by=payment.transaction))

    return await context.store.write(store)
