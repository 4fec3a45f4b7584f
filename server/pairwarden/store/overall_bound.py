"""One row that bounds what all agents have used of `overall_daily`. `budget.overall` says what it is for."""

from typing import Any

from sqlalchemy import BigInteger, Executable, Row, bindparam, delete, select, update

from pairwarden.store.schema.installation_tables import overall_bound as table
from pairwarden.store.transaction import Transaction

FRESH_SECONDS = 60.0
LOCK = "overall_daily"

_GET = select(table.c.units, table.c.summed_at)
_DROP = delete(table)
_GROW = update(table).values(units=table.c.units + bindparam("growth", type_=BigInteger))
_IS_WITHIN = select(table.c.units <= bindparam("most", type_=BigInteger))


def fresh(tx: Transaction) -> int | None:
    row = _row(tx)
    return row.units if row is not None and abs(tx.now - row.summed_at) < FRESH_SECONDS else None


def grow(tx: Transaction, units: int) -> None:
    tx.change_at_commit(LOCK, _GROW, growth=units)


def replace(tx: Transaction, insertion: Executable, **values: Any) -> None:
    tx.change_at_commit(LOCK, _DROP)
    tx.change_at_commit(LOCK, insertion, **values)
    tx.notes[table] = None


def forget(tx: Transaction) -> None:
    """For a hold that it does not count."""
    if _row(tx) is not None:
        tx.change_at_commit(LOCK, _DROP)
        tx.notes[table] = None


def require_at_most(tx: Transaction, units: int) -> None:
    tx.recheck(LOCK, _IS_WITHIN, most=units)


def _row(tx: Transaction) -> Row[*tuple[Any, ...]] | None:
    if table not in tx.notes:
        tx.notes[table] = tx.run(_GET).first()
    row: Row[*tuple[Any, ...]] | None = tx.notes[table]
    return row
