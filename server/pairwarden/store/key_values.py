"""A key-value table for the whole installation, such as whether it is frozen."""

from typing import Any

from sqlalchemy import bindparam, delete, select

from pairwarden.store.schema import facts
from pairwarden.store.transaction import Transaction

_GET = select(facts.c.value).where(facts.c.name == bindparam("name"))


def get(tx: Transaction, name: str) -> Any:
    row = tx.run(_GET, name=name).first()
    return None if row is None else row.value


def put(tx: Transaction, name: str, value: Any) -> None:
    tx.upsert(facts, [{"name": name, "value": value}])


def drop(tx: Transaction, name: str) -> None:
    tx.run(delete(facts).where(facts.c.name == name))
