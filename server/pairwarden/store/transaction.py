"""What a unit of work on the store is given, and what runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, CursorResult, Executable, Table

from pairwarden.store.activity import Activity

T = TypeVar("T")
Clock = Callable[[], float]


class Transaction:
    """As it is on SQLite, where one writer runs at a time, so that no lock is needed."""

    def __init__(self, connection: Connection, now: float) -> None:
        self.connection = connection
        self.now = now
        self.notes: dict[Hashable, Any] = {}  # what a module remembers until the transaction ends

    def run(self, statement: Executable, **values: Any) -> CursorResult[*tuple[Any, ...]]:
        return self.connection.execute(statement, values)

    def run_many(self, statement: Executable, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            self.connection.execute(statement, rows)

    def upsert(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        self.run_many(_upsert(table, self.connection.dialect.name), rows)

    def lock(self, name: str) -> None:
        """Makes a write take turns with all others that lock this name. Call it before reading what agents share."""

    def lock_agent(self, agent: str) -> None:
        """Takes the lock of the agent's own writes, unless this write has it."""

    def recheck(self, lock: str, query: Executable, **values: Any) -> None:
        """For a decision about what all agents share: the query must still be true when this write commits.

        The database asks it after this write's changes, under a lock that lasts only for the commit. So a process
        that stalls keeps nobody waiting. If it is false, nothing is stored and the work is run again.
        """

    def change_at_commit(self, lock: str, statement: Executable, **values: Any) -> None:
        """Changes a row that all agents share, under a lock as in `recheck`. Call it after other changes."""
        self.run(statement, **values)

    def append(self, statement: Executable, **values: Any) -> None:
        """Inserts a row with the commit, so do not count on reading it before. The database may number it."""
        self.run(statement, **values)

    def wait_for_appends(self) -> None:
        """Only in a read. Afterwards no appended row is still to come whose number is below one seen before."""


class Store(ABC):
    """Runs work in a transaction. The work must not wait, and may be run again.

    Every failure of the database is a `StoreUnavailable`.
    """

    activity = Activity()
    folder: Path | None = None  # where files that belong to the records go, if every process can reach one

    @abstractmethod
    async def read(self, work: Callable[[Transaction], T]) -> T:
        """Each statement sees only committed data, but two may see different moments. Decide inside `write`."""

    @abstractmethod
    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True, agent: str | None = None) -> T:
        """All or nothing. It takes turns with the other writes of its `agent`; with none, it stops all others.

        `durable=False` skips the wait for the disk: a power cut may lose it, a crash of this process cannot.
        """

    async def cache(self, work: Callable[[Transaction], T]) -> T:
        """Reads, and writes that no decision about money depends on. They need not queue, be undone or last."""
        return await self.write(work, durable=False)

    async def urgently(self, work: Callable[[Transaction], T]) -> T:
        """As `cache`, but never behind other work of this process. For one caller at a time."""
        return await self.cache(work)

    async def check_writable(self) -> None:
        """Raises, within a few seconds, unless a durable write would work now."""
        await self.write(lambda _: None)

    def hurry(self) -> None:  # noqa: B027
        """The process is stopping, so no work may wait long for the database any more."""

    async def aclose(self) -> None:  # noqa: B027
        pass


class AgentStore(Store):
    """The store as one agent sees it: its writes wait for no other agent."""

    def __init__(self, store: Store, agent: str) -> None:
        self.folder = store.folder
        self._store = store
        self._agent = agent

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return await self._store.read(work)

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True, agent: str | None = None) -> T:
        return await self._store.write(work, durable=durable, agent=agent or self._agent)

    async def cache(self, work: Callable[[Transaction], T]) -> T:
        return await self._store.cache(work)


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
