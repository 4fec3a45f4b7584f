"""SQLAlchemy's engine and pool on psycopg, with a deadline on each round trip.

Nothing is prepared and nothing outlives a transaction, so a pooler in transaction mode may stand in between.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TypeVar, cast

import anyio
from psycopg.errors import ReadOnlySqlTransaction
from sqlalchemy import Connection, QueuePool, event
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import create_async_engine

from pairwarden.store.activity import Activity
from pairwarden.store.postgres.address import Address
from pairwarden.store.postgres.deadlines import Deadlines, NoAnswer

POOL_WAIT_SECONDS = 10

T = TypeVar("T")


class Database:
    def __init__(self, address: Address, size: int, answer_seconds: float, deadlines: Deadlines, activity: Activity):
        self._size = size
        self._answer_seconds = answer_seconds
        self._hosts = 1 + address.get("host", "").count(",")
        self._deadlines = deadlines
        self._activity = activity
        self._engine = create_async_engine(
            "postgresql+psycopg://",
            connect_args=address | {"prepare_threshold": None},
            isolation_level="AUTOCOMMIT",  # a write sends its own BEGIN and COMMIT, each along with its locks
            pool_size=size,
            max_overflow=0,
            pool_timeout=POOL_WAIT_SECONDS,
            hide_parameters=True,
            use_native_hstore=False,
        )
        event.listen(self._engine.sync_engine, "handle_error", _reconnect_after_failover)

    async def run(self, work: Callable[[Connection], T]) -> T:
        """Once the work has begun, no cancellation cuts it short. A connection that died while idle costs no error."""
        try:
            return await self._run_once(work)
        except DBAPIError as error:
            if not error.connection_invalidated:
                raise
        return await self._run_once(work)

    def round_trip(self) -> AbstractContextManager[None]:
        self._activity.on_round_trip()
        return self._deadlines.within(self._answer_seconds)

    async def aclose(self) -> None:
        await self._engine.dispose()

    async def _run_once(self, work: Callable[[Connection], T]) -> T:
        all_taken = cast(QueuePool, self._engine.pool).checkedout() >= self._size
        queueing = self._activity.queueing() if all_taken else nullcontext()
        with queueing, self._deadlines.within(self._answer_seconds * self._hosts):
            connection = await self._engine.connect()
        with anyio.CancelScope(shield=True):
            try:
                result = await connection.run_sync(work)
            except BaseException:
                with suppress(DBAPIError, NoAnswer), self.round_trip():  # closing would wait with no deadline
                    await connection.rollback()
                raise
            finally:
                await connection.close()
        return result


def _reconnect_after_failover(context: ExceptionContext) -> None:
    """The old primary may be gone without a word, or back as a standby. Then no pooled connection is of use."""
    if isinstance(context.original_exception, ReadOnlySqlTransaction):
        context.is_disconnect = True
    context.invalidate_pool_on_disconnect = True
