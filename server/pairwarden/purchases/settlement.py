"""The owner's word on a purchase. Each function is part of one transaction."""

from pairwarden.budget import ledger
from pairwarden.errors import PairwardenError
from pairwarden.payments.nonces import free_nonce
from pairwarden.purchases import machine, records, transitions
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import time_text


def refund(tx: Transaction, purchase: Purchase, by: str, transaction: str | None = None) -> Purchase:
    """`by` is the chain or the owner. A seller's word frees no budget."""
    if purchase.money != "spent":
        message = f"Nothing can be refunded for {purchase.id}: its money is {purchase.money}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows what was spent.")
    error = purchase.problem() if purchase.finished else None
    if purchase.outcome is None and error is None:
        error = PairwardenError("PURCHASE_ABANDONED", "This was refunded before it finished.")
    return transitions.apply(tx, purchase, Event.REFUND, by=by, transaction=transaction, error=error)


def resolve(tx: Transaction, purchase: Purchase, *, paid: bool) -> Purchase:
    """Ends a purchase that could not finish by itself."""
    if not machine.owner_may_resolve(purchase.stage):
        message = f"{purchase.id} is already {purchase.state}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows the unfinished ones.")
    if not paid:
        _require_possibly_unpaid(tx, purchase)
    audit.record(tx, purchase.agent, "purchase.resolved", purchase.id, paid=paid, by="owner")
    if purchase.stage is Stage.DELIVERED:
        return transitions.apply(tx, purchase, Event.FINISH)
    free_nonce(tx, purchase.id)
    if not paid:
        error = PairwardenError("PURCHASE_ABANDONED", "The owner confirmed that this did not go through.")
        return transitions.apply(tx, purchase, Event.CLEAR, by="owner", error=error)
    if purchase.stage is Stage.OPEN:
        purchase = transitions.apply(tx, purchase, Event.ASK_OWNER)  # we signed nothing, so it was paid by hand
    error = PairwardenError("RESULT_LOST", "The owner confirmed that this went through. Its result never came.")
    return transitions.apply(tx, purchase, Event.GIVE_UP, by="owner", error=error)


def accept_reference(tx: Transaction, purchase: Purchase, reference: str) -> Purchase:
    """The owner has paid by hand. The seller's steps go on from `terms.transaction`."""
    if not machine.owner_may_give_reference(purchase.stage):
        message = f"{purchase.id} is not waiting for a payment: it is {purchase.state}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden orders` shows the waiting ones.")
    if purchase.stage is Stage.UNPAID:  # past any limit: that money is gone already
        ledger.hold(tx, purchase.id, _scopes(purchase), purchase.amount)
    again = {"rounds": 0, "resume_at": tx.now, "collected": False}
    purchase = transitions.apply(tx, purchase, Event.CONFIRM, by="owner", transaction=reference, error=None, **again)
    audit.record(tx, purchase.agent, "payment.reference", purchase.id, reference=reference)
    return purchase


def drop_uncommitted(tx: Transaction, why: str) -> list[Purchase]:
    """Ends every purchase that has sent nothing, so that no server takes it up unasked."""
    return [
        transitions.apply(tx, purchase, Event.CLEAR, by="owner", error=PairwardenError("PURCHASE_ABANDONED", why))
        for purchase in records.unfinished(tx)
        if purchase.stage is Stage.OPEN
    ]


def _scopes(purchase: Purchase) -> list[str]:
    agent, intent = purchase.agent, purchase.intent
    machines = [ledger.machine_scope(agent, intent.machine_id)] if intent.machine_id else []
    return [ledger.agent_scope(agent), ledger.seller_scope(agent, intent.seller_id), *machines]


def _require_possibly_unpaid(tx: Transaction, purchase: Purchase) -> None:
    if purchase.money == "spent":
        next_step = f"Resolve it as paid. If the money came back, run `pairwarden orders refund {purchase.id}`."
        raise PairwardenError("INVALID_ARGUMENTS", f"{purchase.id} is known to be paid.", next_step=next_step)
    if purchase.stage is Stage.SIGNED and tx.now < (expiry := purchase.payment_expires_at or 0):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"The seller can still cash the signed payment for {purchase.id}, until {time_text(expiry)}.",
            next_step="Resolve it after that time, once the wallet's history shows whether it was cashed.",
            retry="later",
            details={"valid_until": time_text(expiry)},
        )
