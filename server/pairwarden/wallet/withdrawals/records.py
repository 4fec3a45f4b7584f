"""Stored withdrawals. Each function is part of one transaction."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import ColumnElement, insert, or_, select, update

from pairwarden.store import audit
from pairwarden.store.schema.ledger_tables import withdrawals
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, time_text

State = Literal["pending", "done", "failed"]


@dataclass(frozen=True)
class Withdrawal:
    id: str
    agent: str
    chain: str
    currency: str
    amount: Decimal
    payer: str
    payee: str
    transaction: str
    sealed_payment: bytes | None = field(repr=False)
    state: State
    reported: bool
    created_at: float

    @property
    def figures(self) -> dict[str, Any]:
        names = ("currency", "chain", "payer", "payee", "transaction")
        return {"amount": amount_text(self.amount), **{name: getattr(self, name) for name in names}}

    def as_dict(self) -> dict[str, Any]:
        about = {"withdrawal_id": self.id, "agent": self.agent, "state": self.state}
        return about | self.figures | {"created_at": time_text(self.created_at)}


def add(tx: Transaction, withdrawal: Withdrawal, by: str) -> None:
    tx.run(insert(withdrawals), **vars(withdrawal) | {"amount": amount_text(withdrawal.amount)})
    audit.record(tx, withdrawal.agent, "withdrawal.signed", withdrawal.id, by=by, **withdrawal.figures)


def end(tx: Transaction, withdrawal: Withdrawal, state: State) -> Withdrawal:
    """Only on the chain's word."""
    if _where(tx, withdrawals.c.id == withdrawal.id, withdrawals.c.state == "pending"):
        tx.run(update(withdrawals).where(withdrawals.c.id == withdrawal.id), state=state, sealed_payment=None)
        audit.record(tx, withdrawal.agent, f"withdrawal.{state}", withdrawal.id, **withdrawal.figures)
    return replace(withdrawal, state=state, sealed_payment=None)


def mark_reported(tx: Transaction, withdrawal_id: str) -> None:
    ended = withdrawals.c.state != "pending"
    tx.run(update(withdrawals).where(withdrawals.c.id == withdrawal_id, ended), reported=True)


def find(tx: Transaction, agent: str, withdrawal_id: str) -> Withdrawal | None:
    return next(iter(_where(tx, withdrawals.c.agent == agent, withdrawals.c.id == withdrawal_id)), None)


def unreported(tx: Transaction, agent: str | None, or_since: float | None = None) -> list[Withdrawal]:
    """`or_since` adds those that were made after that time, reported or not."""
    of_agent = [] if agent is None else [withdrawals.c.agent == agent]
    recent = [] if or_since is None else [withdrawals.c.created_at.between(or_since, tx.now)]
    return _where(tx, *of_agent, or_(~withdrawals.c.reported, *recent))


def newest(tx: Transaction, agent: str, limit: int) -> list[Withdrawal]:
    return _where(tx, withdrawals.c.agent == agent, limit=limit)


def _where(tx: Transaction, *conditions: ColumnElement[bool], limit: int | None = None) -> list[Withdrawal]:
    query = select(withdrawals).where(*conditions).order_by(withdrawals.c.created_at.desc()).limit(limit)
    return [replace(Withdrawal(*row), amount=Decimal(row.amount)) for row in tx.run(query)]
