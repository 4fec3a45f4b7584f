"""Reading and writing purchases."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, bindparam, insert, literal_column, select, union_all, update

from pairwarden.errors import PairwardenError
from pairwarden.payments.terms import Terms
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import UNFINISHED, Stage
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.store.schema import purchase_names, purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

LONGEST_PAUSE = 3600

_FIELDS = tuple(field.name for field in fields(Purchase))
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
        _OURS,
        purchases.c.fingerprint == bindparam("fingerprint"),
        purchases.c.collected == False,  # noqa: E712 - SQLite uses the index only for this spelling
    ),
)
# A time further ahead than any pause was written before the clock was set back.
_DUE = select(purchases.c.agent, purchases.c.id).where(
    (purchases.c.resume_at <= bindparam("now")) | (purchases.c.resume_at > bindparam("horizon"))
)
_INSERT = insert(purchases)
_UPDATE = update(purchases).where(purchases.c.id == bindparam("purchase"))


@dataclass(frozen=True)
class Earlier:
    """The purchases that a call might be repeating."""

    named: Purchase | None
    latest: Purchase | None  # of the same thing; looked for only if a repeat window is set
    interrupted: Purchase | None
    uncollected: list[Purchase]  # newest first


def add(tx: Transaction, purchase: Purchase) -> Purchase:
    derived = {"kind": purchase.kind, "fingerprint": purchase.fingerprint}
    tx.run(_INSERT, **_columns(purchase, _FIELDS), **derived)
    return purchase


def change(tx: Transaction, purchase: Purchase, **changes: Any) -> Purchase:
    """For anything but the stage, which only `transitions.apply` changes."""
    purchase = replace(purchase, **changes, updated_at=tx.now)
    tx.run(_UPDATE, purchase=purchase.id, **_columns(purchase, (*changes, "updated_at")))
    return purchase


def give_names(tx: Transaction, purchase: Purchase, *names: str) -> None:
    rows = [{"agent": purchase.agent, "name": name, "purchase_id": purchase.id} for name in dict.fromkeys(names)]
    tx.upsert(purchase_names, rows)


def get(tx: Transaction, purchase_id: str) -> Purchase:
    if (row := tx.run(_BY_ID, id=purchase_id).first()) is None:
        raise PairwardenError("NOT_FOUND", "No purchase has that id.", next_step="`pairwarden orders` lists them.")
    return from_row(row)


def find(tx: Transaction, agent: str, handle: str) -> Purchase | None:
    """One of this agent's purchases, by the seller's id or by ours."""
    row = tx.run(_BY_HANDLE, agent=agent, handle=handle).first()
    return None if row is None else from_row(row)


def earlier(tx: Transaction, agent: str, intent: Intent, *, with_latest: bool) -> Earlier:
    names = {"named": intent.name, "interrupted": intent.name_when_interrupted}
    names["latest"] = intent.name_of_request if with_latest else ""
    found: dict[str, list[Purchase]] = {name: [] for name in (*names, "uncollected")}
    for row in tx.run(_EARLIER, agent=agent, fingerprint=intent.fingerprint, **names):
        found[row.found_by].append(from_row(row))
    return Earlier(
        next(iter(found["named"]), None),
        next(iter(found["latest"]), None),
        next(iter(found["interrupted"]), None),
        sorted(found["uncollected"], key=lambda purchase: -purchase.created_at),
    )


def unfinished(tx: Transaction, agent: str | None = None) -> list[Purchase]:
    return newest(tx, purchases.c.state.in_(UNFINISHED), agent=agent)


def due(tx: Transaction) -> list[tuple[str, str]]:
    """The agent and id of each purchase that it is time to take up again."""
    return [(agent, purchase_id) for agent, purchase_id in tx.run(_DUE, now=tx.now, horizon=tx.now + 2 * LONGEST_PAUSE)]


def newest(
    tx: Transaction, *conditions: ColumnElement[bool], agent: str | None = None, limit: int | None = None
) -> list[Purchase]:
    ours = () if agent is None else (purchases.c.agent == agent,)
    query = select(purchases).where(*conditions, *ours).order_by(purchases.c.created_at.desc()).limit(limit)
    return [from_row(row) for row in tx.run(query)]


def from_row(row: Row[*tuple[Any, ...]]) -> Purchase:
    typed: dict[str, Any] = {
        "intent": Intent(**row.intent),
        "details": Details.of_kind[row.kind](**row.details),
        "stage": Stage(row.stage),
        "amount": Decimal(row.amount),
        "terms": None if row.terms is None else Terms(**row.terms),
    }
    return Purchase(**{name: getattr(row, name) for name in _FIELDS} | typed)


def _columns(purchase: Purchase, names: Iterable[str]) -> dict[str, Any]:
    """`state` is derived, and stored only so that queries can use it."""
    columns = {name: getattr(purchase, name) for name in names}
    for name in columns.keys() & {"intent", "details", "terms"}:
        columns[name] = columns[name] and columns[name].model_dump(mode="json", exclude_defaults=True)
    if "amount" in columns:
        columns["amount"] = amount_text(purchase.amount)
    if "stage" in columns:
        columns["stage"] = purchase.stage.value
    if columns.keys() & {"stage", "error"}:
        columns["state"] = purchase.state
    return columns
