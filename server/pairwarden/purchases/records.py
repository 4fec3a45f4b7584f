"""Reading and writing purchases."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, bindparam, insert, literal_column, select, union_all, update

from pairwarden.errors import Failure, PairwardenError
from pairwarden.payments import records as payment_records
from pairwarden.payments.payment import LONGEST_PAUSE
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import UNFINISHED, Stage
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.results import Outcome
from pairwarden.store.schema import open_requests, payments, purchase_names, purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

# For an outer join of a purchase with its payment.
ITS_PAYMENT = (payments.c.subject == purchases.c.id) & ~payments.c.superseded
# One that has ended is listed too, for as long as its payment may still be taken.
_STILL_OUT = select(payments.c.subject).where(payments.c.check_at > 0, payments.c.status == "submitted")
_ALL = purchases.alias("at_work")
_AT_WORK = select(_ALL.c.id).where(_ALL.c.state.in_(UNFINISHED))
IS_UNFINISHED = purchases.c.id.in_(union_all(_AT_WORK, _STILL_OUT))

_FIELDS = tuple(field.name for field in fields(Purchase) if field.name != "payments")
_OURS = purchases.c.agent == bindparam("agent")


def _found_by(label: str, *conditions: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    return select(purchases, literal_column(f"'{label}'").label("found_by")).where(*conditions)


def _named(parameter: str) -> Select[*tuple[Any, ...]]:
    name = purchase_names.c
    return _found_by(
        parameter,
        purchases.c.id == name.purchase_id,
        name.agent == bindparam("agent"),
        name.name == bindparam(parameter),
    )


_BY_ID = select(purchases).where(purchases.c.id == bindparam("id"))
_BY_HANDLE = union_all(
    select(purchases).where(_OURS, purchases.c.remote_id == bindparam("handle")),
    select(purchases).where(_OURS, purchases.c.id == bindparam("handle")),
)
_EARLIER = union_all(
    _named("named"),
    _named("latest"),
    _named("interrupted"),
    _found_by(
        "uncollected",
        purchases.c.id == open_requests.c.subject,
        open_requests.c.agent == bindparam("agent"),
        open_requests.c.fingerprint == bindparam("fingerprint"),
    ),
)
# A time further ahead than any pause was written before the clock was set back.
_DUE = select(purchases.c.agent, purchases.c.id).where(
    (purchases.c.resume_at <= bindparam("now")) | (purchases.c.resume_at > bindparam("horizon"))
)
_BY_KEY = _named("named")
_INSERT = insert(purchases)
_UPDATE = update(purchases).where(purchases.c.id == bindparam("purchase"))


@dataclass(frozen=True)
class Earlier:
    """The purchases that a call might be repeating."""

    named: Purchase | None
    latest: Purchase | None  # of the same thing; looked for only if a repeat window is set
    interrupted: Purchase | None
    uncollected: list[Purchase]  # whose request is open, newest first


def add(tx: Transaction, purchase: Purchase) -> Purchase:
    derived = {"kind": purchase.kind, "fingerprint": purchase.fingerprint}
    tx.run(_INSERT, **_columns(purchase, _FIELDS), **derived)
    return purchase


def save(tx: Transaction, before: Purchase, after: Purchase) -> Purchase:
    """Writes what differs. A stage, an amount or a payment's status changes only through `transitions`."""
    if not (changed := [name for name in _FIELDS if getattr(after, name) is not getattr(before, name)]):
        return after
    after = replace(after, updated_at=tx.now)
    tx.run(_UPDATE, purchase=after.id, **_columns(after, (*changed, "updated_at")))
    return after


def touch(tx: Transaction, purchase: Purchase) -> None:
    tx.run(_UPDATE, purchase=purchase.id, updated_at=tx.now)


def add_keys(tx: Transaction, purchase: Purchase, *keys: str) -> None:
    rows = [{"agent": purchase.agent, "name": key, "purchase_id": purchase.id} for key in dict.fromkeys(keys)]
    tx.upsert(purchase_names, rows)


