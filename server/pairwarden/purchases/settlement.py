"""What happens to a purchase's money. Each function is part of one transaction."""

from typing import Any

from pairwarden.budget import approvals, ledger
from pairwarden.errors import PairwardenError
from pairwarden.payments.transfer import free_nonce
from pairwarden.purchases import records
from pairwarden.purchases.records import CLOSED, Purchase
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, quoted, time_text


def spend(tx: Transaction, purchase: Purchase, by: str, transaction: str | None = None) -> Purchase:
    if purchase.money != "held":
        return purchase
    ledger.spend(tx, purchase.id)
    terms = purchase.progress.get("terms", {}) | ({"transaction": quoted(transaction, 130)} if transaction else {})
    figures = {**terms, "amount": amount_text(purchase.amount), "confirmed_by": by}
    audit.record(tx, purchase.agent, "payment.spent", purchase.id, **figures)
    return records.change(tx, purchase, money="spent", progress=purchase.progress | {"terms": terms})


def release(tx: Transaction, purchase: Purchase, by: str) -> Purchase:
    """Only when it is certain that nothing was paid or done: the same call may then buy afresh."""
    if not purchase.committed:
        approvals.give_back(tx, purchase.id)
    if purchase.money == "held":
        ledger.release(tx, purchase.id)
        audit.record(tx, purchase.agent, "hold.released", purchase.id, amount=amount_text(purchase.amount), by=by)
    return records.change(
        tx, purchase, committed=False, money="released" if purchase.money == "held" else purchase.money
    )


def refund(tx: Transaction, purchase: Purchase, by: str, transaction: str | None = None) -> Purchase:
    """`by` is the chain or the owner. A seller's word frees no budget."""
    if purchase.money != "spent":
        message = f"Nothing can be refunded for {purchase.id}: its money is {purchase.money}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows what was spent.")
    ledger.refund(tx, purchase.id)
    figures = {"amount": amount_text(purchase.amount), "transaction": transaction, "confirmed_by": by}
    audit.record(tx, purchase.agent, "payment.refunded", purchase.id, **figures)
    return records.change(tx, purchase, money="refunded")


def fail(tx: Transaction, purchase: Purchase, error: PairwardenError, *, closed: bool) -> Purchase:
    """Ends it, after its money has been settled one way or the other."""
    error.charged = purchase.charged
    audit.record(tx, purchase.agent, "purchase.failed", purchase.id, code=error.code, charged=error.charged)
    changes: dict[str, Any] = {"step": CLOSED} if closed else {}
    purchase = records.change(
        tx,
        purchase,
        state="failed",
        error=error.as_dict(),
        resume_at=None,
        collected=not purchase.committed,  # nothing is left for a later call to pick up
        **changes,
    )
    if purchase.interrupted:
        records.give_name(tx, purchase, purchase.intent.name_when_interrupted)
    return purchase


def finish(tx: Transaction, purchase: Purchase) -> Purchase:
    audit.record(tx, purchase.agent, "purchase.done", purchase.id)
    return records.change(tx, purchase, state="done", error=None, resume_at=None)


def resolve(tx: Transaction, purchase: Purchase, *, paid: bool) -> Purchase:
    """The owner's word on a purchase that could not finish by itself."""
    if purchase.finished:
        message = f"{purchase.id} is already {purchase.state}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows the unfinished ones.")
    if purchase.money == "spent" and not paid:
        message = f"{purchase.id} is known to be paid."
        next_step = f"Resolve it as paid. If the money came back, run `pairwarden orders refund {purchase.id}`."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step)
    if not paid and tx.now < purchase.progress.get("valid_before", 0):
        until = time_text(purchase.progress["valid_before"])
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"The seller can still cash the signed payment for {purchase.id}, until {until}.",
            next_step="Resolve it after that time, once the wallet's history shows whether it was cashed.",
            retry="later",
            details={"valid_until": until},
        )
    audit.record(tx, purchase.agent, "purchase.resolved", purchase.id, paid=paid, by="owner")
    if purchase.outcome is not None:
        return finish(tx, purchase)  # only its closing step was left
    free_nonce(tx, purchase.id)
    if paid:
        purchase = spend(tx, records.change(tx, purchase, committed=True), "owner")
        error = PairwardenError("RESULT_LOST", "The owner confirmed that this went through. Its result never came.")
    else:
        purchase = release(tx, purchase, "owner")
        error = PairwardenError("PURCHASE_ABANDONED", "The owner confirmed that this did not go through.")
    return fail(tx, purchase, error, closed=True)


def accept_reference(tx: Transaction, purchase: Purchase, reference: str) -> Purchase:
    """The owner has paid by hand. The seller's steps go on from `progress["reference"]`."""
    if purchase.state != "waiting":
        message = f"{purchase.id} is not waiting for a payment: it is {purchase.state}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows the waiting ones.")
    purchase = spend(tx, purchase, "owner")
    audit.record(tx, purchase.agent, "payment.reference", purchase.id, reference=reference)
    terms = purchase.progress.get("terms", {}) | {"transaction": reference}
    progress = purchase.progress | {"reference": reference, "terms": terms}
    return records.change(tx, purchase, state="running", progress=progress, error=None, rounds=0, resume_at=tx.now)
