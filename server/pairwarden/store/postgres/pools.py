"""Two ways to lend a PostgreSQL connection to plain, blocking code. Neither lets a cancellation cut it short."""

from collections.abc import Callable
from typing import Any, TypeVar

import anyio
from sqlalchemy import URL, Connection, create_engine, make_url
from sqlalchemy.exc import ArgumentError
from sqlalchemy.util import greenlet_spawn

from pairwarden import redaction
from pairwarden.errors import PairwardenError

T = TypeVar("T")

_CONNECT = {"connect_timeout": "5", "tcp_user_timeout": "15000", "application_name": "pairwarden"}
_ENGINE: dict[str, Any] = {
    "pool_use_lifo": True,
    "isolation_level": "AUTOCOMMIT",
    "skip_autocommit_rollback": True,
    "hide_parameters": True,
    "client_encoding": "utf8",
    "use_native_hstore": False,
}


class ThreadPool:
    """For work that holds a lock: a thread goes on after each statement, however busy the event loop is."""

    def __init__(self, address: URL, size: int) -> None:
        self._engine = create_engine(address, pool_size=size, **_ENGINE)
        self._turns = anyio.CapacityLimiter(size)

    async def lend(self, use: Callable[[Connection], T]) -> T:
        def run() -> T:
            with self._engine.connect() as connection:
                return use(connection)

        return await anyio.to_thread.run_sync(run, limiter=self._turns)

    async def aclose(self) -> None:
        self._engine.dispose()


class LoopPool:
    """For all other work: waiting on the event loop takes half the processor time that threads do."""

    def __init__(self, address: URL, size: int) -> None:
        from sqlalchemy.ext.asyncio import create_async_engine  # fails without the postgres extra

        self._engine = create_async_engine(address, pool_size=size, **_ENGINE)
        self._turns = anyio.Semaphore(size, fast_acquire=True)

    async def lend(self, use: Callable[[Connection], T]) -> T:
        def run() -> T:
            with self._engine.sync_engine.connect() as connection:
                return use(connection)

        async with self._turns:
            with anyio.CancelScope(shield=True):
                result = await greenlet_spawn(run)  # as `run_sync` does, without a task to close the connection
        return result

    async def aclose(self) -> None:
        await self._engine.dispose()


def address_of(url: str) -> URL:
    try:
        address = make_url(url)
        if address.get_backend_name() not in ("postgres", "postgresql"):
            raise ValueError
    except (ArgumentError, ValueError):
        message = "The database URL must look like postgresql://user:password@host/name."
        raise PairwardenError("NOT_CONFIGURED", message) from None
    for password in (address.password, *address.normalized_query.get("password", ())):
        redaction.remember(password, permanent=True)
    return address.set(drivername="postgresql+psycopg", query={**_CONNECT, **address.query})
