"""Purchases of every kind, from our own records."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import select, tuple_

from pairwarden.errors import PairwardenError
from pairwarden.market.orders.details import OrderDetails, in_escrow
from pairwarden.owner.agents import chosen_names
from pairwarden.payments.payment import Payment
from pairwarden.purchases import records
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.store import audit
from pairwarden.store.audit import Entry
from pairwarden.store.schema import purchases as table
from pairwarden.store.transaction import Transaction
from pairwarden.text import without_none

MAX_TIMELINE = 200


@dataclass(frozen=True)
class Page:
    purchases: list[Purchase]
    older: str | None  # pass it as `before` for the next page


@dataclass(frozen=True)
class Story:
    purchase: Purchase
    timeline: list[Entry]  # oldest first, with the approvals that it used

    def as_dict(self) -> dict[str, Any]:
        return {
            **summary(self.purchase),
            "input": self.purchase.intent.input,
            "terms": self.purchase.payment and self.purchase.payment.as_dict(),
            "payments": [payment_summary(payment) for payment in self.purchase.payments],
            "outcome": self.purchase.outcome and self.purchase.outcome.shown(),
            "timeline": [vars(entry) for entry in self.timeline],
        }


async def purchases(
    runtime: Runtime,
    agent: str | None = None,
    *,
    limit: int = 20,
    before: str | None = None,
    unfinished: bool = False,
) -> Page:
    """Newest first."""
    await chosen_names(runtime, agent)

    def read(tx: Transaction) -> Page:
        query = select(table.c.id).order_by(table.c.created_at.desc(), table.c.id.desc()).limit(limit + 1)
        if agent is not None:
            query = query.where(table.c.agent == agent)
        if unfinished:
            query = query.where(records.IS_UNFINISHED)
        if before is not None:
            last = _find(tx, before)
            query = query.where(tuple_(table.c.created_at, table.c.id) < (last.created_at, last.id))
        ids = tx.run(query).scalars().all()
        return Page([records.get(tx, found) for found in ids[:limit]], ids[limit - 1] if len(ids) > limit else None)

    return await runtime.store.read(read)


async def find(runtime: Runtime, handle: str) -> Purchase:
    """By our id, or by the market's order id."""
    return await runtime.store.read(lambda tx: _find(tx, handle))


async def story(runtime: Runtime, handle: str) -> Story:
    def read(tx: Transaction) -> Story:
        purchase = _find(tx, handle)
        # A refusal only repeats an event to the agent, once for each time that it asks.
        entries = audit.newest_entries(tx, MAX_TIMELINE, subject=purchase.id, except_event="refusal")
        for approval_id in {entry.details["approval_id"] for entry in entries if entry.event == "approval.used"}:
            entries += audit.newest_entries(tx, MAX_TIMELINE, subject=approval_id, except_event="refusal")
        return Story(purchase, sorted(entries, key=lambda entry: entry.seq))

    return await runtime.store.read(read)


def summary(purchase: Purchase) -> dict[str, Any]:
    return {"agent": purchase.agent, **purchase.summary()}


def payment_summary(payment: Payment) -> dict[str, Any]:
    about = {"status": payment.status, "witness": payment.witness, "payer": payment.payer, "problem": payment.problem}
    return without_none(about) | payment.as_dict()


def order_status(purchase: Purchase) -> str | None:
    """What became of a delivered order at the market: delivered, confirmed, disputed or cancelled."""
    if purchase.remote_id is None or purchase.intent.machine_id is None or purchase.outcome is None:
        return None
    return OrderDetails.of(purchase).status


def refund_promised(purchase: Purchase) -> bool:
    return isinstance(purchase.details, OrderDetails) and purchase.details.payment_status == "refunded"


def can_release(purchase: Purchase) -> bool:
    still_there = in_escrow(purchase) and purchase.money == "spent" and not refund_promised(purchase)
    return still_there and order_status(purchase) in ("delivered", "disputed")


def _find(tx: Transaction, handle: str) -> Purchase:
    if not handle.isprintable():
        handle = ""  # no id has such characters, and a database may refuse to compare them
    ids = (
        tx.run(select(table.c.id).where(table.c.id == handle)).scalars().all()
        or tx.run(select(table.c.id).where(table.c.remote_id == handle).limit(2)).scalars().all()
    )
    if len(ids) > 1:
        next_step = "Use the id that starts with buy_, which `pairwarden orders` shows."
        raise PairwardenError("INVALID_ARGUMENTS", "Several agents have an order with that id.", next_step=next_step)
    return records.get(tx, ids[0] if ids else handle)
