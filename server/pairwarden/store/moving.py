"""Moves a SQLite state into PostgreSQL, whole.

The file is marked as moved before the copy begins, and the copy is one transaction. So whenever this is
cut short, at most one of the two can be spent from.
"""

import math
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Connection, StaticPool, Table, create_engine, func, insert, select, tuple_, update
from sqlalchemy.exc import DBAPIError

from pairwarden.errors import CommitUnknown, PairwardenError, StoreUnavailable
from pairwarden.settings.installation import Installation
from pairwarden.store import audit
from pairwarden.store.formats import MOVED, VERSION_TABLE, bring_up_to_date
from pairwarden.store.schema import FORMAT, metadata
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.store.transaction import Store, Transaction
from pairwarden.store.vault import Vault

BATCH_ROWS = 500

T = TypeVar("T")
CopyFiles = Callable[[Path, Transaction], dict[str, int]]  # from the state folder, into tables


async def move_to(target: Store, installation: Installation, *, again: bool, copy_files: CopyFiles) -> dict[str, int]:
    """The number of rows in each table. `again` accepts a file that is already marked as moved."""
    with _held_alone(installation.state_folder / DATABASE_FILE) as source:
        was_moved = source.take_up(again)
        await target.read(_refuse_unless_empty)
        vault, settings = Vault(source, installation), installation.settings
        by_passphrase = settings.model_copy(update={"keys": settings.keys.model_copy(update={"seal": "passphrase"})})
        source.mark(MOVED + FORMAT)
        try:
            # What changes from here on reaches the copy alone: the file's transaction is never committed.
            if await vault.method() is not None:
                await vault.reseal(await vault.data_key(), by_passphrase, forget_old=False)
            await source.write(lambda tx: audit.record(tx, audit.EVERYONE, "database.moved"))
            return await target.write(
                lambda tx: _copy_everything(source.connection, tx) | copy_files(installation.state_folder, tx)
            )
        except (PairwardenError, DBAPIError) as error:
            if isinstance(error, CommitUnknown):
                message = "PostgreSQL went away at the last step, so the copy may or may not be there."
                next_step = "Run `pairwarden database move --again`. If it finds the database not empty, all is there."
                raise StoreUnavailable(message, next_step=next_step) from None
            if not was_moved:
                source.mark(FORMAT)
            raise


class _HeldFile(Store):
    """The SQLite file as a store, inside one transaction that only `mark` commits."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def take_up(self, again: bool) -> bool:
        """Brings it to our format, and says whether it had been moved before."""
        self.connection.exec_driver_sql("BEGIN EXCLUSIVE")
        found: str = self.connection.scalar(select(VERSION_TABLE.c.version_num)) or ""
        if (was_moved := found.startswith(MOVED)) and not again:
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "These records have been moved before, and know nothing of what was spent since.",
                next_step="If that move was cut short, or its database is gone for good, add --again.",
            )
        self.connection.execute(update(VERSION_TABLE).values(version_num=found.removeprefix(MOVED)))
        bring_up_to_date(self.connection, math.inf)  # no other process has the file open
        self.connection.exec_driver_sql("SAVEPOINT up_to_date")
        return was_moved

    def mark(self, version: str) -> None:
        self.connection.exec_driver_sql("ROLLBACK TO up_to_date")
        self.connection.execute(update(VERSION_TABLE).values(version_num=version))
        for statement in ("COMMIT", "BEGIN EXCLUSIVE", "SAVEPOINT up_to_date"):
            self.connection.exec_driver_sql(statement)

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True, agent: str | None = None) -> T:
        return await self.read(work)

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return work(Transaction(self.connection, time.time()))

    async def aclose(self) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()


@contextmanager
def _held_alone(path: Path) -> Iterator[_HeldFile]:
    """SQLite grants the exclusive mode only when no other process has the file open, even an idle one."""
    if not path.is_file():
        next_step = "Name the folder with --home. A new fleet needs no move: its first start makes the tables."
        raise PairwardenError("NOT_FOUND", f"There is no {path} to move.", next_step=next_step)
    try:
        with closing(sqlite3.connect(path, timeout=1, check_same_thread=False)) as driver:
            for statement in ("PRAGMA locking_mode=EXCLUSIVE", "PRAGMA synchronous=FULL", "BEGIN EXCLUSIVE"):
                driver.execute(statement)
            driver.rollback()  # the lock stays
            engine = create_engine(
                "sqlite://", creator=lambda: driver, poolclass=StaticPool, isolation_level="AUTOCOMMIT"
            )
            with closing(_HeldFile(engine.connect())) as source:
                yield source
    except (sqlite3.Error, DBAPIError) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        if getattr(cause, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            next_step = "Stop every Pairwarden server and console that uses it, and quit the hosts that start them."
            raise StoreUnavailable(f"{path} is in use. Nothing was moved.", next_step=next_step) from None
        raise StoreUnavailable(f"{path} cannot be moved ({cause}).") from None


def _refuse_unless_empty(tx: Transaction) -> None:
    for table in metadata.sorted_tables:
        if tx.run(select(table).limit(1)).first() is not None:
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                f"The PostgreSQL database is not empty: it has {table.name}. Nothing was moved.",
                next_step="Move into a new database, before any server has used it.",
            )


def _copy_everything(source: Connection, target: Transaction) -> dict[str, int]:
    _refuse_unless_empty(target)
    return {table.name: _copy(table, source, target) for table in metadata.sorted_tables}


def _copy(table: Table, source: Connection, target: Transaction) -> int:
    """Each batch is read back and compared."""
    key = tuple_(*table.primary_key)
    for rows in source.execute(select(table)).partitions(BATCH_ROWS):
        target.run_many(insert(table), [row._asdict() for row in rows])
        ids = [tuple(row._mapping[column] for column in table.primary_key) for row in rows]
        if _as_texts(target.run(select(table).where(key.in_(ids)))) != _as_texts(rows):
            raise StoreUnavailable(f"The copy of {table.name} differs from the original. Nothing was moved.")
    if (numbered := table.autoincrement_column) is not None:  # or the next new row would get number 1
        target.run(select(func.setval(func.pg_get_serial_sequence(table.name, numbered.name), func.max(numbered))))
    count = select(func.count()).select_from(table)
    if (copied := target.connection.scalar(count) or 0) != source.scalar(count):
        raise StoreUnavailable(f"The copy of {table.name} lacks rows. Nothing was moved.")
    return copied


def _as_texts(rows: Iterable[Iterable[object]]) -> set[str]:
    return {repr(tuple(row)) for row in rows}
