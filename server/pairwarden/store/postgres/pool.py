"""Lends connections to plain, blocking code, and keeps the queues in front of them."""

from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

import anyio
from sqlalchemy.util import greenlet_spawn

from pairwarden.store.activity import Activity
from pairwarden.store.postgres.address import Address
from pairwarden.store.postgres.session import Session
from pairwarden.store.postgres.wire import Broken, Patience, Rejected, Wire

QUEUE_SECONDS = 15.0

T = TypeVar("T")

_READ_ONLY = "25006"


class Busy(Exception):
    """The work never began."""


class Pool:
    def __init__(self, address: Address, size: int, answer_seconds: float, patience: Patience, activity: Activity):
        self._address = address
        self._answer_seconds = answer_seconds
        self._patience = patience
        self._activity = activity
        self._places = anyio.Semaphore(size, fast_acquire=True)
        self._idle: list[Session] = []

    async def lend(self, use: Callable[[Session], T]) -> T:
        """Once the work has begun, no cancellation cuts it short. A connection that died while idle costs no error."""
        await take(self._places, self._activity)
        try:
            with anyio.CancelScope(shield=True):
                result = await self._use_any(use)
        finally:
            self._places.release()
        return result

    def drop_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()

    async def _use_any(self, use: Callable[[Session], T]) -> T:
        if self._idle:
            with suppress(_WasDead):
                return await self._use(self._idle.pop(), use, was_idle=True)
        wire = await Wire.open(self._address, self._patience, self._answer_seconds)
        return await self._use(Session(wire, self._activity), use, was_idle=False)

    async def _use(self, session: Session, use: Callable[[Session], T], *, was_idle: bool) -> T:
        usable = True
        try:
            return await greenlet_spawn(use, session)
        except (Broken, Rejected) as error:
            # After a failover, the old primary may be back as a standby.
            if isinstance(error, Broken) or error.sqlstate == _READ_ONLY:
                usable = False
                self.drop_idle()
                if was_idle and type(error) in (Broken, Rejected):
                    raise _WasDead from None
            raise
        finally:
            await self._take_back(session, usable)

    async def _take_back(self, session: Session, usable: bool) -> None:
        try:
            if usable and session.wire.in_transaction:
                self._activity.on_round_trip()
                with suppress(Broken):
                    await session.wire.exchange("ROLLBACK")
        finally:
            if usable and session.wire.is_idle:
                session.reset()
                self._idle.append(session)
            else:
                session.close()


class _WasDead(Exception):
    pass


class Turns:
    """The writes of one agent queue here, so that an agent which has to wait keeps only one connection from others."""

    def __init__(self) -> None:
        self._turns: dict[str | None, anyio.Semaphore] = {}
        self._wanting: Counter[str | None] = Counter()

    @asynccontextmanager
    async def of(self, agent: str | None) -> AsyncIterator[None]:
        if agent not in self._turns:
            self._turns[agent] = anyio.Semaphore(1, fast_acquire=True)
        turn = self._turns[agent]
        self._wanting[agent] += 1
        try:
            await take(turn, Activity())  # one agent's queue is no sign of overload
            try:
                yield
            finally:
                turn.release()
        finally:
            self._wanting[agent] -= 1
            if not self._wanting[agent]:
                del self._wanting[agent], self._turns[agent]


async def take(places: anyio.Semaphore, activity: Activity) -> None:
    if places.value:
        return await places.acquire()
    with activity.queueing(), anyio.move_on_after(QUEUE_SECONDS):
        return await places.acquire()
    raise Busy(f"its turn did not come within {QUEUE_SECONDS:g} seconds")
