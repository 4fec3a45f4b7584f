"""The store in PostgreSQL, shared by the replicas of a fleet.

- One advisory lock admits one writer at a time, as SQLite does, so the same code is safe on both.
- A connection that breaks before COMMIT took nothing with it, and the work is run again on a new one.
- If it breaks during COMMIT, a receipt written in the same transaction tells what happened. A transaction's
  own id could not: after a crash the server may give that to another.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import anyio
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError, IntegrityError

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.store import handles
from pairwarden.store.audit import EVERYONE
from pairwarden.store.formats import VERSION_TABLE, bring_up_to_date, require_readable
from pairwarden.store.postgres.pools import LoopPool, ThreadPool, address_of
from pairwarden.store.transaction import Clock, Transaction
from pairwarden.text import new_id, quoted

READERS = 6
WRITERS = 2  # more would only queue on the lock
RECEIPT_WAIT_SECONDS = 10.0
RECEIPT_KEPT_SECONDS = 600

T = TypeVar("T")

_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
_NO_FLUSH = "SET LOCAL synchronous_commit = off"
# A replica that hangs while it holds the lock is thrown out before the others give up.
_LOCK = (
    "SET LOCAL lock_timeout = '10s'; SET LOCAL idle_in_transaction_session_timeout = '8s'; "
    f"SELECT pg_advisory_xact_lock({int.from_bytes(b'pairward')})"
)
# A newer replica may upgrade the format while this one runs, so each write looks.
_LOCK_AND_FORMAT = f"{_LOCK}; SELECT version_num FROM {VERSION_TABLE.name}"


class _CommitUnanswered(Exception):
    def __init__(self, result: Any) -> None:
        self.result = result


class PostgresStore:
    def __init__(self, url: str, clock: Clock) -> None:
        address = address_of(url)
        # psycopg cannot wait on the event loop that Windows uses.
        reading_pool = ThreadPool if sys.platform == "win32" else LoopPool
        try:
            self._readers, self._writers = reading_pool(address, READERS), ThreadPool(address, WRITERS)
        except ImportError:
            message = "PostgreSQL needs the postgres extra: install pairwarden[postgres]."
            raise PairwardenError("NOT_CONFIGURED", message) from None
        self._clock = clock
        self._checked_format = False

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(self._readers, lambda connection: work(Transaction(connection, self._clock())))

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True) -> T:
        receipt = new_id("commit") if durable else None
        try:
            return await self._write(work, receipt)
        except _CommitUnanswered as doubt:
            if receipt is None or not await self._was_committed(receipt):
                raise _unavailable("the connection broke") from None
            result: T = doubt.result
            return result

    cache = read  # each statement commits by itself

    async def aclose(self) -> None:
        await self._readers.aclose()
        await self._writers.aclose()

    async def _write(self, work: Callable[[Transaction], T], receipt: str | None) -> T:
        opening = "; ".join([_BEGIN, *([] if receipt else [_NO_FLUSH]), _LOCK_AND_FORMAT])

        def write(connection: Connection) -> T:
            with _begin(connection, opening) as found:
                require_readable(found)
                result = work(tx := Transaction(connection, self._clock()))
                try:
                    connection.exec_driver_sql(f"{_keep_receipt(receipt, tx.now)}COMMIT")
                except DBAPIError as error:
                    if error.connection_invalidated:
                        raise _CommitUnanswered(result) from None
                    raise
                return result

        return await self._run(self._writers, write)

    async def _was_committed(self, receipt: str) -> bool:
        """Asked under the write lock, which the transaction in doubt holds until it has ended either way."""
        deadline = anyio.current_time() + RECEIPT_WAIT_SECONDS
        while anyio.current_time() < deadline:
            try:
                return bool(await self._write(lambda tx: handles.get(tx, EVERYONE, "receipt", receipt), None))
            except (StoreUnavailable, _CommitUnanswered):
                await anyio.sleep(0.25)
        error = StoreUnavailable(
            "PostgreSQL went away while recording this, so it may or may not go ahead.",
            next_step="Make the same call again shortly, which never pays twice.",
            retry="later",
        )
        error.charged = "unknown"
        raise error

    async def _run(self, pool: LoopPool | ThreadPool, use: Callable[[Connection], T]) -> T:
        try:
            if not self._checked_format:
                await self._writers.lend(self._check_format)
            try:
                return await pool.lend(use)
            except DBAPIError as error:
                if not error.connection_invalidated:
                    raise
            return await pool.lend(use)  # the pool has dropped every connection from before the break
        except IntegrityError:
            raise
        except DBAPIError as error:
            raise _unavailable(error.orig) from None

    def _check_format(self, connection: Connection) -> None:
        if not self._checked_format:
            with _begin(connection, f"{_BEGIN}; {_LOCK}"):
                bring_up_to_date(connection)
                connection.exec_driver_sql("COMMIT")
            self._checked_format = True


@contextmanager
def _begin(connection: Connection, opening: str) -> Iterator[Any]:
    """The answer to the last statement of `opening`. The caller commits."""
    try:
        yield _last_answer(connection, opening)
    except BaseException:
        if not connection.invalidated:
            connection.exec_driver_sql("ROLLBACK")
        raise


def _last_answer(connection: Connection, statements: str) -> Any:
    """Several statements in one round trip. SQLAlchemy would give only the first one's answer."""
    driver: Any = connection.connection.driver_connection
    try:
        cursor = driver.execute(statements, prepare=False)
    except driver.Error as error:
        if broken := driver.broken:
            connection.invalidate()
            connection.engine.pool.dispose()
        raise DBAPIError(None, None, error, connection_invalidated=broken) from None
    while cursor.nextset():
        pass
    return (cursor.fetchone() or (None,))[0] if cursor.description else None


def _keep_receipt(receipt: str | None, now: float) -> str:
    """As text, to travel with the COMMIT. It is a handle, so it is pruned with the others."""
    if receipt is None:
        return ""
    values = f"'{EVERYONE}', 'receipt:{receipt}', 'true', {now + RECEIPT_KEPT_SECONDS:f}"
    return f"INSERT INTO handles (agent, id, content, keep_until) VALUES ({values}); "


def _unavailable(cause: object) -> StoreUnavailable:
    return StoreUnavailable(
        f"PostgreSQL is not available ({quoted(cause, 200)}), so nothing more is spent.",
        next_step="Make the same call again shortly. If it lasts, tell the operator.",
        retry="later",
    )
