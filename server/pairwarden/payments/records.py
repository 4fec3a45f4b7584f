"""Reading and writing payments. Each function is part of one transaction."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, Row, bindparam, insert, select, update

from pairwarden.payments.payment import LONGEST_PAUSE, MethodName, Payment, Purpose
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.payments.terms import Terms
from pairwarden.store.schema import payments
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text

_FIELDS = tuple(field.name for field in fields(Payment))
_INSERT = insert(payments)
_UPDATE = update(payments).where(payments.c.id == bindparam("payment"))
_BY_ID = select(payments).where(payments.c.id == bindparam("id"))
_OF_SUBJECTS = (
    select(payments).where(payments.c.subject.in_(bindparam("subjects", expanding=True))).order_by(payments.c.number)
)
# A time further ahead than any pause was written before the clock was set back.
_DUE = select(payments).where((payments.c.check_at <= bindparam("now")) | (payments.c.check_at > bindparam("horizon")))


def add(tx: Transaction, payment: Payment) -> Payment:
    tx.run(_INSERT, **_columns(payment))
    return payment


def save(tx: Transaction, before: Payment, after: Payment) -> Payment:
    """Writes only what differs, so that it undoes nothing that the sender has noted meanwhile."""
    was = _columns(before)
    if changed := {name: value for name, value in _columns(after).items() if value != was[name]}:
        tx.run(_UPDATE, payment=after.id, **changed)
    return after


def get(tx: Transaction, payment_id: str) -> Payment:
    return _from_row(tx.run(_BY_ID, id=payment_id).one())


def get_locked(tx: Transaction, payment: Payment) -> Payment:
    """As it is now, and stays until the commit. Agents may share a wallet, and then send each other's transfers."""
    lock_account(tx, payment)
    return get(tx, payment.id)


def lock_account(tx: Transaction, payment: Payment) -> None:
    if payment.account is not None:
        tx.lock(f"nonces:{payment.account}")


def of_subject(tx: Transaction, subject: str) -> tuple[Payment, ...]:
    """Oldest first. Those of a payment are its cancellations."""
    return of_subjects(tx, [subject])[subject]


def of_subjects(tx: Transaction, subjects: Sequence[str]) -> dict[str, tuple[Payment, ...]]:
    found: dict[str, tuple[Payment, ...]] = defaultdict(tuple)
    for start in range(0, len(subjects), 500):
        for row in tx.run(_OF_SUBJECTS, subjects=subjects[start : start + 500]):
            found[row.subject] += (_from_row(row),)
    return found


def from_nonce(tx: Transaction, account: str, lowest: int) -> list[Payment]:
    """The transfers that have this nonce or a later one, in their order."""
    return where(
        tx, payments.c.account == account, payments.c.nonce >= lowest, payments.c.purpose != Purpose.CANCELLATION.value
    )


def due(tx: Transaction) -> list[Payment]:
    return [_from_row(row) for row in tx.run(_DUE, now=tx.now, horizon=tx.now + 2 * LONGEST_PAUSE)]


def where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[Payment]:
    query = select(payments).where(*conditions).order_by(payments.c.nonce, payments.c.created_at)
    return [_from_row(row) for row in tx.run(query)]


def _from_row(row: Row[*tuple[Any, ...]]) -> Payment:
    typed: dict[str, Any] = {
        "purpose": Purpose(row.purpose),
        "method": MethodName(row.method),
        "terms": Terms(**row.terms, amount=Decimal(row.amount_allowed), chain=row.chain, payee=row.payee),
        "status": PaymentStatus(row.status),
        "witness": row.witness and Witness(row.witness),
        "amount_taken": row.amount_taken and Decimal(row.amount_taken),
    }
    return Payment(**{name: getattr(row, name) for name in _FIELDS} | typed)


def _columns(payment: Payment) -> dict[str, Any]:
    terms = payment.terms
    return {name: getattr(payment, name) for name in _FIELDS} | {
        "purpose": payment.purpose.value,
        "method": payment.method.value,
        "status": payment.status.value,
        "witness": payment.witness and payment.witness.value,
        "chain": terms.chain,
        "payee": terms.payee,
        "amount_allowed": amount_text(terms.amount),
        "amount_taken": optional_amount_text(payment.amount_taken),
        "terms": terms.to_json(without={"amount", "chain", "payee"}),
    }