def get(tx: Transaction, purchase_id: str) -> Purchase:
    if not (found := from_rows(tx, tx.run(_BY_ID, id=purchase_id))):
        raise PairwardenError("NOT_FOUND", "No purchase has that id.", next_step="`pairwarden orders` lists them.")
    return found[0]


def find(tx: Transaction, agent: str, handle: str) -> Purchase | None:
    """One of this agent's purchases, by the seller's id or by ours."""
    return next(iter(from_rows(tx, tx.run(_BY_HANDLE, agent=agent, handle=handle))), None)


def find_by_key(tx: Transaction, agent: str, key: str) -> Purchase | None:
    return next(iter(from_rows(tx, tx.run(_BY_KEY, agent=agent, named=key))), None)


def earlier(tx: Transaction, agent: str, intent: Intent, *, with_latest: bool) -> Earlier:
    keys = {"named": intent.key, "interrupted": intent.interrupted_key}
    keys["latest"] = intent.request_key if with_latest else ""
    found: dict[str, list[Purchase]] = {label: [] for label in (*keys, "uncollected")}
    rows = tx.run(_EARLIER, agent=agent, fingerprint=intent.fingerprint, **keys).all()
    for row, purchase in zip(rows, from_rows(tx, rows), strict=True):
        found[row.found_by].append(purchase)
    return Earlier(
        next(iter(found["named"]), None),
        next(iter(found["latest"]), None),
        next(iter(found["interrupted"]), None),
        sorted(found["uncollected"], key=lambda purchase: -purchase.created_at),
    )


def unfinished(tx: Transaction, agent: str | None = None) -> list[Purchase]:
    return newest(tx, IS_UNFINISHED, agent=agent)


def due(tx: Transaction) -> list[tuple[str, str]]:
    """The agent and id of each purchase that it is time to take up again."""
    return [(agent, purchase_id) for agent, purchase_id in tx.run(_DUE, now=tx.now, horizon=tx.now + 2 * LONGEST_PAUSE)]


def newest(
    tx: Transaction, *conditions: ColumnElement[bool], agent: str | None = None, limit: int | None = None
) -> list[Purchase]:
    ours = () if agent is None else (purchases.c.agent == agent,)
    query = select(purchases).where(*conditions, *ours).order_by(purchases.c.created_at.desc()).limit(limit)
    return from_rows(tx, tx.run(query))


def from_rows(tx: Transaction, found: Iterable[Row[*tuple[Any, ...]]]) -> list[Purchase]:
    """With their payments, which take one more query."""
    rows = list(found)
    of_purchase = payment_records.of_subjects(tx, [row.id for row in rows])
    return [Purchase(**_fields(row), payments=of_purchase[row.id]) for row in rows]


def _fields(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    typed: dict[str, Any] = {
        "intent": Intent(**row.intent),
        "details": Details.of_kind[row.kind](**row.details),
        "stage": Stage(row.stage),
        "amount": Decimal(row.amount),
        "outcome": None if row.outcome is None else Outcome.from_dict(row.outcome),
        "failure": None if row.failure is None else Failure.from_dict(row.failure),
    }
    return {name: getattr(row, name) for name in _FIELDS} | typed


def _columns(purchase: Purchase, names: Iterable[str]) -> dict[str, Any]:
    """`state` is derived, and stored only so that queries can use it."""
    columns = {name: getattr(purchase, name) for name in names}
    for name in columns.keys() & {"intent", "details"}:
        columns[name] = columns[name].to_json()
    if "outcome" in columns:
        columns["outcome"] = purchase.outcome and purchase.outcome.as_dict()
    if "failure" in columns:
        columns["failure"] = purchase.failure and vars(purchase.failure)
    if "amount" in columns:
        columns["amount"] = amount_text(purchase.amount)
    return (
        columns | {"stage": purchase.stage.value, "state": purchase.state}
        if columns.keys() & {"stage", "failure"}
        else columns
    )
