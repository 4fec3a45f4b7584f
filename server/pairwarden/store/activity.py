"""How busy a store is, for the metrics and for refusing overload early."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import anyio


class Activity:
    def __init__(self) -> None:
        self.on_round_trip: Callable[[], None] = lambda: None
        self.on_lease_lost: Callable[[], None] = lambda: None
        self.on_lock_wait: Callable[[float], None] = lambda _: None  # the seconds that a write waited for its turn
        self._queued_at: dict[object, float] = {}

    @property
    def queue_depth(self) -> int:
        """How many transactions wait for a connection."""
        return len(self._queued_at)

    @property
    def queue_seconds(self) -> float:
        """How long the first of them has waited."""
        return anyio.current_time() - next(iter(self._queued_at.values())) if self._queued_at else 0.0

    @contextmanager
    def queueing(self) -> Iterator[None]:
        self._queued_at[ticket := object()] = anyio.current_time()
        try:
            yield
        finally:
            del self._queued_at[ticket]
