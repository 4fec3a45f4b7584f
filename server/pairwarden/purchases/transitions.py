"""Carries out a transition of the machine: the ledger, the audit log and the record, in the caller's transaction."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from pairwarden.budget import approvals, ledger
from pairwarden.errors import PairwardenError
from pairwarden.purchases import machine, records
from pairwarden.purchases.machine import Event, Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, quoted

_STEPS = {Stage.DELIVERED: "delivered", Stage.VOID: "closed", Stage.LOST: "closed", Stage.REPAID: "closed"}


def apply(
    tx: Transaction,
    purchase: Purchase,
    event: Event,
    *,
    by: str = "",
    transaction: str | None = None,
    error: PairwardenError | None = None,
    **changes: Any,
) -> Purchase:
    """`by` says on whose word money is counted or freed. `error` is what the caller is told from now on."""
    changes["stage"] = stage = machine.after(purchase.stage, event)
    if machine.turns_free(purchase.stage, event):
        changes |= {"amount": Decimal(0), "terms": None}
    if stage in _STEPS:
        changes["step"] = _STEPS[stage]
    if transaction and purchase.terms:
        field = "refund_transaction" if event is Event.REFUND else "transaction"
        changes["terms"] = purchase.terms.changed(**{field: quoted(transaction, 200)})
    moved = replace(purchase, **changes)
    _move_money(tx, purchase, moved, by)
    if purchase.stage is Stage.OPEN and moved.came_to_nothing:
        approvals.give_back(tx, purchase.id)
    if error is not None:
        error.charged = moved.charged
    changes["error"] = error and error.as_dict()
    if moved.finished and not (event is Event.REFUND and purchase.finished):
        changes |= _ending(tx, moved, error)
    purchase = records.change(tx, purchase, **changes | ({"resume_at": None} if moved.finished else {}))
    if purchase.interrupted:
        records.give_names(tx, purchase, purchase.intent.name_when_interrupted)
    return purchase


def _ending(tx: Transaction, purchase: Purchase, error: PairwardenError | None) -> dict[str, Any]:
    if error is None:
        audit.record(tx, purchase.agent, "purchase.done", purchase.id)
        return {}
    audit.record(tx, purchase.agent, "purchase.failed", purchase.id, code=error.code, charged=error.charged)
    return {"collected": not purchase.committed}  # or nothing is left for a later call to pick up


def _move_money(tx: Transaction, before: Purchase, after: Purchase, by: str) -> None:
    def record(event: str, **figures: Any) -> None:
        audit.record(tx, before.agent, event, before.id, **figures | {"amount": amount_text(before.amount)})

    terms = after.terms.as_dict() if after.terms else {}
    match before.money, after.money:
        case "held" | "presumed" | "released", "spent":
            ledger.spend(tx, before.id)
            record("payment.spent", **terms, confirmed_by=by)
        case "held", "presumed":
            ledger.spend(tx, before.id, at=min(before.payment_expires_at or tx.now, tx.now))
            record("payment.expired", **terms)
        case "held", "released" | "none":
            ledger.release(tx, before.id)
            record("hold.released", by=by)
        case "presumed", "released" | "none":
            ledger.unspend(tx, before.id)
            record("hold.released", by=by)
        case "spent", "refunded":
            ledger.refund(tx, before.id)
            record("payment.refunded", transaction=after.terms and after.terms.refund_transaction, confirmed_by=by)
