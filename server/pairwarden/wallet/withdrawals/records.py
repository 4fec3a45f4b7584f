"""Stored withdrawals. Each function is part of one transaction."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import ColumnElement, insert, select

from pairwarden.payments import records as payment_records
from pairwarden.payments.payment import Payment
from pairwarden.payments.status import PaymentStatus
from pairwarden.store import audit, open_requests, schema
from pairwarden.store.schema import payments
from pairwarden.store.schema.ledger_tables import withdrawals
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, time_text, without_none

State = Literal["pending", "done", "failed"]

_PENDING = payments.c.status.in_([status.value for status in PaymentStatus if status.is_unresolved])
_UNREPORTED = withdrawals.c.id.in_(select(schema.open_requests.c.subject))


@dataclass(frozen=True)
class Withdrawal:
    id: str
    agent: str
    asked_for_all: bool | None
    created_at: float
    payment: Payment  # whose chain has the name that the owner's settings give it

    @property
    def state(self) -> State:
        if self.payment.status.is_unresolved:
            return "pending"
        return "done" if self.payment.status is PaymentStatus.SETTLED else "failed"

    @property
    def amount(self) -> Decimal:
        return self.payment.amount

    @property
    def currency(self) -> str:
        return self.payment.terms.currency

    @property
    def chain(self) -> str:
        return self.payment.terms.chain or ""

    @property
    def payer(self) -> str:
        return self.payment.payer or ""

    @property
    def payee(self) -> str:
        return self.payment.terms.payee or ""

    @property
    def transaction(self) -> str:
        return self.payment.transaction or ""

    @property
    def figures(self) -> dict[str, Any]:
        names = ("currency", "chain", "payer", "payee", "transaction")
        return {"amount": amount_text(self.amount), **{name: getattr(self, name) for name in names}}

    def as_dict(self) -> dict[str, Any]:
        about = {"withdrawal_id": self.id, "agent": self.agent, "state": self.state}
        more = without_none({"payment_status": self.payment.status, "problem": self.payment.problem})
        return about | self.figures | {"created_at": time_text(self.created_at)} | more


def add(tx: Transaction, withdrawal: Withdrawal, by: str) -> Withdrawal:
    """Its payment must have been added."""
    tx.run(insert(withdrawals), **{column.name: getattr(withdrawal, column.name) for column in withdrawals.c})
    open_requests.add(tx, withdrawal.agent, withdrawal.id)
    audit.record(tx, withdrawal.agent, "withdrawal.signed", withdrawal.id, by=by, **withdrawal.figures)
    return withdrawal


def follow(tx: Transaction, withdrawal: Withdrawal, payment: Payment) -> Withdrawal:
    """Stores a change of its payment."""
    after = replace(withdrawal, payment=payment_records.save(tx, withdrawal.payment, payment))
    if after.state != withdrawal.state:
        audit.record(
            tx, after.agent, f"withdrawal.{after.state}", after.id, **after.figures, confirmed_by=payment.witness
        )
    if payment.status is PaymentStatus.CANCELLED:  # the owner asked for this end, so the same command is a new one
        open_requests.close(tx, after.id)
    return after


def get(tx: Transaction, withdrawal_id: str) -> Withdrawal | None:
    return next(iter(_where(tx, withdrawals.c.id == withdrawal_id)), None)


def find(tx: Transaction, agent: str, withdrawal_id: str) -> Withdrawal | None:
    found = get(tx, withdrawal_id)
    return found if found and found.agent == agent else None


def ids(tx: Transaction, agent: str) -> frozenset[str]:
    return frozenset(tx.run(select(withdrawals.c.id).where(withdrawals.c.agent == agent)).scalars())


def unfinished(tx: Transaction, agent: str | None) -> list[Withdrawal]:
    """Those whose end the owner has not seen, or that a reorganisation has dropped since."""
    of_agent = [] if agent is None else [withdrawals.c.agent == agent]
    return _where(tx, *of_agent, _UNREPORTED | _PENDING)


def unreported(tx: Transaction, agent: str) -> list[Withdrawal]:
    return _where(tx, withdrawals.c.agent == agent, _UNREPORTED)


def newest(tx: Transaction, agent: str, limit: int) -> list[Withdrawal]:
    return _where(tx, withdrawals.c.agent == agent, limit=limit)


def _where(tx: Transaction, *conditions: ColumnElement[bool], limit: int | None = None) -> list[Withdrawal]:
    query = select(withdrawals).join(payments, payments.c.subject == withdrawals.c.id).where(*conditions)
    rows = tx.run(query.order_by(withdrawals.c.created_at.desc()).limit(limit)).all()
    of_withdrawal = payment_records.of_subjects(tx, [row.id for row in rows])
    return [Withdrawal(**row._asdict(), payment=of_withdrawal[row.id][0]) for row in rows]
