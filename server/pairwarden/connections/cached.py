"""What a service says of itself, asked once for all waiting calls and then kept for a while."""

from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

import anyio

from pairwarden.connections.replies import before_the_call
from pairwarden.errors import NeverSent

DISCOVERY_SECONDS = 3600.0
GRANT_SECONDS = 300.0
RETRY_SECONDS = 60.0

T = TypeVar("T")


class Cached(Generic[T]):
    def __init__(self, load: Callable[[], Awaitable[T]], seconds: float) -> None:
        self._load = load
        self._seconds = seconds
        self._lock = anyio.Lock()
        self._entry: tuple[T, float] | None = None  # the value, and until when it is good

    async def get(self) -> T:
        """An old value outlives a passing fault, since the call itself may well get through."""
        entry = self._entry
        if entry is not None and anyio.current_time() < entry[1]:
            return entry[0]
        try:
            return await self.refresh()
        except NeverSent:
            if entry is None:
                raise
            self._entry = (entry[0], anyio.current_time() + RETRY_SECONDS)
            return entry[0]

    async def refresh(self) -> T:
        seen = self._entry
        async with self._lock:
            if self._entry is None or self._entry is seen:
                with before_the_call():
                    self._entry = (await self._load(), anyio.current_time() + self._seconds)
            return self._entry[0]

    def drop(self) -> None:
        self._entry = None
