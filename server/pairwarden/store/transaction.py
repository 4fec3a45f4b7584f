"""What a unit of work on the store is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, TypeVar

from sqlalchemy import Connection, CursorResult, Executable, Table

T = TypeVar("T")
Clock = Callable[[], float]


@dataclass(frozen=True)
class Transaction:
    connection: Connection
    now: float

    def run(self, statement: Executable, **values: Any) -> CursorResult[*tuple[Any, ...]]:
        return self.connection.execute(statement, values)

    def upsert(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            self.connection.execute(_upsert(table, self.connection.dialect.name), rows)


class Store(Protocol):
    """Runs work in a transaction. The work must not wait, and may be run again if the store was busy.

    Every failure of the database is a `StoreUnavailable`.
    """

    async def read(self, work: Callable[[Transaction], T]) -> T:
        """Each statement sees only committed data, but two may see different moments. Decide inside `write`."""

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True) -> T:
        """All or nothing, and one writer at a time across all processes.

        `durable=False` skips the wait for the disk: a power cut may lose it, a crash cannot.
        """

    async def cache(self, work: Callable[[Transaction], T]) -> T:
        """Reads, and one write that no decision about money depends on. It need not queue, be undone or last."""

    async def aclose(self) -> None: ...


@cache
def _upsert(table: Table, dialect: str) -> Executable:
    statement: Any
    if dialect == "sqlite":
        from sqlalchemy.dialects import sqlite

        statement = sqlite.insert(table)
    else:
        from sqlalchemy.dialects import postgresql

        statement = postgresql.insert(table)
    changes = {column.name: statement.excluded[column.name] for column in table.c if not column.primary_key}
    upsert: Executable = statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes)
    return upsert
