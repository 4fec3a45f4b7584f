"""The ledger's payments and refunds, each with what its purchase knows about it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import Column, Row, select

from pairwarden.budget.ledger import in_scope
from pairwarden.budget.money import from_ledger_units
from pairwarden.payments.status import PaymentStatus
from pairwarden.payments.terms import Terms
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.records import ITS_PAYMENT
from pairwarden.store.schema import ledger, payments, purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, quoted, time_text

Kind = Literal["payment", "refund"]

FIELDS = (
    "time",
    "agent",
    "seller",
    "kind",
    "amount",
    "currency",
    "transaction",
    "chain",
    "test_net",
    "confirmed",
    "payee",
    "name",
    "operation",
    "machine_id",
    "order_id",
    "purchase_id",
)

# Without the results, which can be large.
_ABOUT = (purchases.c[name] for name in ("id", "agent", "intent", "remote_id"))
_PAID = (payments.c[name] for name in ("terms", "chain", "payee", "status", "transaction", "refund_transaction"))
_ROWS = (
    select(ledger.c.units, *_ABOUT, *_PAID)
    .select_from(ledger)
    .join(purchases, purchases.c.id == ledger.c.purchase_id)
    .outerjoin(payments, ITS_PAYMENT)
)


@dataclass(frozen=True, slots=True)
class Entry:
    at: float
    agent: str
    seller: str
    kind: Kind
    amount: Decimal  # below 0 for a refund
    currency: str
    transaction: str | None
    chain: str | None
    test_net: bool
    confirmed: bool  # False for a payment that counts as spent only because no node could say
    payee: str | None
    name: str | None
    operation: str | None
    machine_id: str | None
    order_id: str | None
    purchase_id: str

    @property
    def local_time(self) -> datetime:
        return datetime.fromtimestamp(self.at, UTC).astimezone()

    @property
    def note(self) -> str | None:
        return "refund" if self.kind == "refund" else None if self.confirmed else "unconfirmed"

    def as_dict(self) -> dict[str, Any]:
        as_text = {"time": time_text(self.at), "amount": amount_text(self.amount)}
        return {name: as_text[name] if name in as_text else getattr(self, name) for name in FIELDS}


def entries(tx: Transaction, scope: str, since: float | None, until: float | None) -> list[Entry]:
    """Oldest first, from `since` to just before `until`."""
    found: list[Entry] = []
    dated_by: dict[Kind, Column[float]] = {"payment": ledger.c.spent_at, "refund": ledger.c.refunded_at}
    for kind, at in dated_by.items():
        query = _ROWS.add_columns(at.label("at")).where(in_scope(scope), at >= (since or 0))
        if until is not None:
            query = query.where(at < until)
        if kind == "refund":
            query = query.where(ledger.c.state == "refunded")  # which has an index
        found += (_entry(kind, row) for row in tx.run(query.order_by(at, ledger.c.running_total)))
    return sorted(found, key=lambda entry: entry.at)


def _entry(kind: Kind, row: Row[*tuple[Any, ...]]) -> Entry:
    intent, amount, is_refund = Intent(**row.intent), from_ledger_units(row.units), kind == "refund"
    stored: dict[str, Any] = {"currency": intent.currency} | (row.terms or {})
    terms = Terms(**stored, chain=row.chain, payee=row.payee)
    return Entry(
        at=row.at,
        agent=row.agent,
        seller=intent.seller_id,
        kind=kind,
        amount=-amount if is_refund else amount,
        currency=terms.currency,
        transaction=row.refund_transaction if is_refund else row.transaction,
        chain=terms.chain,
        test_net=terms.test_net,
        confirmed=row.status != PaymentStatus.PRESUMED,
        payee=terms.pay_to,
        name=quoted(intent.title, 100),
        operation=quoted(intent.operation, 100),
        machine_id=intent.machine_id,
        order_id=row.remote_id,
        purchase_id=row.id,
    )
