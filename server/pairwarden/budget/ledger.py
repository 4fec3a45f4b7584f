"""The ledger: what is held and what was spent, per scope.

- A purchase has one row in each scope that limits it. A row is `held`, then `spent`, perhaps then
  `refunded`. A released hold is deleted; the audit log keeps the history.
- A hold counts until it is settled, however old. Spending counts for 24 hours from when it was settled.
- `spent_at` never runs backwards within a scope, so setting the clock back frees nothing.
- Each spent row carries the scope's running total, so a day's spending is the difference of two rows,
  and costs the same to work out however long the ledger is.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Integer, Select, bindparam, delete, func, insert, literal_column, select, update

from pairwarden.budget.money import from_ledger_units, to_ledger_units
from pairwarden.store.schema import ledger
from pairwarden.store.transaction import Transaction

DAY = 24 * 60 * 60
OVERALL = "overall"

_IN_SCOPE = ledger.c.scope == bindparam("scope")
_IN_WINDOW = ledger.c.spent_at > bindparam("cutoff")
_OF_PURCHASE = ledger.c.purchase_id == bindparam("purchase")
# Every search asks for usage, and binding its constants would cost more than binding its values.
_HELD = ledger.c.state == literal_column("'held'")
_REFUNDED = ledger.c.state == literal_column("'refunded'")
_ZERO, _ONE = literal_column("0", Integer), literal_column("1", Integer)


def _last_spent(column: ColumnElement[Any], *conditions: ColumnElement[bool]) -> Select[Any]:
    newest_first = (ledger.c.spent_at.desc(), ledger.c.running_total.desc())
    return (
        select(column)
        .where(*conditions, ledger.c.spent_at.is_not(None))
        .order_by(*newest_first)
        .limit(_ONE)
        .offset(_ZERO)
    )


def _or_zero(query: Select[Any]) -> ColumnElement[Any]:
    return func.coalesce(query.scalar_subquery(), _ZERO)


def _spent_and_held(in_scope: ColumnElement[bool]) -> tuple[ColumnElement[Any], ...]:
    units = select(func.sum(ledger.c.units)).where(in_scope)
    return (
        _or_zero(_last_spent(ledger.c.running_total, in_scope))
        - _or_zero(_last_spent(ledger.c.running_total, in_scope, ~_IN_WINDOW))
        - _or_zero(units.where(_REFUNDED, _IN_WINDOW)),
        _or_zero(units.where(_HELD, ~_OF_PURCHASE)),
    )


@cache
def _usage_query(scopes: int) -> Select[*tuple[Any, ...]]:
    pairs = (_spent_and_held(ledger.c.scope == bindparam(f"scope_{number}")) for number in range(scopes))
    return select(*itertools.chain.from_iterable(pairs))


_LATEST = _last_spent(ledger.c.running_total, _IN_SCOPE).add_columns(ledger.c.spent_at)
_HOLDS = select(ledger.c.scope, ledger.c.units).where(_OF_PURCHASE, _HELD)
_RELEASE = delete(ledger).where(_OF_PURCHASE, _HELD)
_SPEND = update(ledger).where(_OF_PURCHASE, ledger.c.scope == bindparam("in_scope"))


@dataclass(frozen=True)
class Usage:
    spent: Decimal
    held: Decimal


def agent_scope(agent: str) -> str:
    return f"agent:{agent}"


def machine_scope(agent: str, machine_id: str) -> str:
    return f"machine:{agent}:{machine_id}"


def usage(tx: Transaction, scope: str) -> Usage:
    return usages(tx, [scope])[scope]


def usages(tx: Transaction, scopes: Sequence[str], apart_from: str = "") -> dict[str, Usage]:
    """In one statement, since each is a round trip, often under the write lock."""
    if not scopes:
        return {}
    named = {f"scope_{number}": scope for number, scope in enumerate(scopes)}
    row = tx.run(_usage_query(len(scopes)), cutoff=tx.now - DAY, purchase=apart_from, **named).one()
    amounts = map(from_ledger_units, row)
    return {scope: Usage(spent=next(amounts), held=next(amounts)) for scope in scopes}


def spending_since(tx: Transaction, scope: str, since: float) -> Iterable[tuple[float, Decimal]]:
    """Each settled, unrefunded amount with its time, oldest first."""
    query = select(ledger.c.spent_at, ledger.c.units).where(_IN_SCOPE, ledger.c.state == "spent", _IN_WINDOW)
    with tx.run(query.order_by(ledger.c.spent_at), scope=scope, cutoff=since) as rows:
        yield from ((at, from_ledger_units(units)) for at, units in rows)


def frees_at(tx: Transaction, scope: str, needed: Decimal) -> float | None:
    """When `needed` dollars will have left the window; None if waiting alone cannot free that much."""
    for spent_at, amount in spending_since(tx, scope, tx.now - DAY):
        needed -= amount
        if needed <= 0:
            return spent_at + DAY
    return None


def hold(tx: Transaction, purchase_id: str, scopes: Iterable[str], amount: Decimal) -> None:
    """Check the limits in the same transaction."""
    if amount > 0:
        row = {"purchase_id": purchase_id, "state": "held", "units": to_ledger_units(amount)}
        tx.connection.execute(insert(ledger), [{**row, "scope": scope} for scope in scopes])


def release(tx: Transaction, purchase_id: str) -> None:
    """Only when it is certain that no money moved."""
    tx.run(_RELEASE, purchase=purchase_id)


def spend(tx: Transaction, purchase_id: str) -> None:
    for scope, units in tx.run(_HOLDS, purchase=purchase_id).all():
        total, latest = tx.run(_LATEST, scope=scope).first() or (0, tx.now)
        spent = {"state": "spent", "spent_at": max(tx.now, latest), "running_total": total + units}
        tx.run(_SPEND, purchase=purchase_id, in_scope=scope, **spent)


def refund(tx: Transaction, purchase_id: str) -> None:
    """Only on the word of the chain or the owner."""
    tx.run(update(ledger).where(_OF_PURCHASE, ledger.c.state == "spent"), purchase=purchase_id, state="refunded")
