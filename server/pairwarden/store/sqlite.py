"""The store in one SQLite file, shared by every process of an installation.

Transactions run on the event loop: they are short, and none can be cancelled half way.
Waiting for another process's lock is the only slow part, and that is an async sleep.
"""

import logging
import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TypeVar

import anyio
from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from pairwarden.errors import StoreUnavailable
from pairwarden.files import write_private
from pairwarden.settings.home import DATABASE_FILE as DATABASE_FILE
from pairwarden.store import database_file
from pairwarden.store.activity import Activity
from pairwarden.store.formats import VERSION_TABLE, bring_up_to_date, once_migrated, require_readable, stored_format
from pairwarden.store.freeze import set_frozen
from pairwarden.store.schema import FORMAT
from pairwarden.store.transaction import Clock, Store, Transaction

LOCK_WAIT_SECONDS = 5.0

T = TypeVar("T")

logger = logging.getLogger(__name__)

_FORMAT = f"SELECT max(version_num) FROM {VERSION_TABLE.name}"


class SqliteStore(Store):
    def __init__(self, path: Path, clock: Clock) -> None:
        self.path = path
        self.folder = path.parent
        self.activity = Activity()
        self._flush: str | None = None
        self._clock = clock
        self._open: tuple[sqlite3.Connection, Connection] | None = None
        self._identity: database_file.Identity = ()  # of what is open
        self._reason_to_freeze: str | None = None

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
                self._notice_replacement()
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

    def _notice_replacement(self) -> None:
        """An open file that has lost its name is a second set of books, in which no freeze or spending is seen."""
        if self._open is not None and database_file.identity(self.path) != self._identity:
            saved = _save(self._open[0], self.path.with_name(f"{self.path.name}.displaced-{self._clock():.0f}"))
            self.close()
            self._reason_to_freeze = (
                f"{self.path} was replaced while it was open, as a sync client does, "
                f"and the new file may lack recent spending.{saved}"
            )
            logger.warning("%s", self._reason_to_freeze)
        if reason := self._reason_to_freeze:
            self._transact(lambda tx: set_frozen(tx, True, "server", [reason]), "FULL")
            self._reason_to_freeze = None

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
        if database_file.is_new(self.path):
            # It gets its name only when it is whole, so an empty file is never ours. Its side files take its mode.
            write_private(self.path, _new_database(self._clock()), replace=False)
        with ExitStack() as on_failure:
            driver = on_failure.enter_context(closing(sqlite3.connect(self.path, timeout=0, check_same_thread=False)))
            connection = on_failure.enter_context(_connection_over(driver))
            if (found := stored_format(connection)) is None:
                raise database_file.lost(f"{self.path} has none of Pairwarden's tables.")
            driver.execute("PRAGMA journal_mode=WAL")
            if found != FORMAT:
                driver.execute("BEGIN IMMEDIATE")
                bring_up_to_date(connection, self._clock())
                driver.commit()
            driver.execute("PRAGMA fullfsync=ON")  # on macOS a plain fsync stops at the drive's cache
            driver.execute(_FORMAT).fetchall()  # opens the log
            self._identity = database_file.identity(self.path)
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
                next_step="The owner must run `pairwarden backup FILE`, which saves what can be read, and then "
                "restore a backup. It holds the keys: do not delete it.",
            )
        reason = cause.strerror if isinstance(cause, OSError) else cause
        return StoreUnavailable(
            f"{self.path} cannot be used ({reason}), so nothing more is spent.",
            next_step="The owner must check that its disk is not full, and that the folder can be written.",
        )


def _connection_over(driver: sqlite3.Connection) -> Connection:
    options = {"poolclass": StaticPool, "isolation_level": "AUTOCOMMIT", "hide_parameters": True}
    return create_engine("sqlite://", creator=lambda: driver, **options).connect()


def _new_database(now: float) -> bytes:
    with closing(sqlite3.connect(":memory:")) as driver, _connection_over(driver) as connection:
        bring_up_to_date(connection, now)
        return driver.serialize()


def _save(displaced: sqlite3.Connection, path: Path) -> str:
    """Once it is closed, a file that has no name is gone, and one that was renamed lacks what is in the log."""
    with suppress(sqlite3.Error, OSError):
        path.touch(mode=0o600, exist_ok=False)
        with closing(sqlite3.connect(path)) as copy:
            displaced.backup(copy)
        return f" What was open is saved as {path.name}."
    return ""


def _is(error: BaseException | None, *kinds: str) -> bool:
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(kinds)
