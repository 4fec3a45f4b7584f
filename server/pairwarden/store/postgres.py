"""The store in PostgreSQL, shared by the replicas of a fleet.

One advisory lock admits one writer at a time, as SQLite does, so both databases give the same
guarantees to the same code. Transactions run on worker threads, since each statement crosses a network.
"""

from collections.abc import Callable
from typing import TypeVar

import anyio
from sqlalchemy import create_engine, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, IntegrityError

from pairwarden import redaction
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.store.formats import bring_up_to_date
from pairwarden.store.transaction import Clock, Transaction
from pairwarden.text import quoted

CONNECTIONS = 8
WRITERS = 2  # more would only queue on the lock, and take connections from the readers

T = TypeVar("T")

_WRITE_LOCK = int.from_bytes(b"pairward")
# A replica that hangs while it holds the lock is thrown out before the others give up.
_EXCLUSIVE = (
    "SET LOCAL lock_timeout = '10s'; SET LOCAL idle_in_transaction_session_timeout = '8s'; "
    f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})"
)
_NO_FLUSH = "SET LOCAL synchronous_commit = off"


class PostgresStore:
    def __init__(self, url: str, clock: Clock) -> None:
        try:
            address = make_url(url)
            if address.get_backend_name() not in ("postgres", "postgresql"):
                raise ValueError
            redaction.remember(address.password, permanent=True)
            self._engine = create_engine(
                address.set(drivername="postgresql+psycopg"),
                pool_size=CONNECTIONS,
                isolation_level="AUTOCOMMIT",
                skip_autocommit_rollback=True,
                hide_parameters=True,
                connect_args={"connect_timeout": 5, "tcp_user_timeout": 15_000},
            )
        except (ArgumentError, ValueError):
            message = "The database URL must look like postgresql://user:password@host/name."
            raise PairwardenError("NOT_CONFIGURED", message) from None
        except ImportError:
            message = "PostgreSQL needs the postgres extra: install pairwarden[postgres]."
            raise PairwardenError("NOT_CONFIGURED", message) from None
        self._clock = clock
        self._checked_format = False
        self._threads = anyio.CapacityLimiter(CONNECTIONS)
        self._writers = anyio.Semaphore(WRITERS)

    async def read(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(work, None)

    async def write(self, work: Callable[[Transaction], T], *, durable: bool = True) -> T:
        async with self._writers:
            return await self._run(work, _EXCLUSIVE if durable else f"{_NO_FLUSH}; {_EXCLUSIVE}")

    async def cache(self, work: Callable[[Transaction], T]) -> T:
        return await self._run(work, _NO_FLUSH)

    def close(self) -> None:
        self._engine.dispose()

    async def _run(self, work: Callable[[Transaction], T], opening: str | None) -> T:
        try:
            return await anyio.to_thread.run_sync(self._transact, work, opening, limiter=self._threads)
        except IntegrityError:
            raise
        except DBAPIError as error:
            raise StoreUnavailable(
                f"PostgreSQL is not available ({quoted(error.orig, 200)}), so nothing is spent.",
                next_step="Make the same call again shortly. If it lasts, tell the operator.",
                retry="later",
            ) from None

    def _transact(self, work: Callable[[Transaction], T], opening: str | None) -> T:
        if not self._checked_format:
            self._in_transaction(lambda tx: bring_up_to_date(tx.connection), _EXCLUSIVE)
            self._checked_format = True
        return self._in_transaction(work, opening)

    def _in_transaction(self, work: Callable[[Transaction], T], opening: str | None) -> T:
        with self._engine.connect() as connection:
            if opening is None:
                return work(Transaction(connection, self._clock()))
            try:
                connection.exec_driver_sql(f"BEGIN ISOLATION LEVEL READ COMMITTED; {opening}")
                result = work(Transaction(connection, self._clock()))
            except BaseException:
                if not connection.invalidated:
                    connection.exec_driver_sql("ROLLBACK")
                raise
            connection.exec_driver_sql("COMMIT")
            return result
