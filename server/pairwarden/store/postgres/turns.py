"""The queues in front of a write, which keep writes that wait for a lock from taking every connection."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from weakref import WeakValueDictionary

import anyio

from pairwarden.store.activity import Activity

QUEUE_SECONDS = 15.0


class Busy(Exception):
    """The work never began."""


class Turns:
    def __init__(self, connections: int, activity: Activity) -> None:
        self._activity = activity
        self._writers = anyio.Semaphore(max(1, connections * 4 // 5))  # the other connections are left to readers
        self._agents: WeakValueDictionary[str | None, anyio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def of(self, agent: str | None) -> AsyncIterator[None]:
        own = self._agents.setdefault(agent, anyio.Semaphore(1))
        # One agent's queue is no sign of overload, so it is not measured.
        async with _place(own, Activity()), _place(self._writers, self._activity):
            yield


@asynccontextmanager
async def _place(places: anyio.Semaphore, activity: Activity) -> AsyncIterator[None]:
    with activity.queueing(), anyio.move_on_after(QUEUE_SECONDS) as wait:
        await places.acquire()
    if wait.cancelled_caught:
        raise Busy(f"its turn did not come within {QUEUE_SECONDS:g} seconds")
    try:
        yield
    finally:
        places.release()
