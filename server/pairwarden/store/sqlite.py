"""The store in one SQLite file, shared by every process of an installation.

Transactions run on the event loop: they are short, and none can be cancelled half way.
Waiting for another process's lock is the only slow part, and that is an async sleep.
"""

import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TypeVar

import anyio
from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from pairwarden.errors import StoreUnavailable
from pairwarden.files import private_folder
from pairwarden.store.activity import Activity
from pairwarden.store.formats import VERSION_TABLE, bring_up_to_date, once_migrated, require_readable, stored_format
from pairwarden.store.schema import FORMAT
from pairwarden.store.transaction import Clock, Store, Transaction

LOCK_WAIT_SECONDS = 5.0
DATABASE_FILE = "pairwarden.db"

T = TypeVar("T")

_FORMAT = f"SELECT max(version_num) FROM {VERSION_TABLE.name}"


class SqliteStore(Store):
    def __init__(self, path: Path, clock: Clock) -> None:
        self.path = path
        self.folder = path.parent
        self.activity = Activity()
        self._flush: str | None = None
        self._clock = clock
        self._open: tuple[sqlite3.Connection, Connection] | None = None

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return await self._when_free(work, None)

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True, agent: str | None = None) -> T:
        return await self._when_free(work, "FULL" if durable else "NORMAL")

    async def aclose(self) -> None:
        self.close()

    def close(self) -> None:
        if self._open is not None:
            driver, connection = self._open
            self._open = self._flush = None
            connection.close()
            driver.close()

    async def _when_free(self, work: Callable[[Transaction], T], flush: str | None) -> T:
        """`flush` is None for a read."""
        if self._open is None:
            return await once_migrated(lambda: self._when_unlocked(work, flush))
        return await self._when_unlocked(work, flush)

    async def _when_unlocked(self, work: Callable[[Transaction], T], flush: str | None) -> T:
        waited, pause = 0.0, 0.001
        while True:
            try:
                result = self._transact(work, flush)
            except (sqlite3.Error, DBAPIError, OSError) as error:
                cause = error.orig if isinstance(error, DBAPIError) else error
                if isinstance(cause, sqlite3.IntegrityError | sqlite3.ProgrammingError):
                    raise DBAPIError.instance(None, None, cause, sqlite3.Error) from None
                if not _is(cause, "BUSY", "LOCKED", "PROTOCOL") or waited >= LOCK_WAIT_SECONDS:
                    self.close()  # so that a repaired or restored file is seen
                    raise self._explain(cause) from None
            else:
                if flush is not None:
                    self.activity.on_lock_wait(waited)
                return result
            await anyio.sleep(pause)
            waited, pause = waited + pause, min(pause * 1.5, 0.02)

    def _transact(self, work: Callable[[Transaction], T], flush: str | None) -> T:
        if self._open is None:
            self._open = self._connect()
        driver, connection = self._open
        if flush not in (None, self._flush):
            driver.execute(f"PRAGMA synchronous={flush}")
            self._flush = flush
        driver.execute("BEGIN" if flush is None else "BEGIN IMMEDIATE")
        try:
            # A newer version may have migrated the file since this process opened it.
            require_readable(driver.execute(_FORMAT).fetchone()[0])
            result = work(Transaction(connection, self._clock()))
            driver.commit()
        except BaseException:
            driver.rollback()
            raise
        return result

    def _connect(self) -> tuple[sqlite3.Connection, Connection]:
        if not self.path.exists():
            private_folder(self.path.parent)
            self.path.touch(mode=0o600)  # SQLite gives its side files the same mode
        with ExitStack() as on_failure:
            driver = on_failure.enter_context(closing(sqlite3.connect(self.path, timeout=0, check_same_thread=False)))
            engine = create_engine(
                "sqlite://",
                creator=lambda: driver,
                poolclass=StaticPool,
                isolation_level="AUTOCOMMIT",
                hide_parameters=True,
            )
            connection = on_failure.enter_context(engine.connect())
            if stored_format(connection) != FORMAT:
                driver.execute("PRAGMA journal_mode=WAL")
                driver.execute("BEGIN IMMEDIATE")
                bring_up_to_date(connection, self._clock())
                driver.commit()
            driver.execute("PRAGMA fullfsync=ON")  # on macOS a plain fsync stops at the drive's cache
            on_failure.pop_all()
        return driver, connection

    def _explain(self, cause: BaseException | None) -> StoreUnavailable:
        if _is(cause, "BUSY", "LOCKED", "PROTOCOL"):
            return StoreUnavailable(
                f"Another program has kept {self.path} locked for {LOCK_WAIT_SECONDS:g} seconds.",
                next_step="Make the same call again shortly. If it lasts, the owner must close that program.",
                retry="later",
            )
        if _is(cause, "CORRUPT", "NOTADB"):
            return StoreUnavailable(
                f"{self.path} is corrupt, so nothing more is spent.",
                next_step="The owner must restore it from a backup. It holds the keys: do not delete it.",
            )
        reason = cause.strerror if isinstance(cause, OSError) else cause
        return StoreUnavailable(
            f"{self.path} cannot be used ({reason}), so nothing more is spent.",
            next_step="The owner must check that its disk is not full, and that the folder can be written.",
        )


def _is(error: BaseException | None, *kinds: str) -> bool:
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(kinds)
