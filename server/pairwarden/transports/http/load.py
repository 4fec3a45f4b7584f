"""Refuses new requests while the replica cannot keep up, so that those under way finish in time."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from pairwarden.store.activity import Activity
from pairwarden.transports.http.refusals import Refusal

MAX_QUEUE_SECONDS = 3.0
RETRY_SECONDS = 2


class Load:
    def __init__(self, activity: Activity, max_requests: int) -> None:
        self.requests = 0
        self._activity = activity
        self._max_requests = max_requests
        self._by_agent: Counter[str] = Counter()

    def refuse_if_overloaded(self) -> None:
        if self.requests >= self._max_requests or self._activity.queue_seconds > MAX_QUEUE_SECONDS:
            message = "This server is overloaded, and nothing was done. Send the request again shortly."
            raise Refusal(503, message, retry_after=RETRY_SECONDS)

    @contextmanager
    def carrying(self, agent: str) -> Iterator[None]:
        """No agent gets more than half of the places."""
        self.refuse_if_overloaded()
        if 2 * self._by_agent[agent] >= self._max_requests:
            message = "This agent has too many requests under way. Nothing was done."
            raise Refusal(429, message, retry_after=RETRY_SECONDS)
        self.requests += 1
        self._by_agent[agent] += 1
        try:
            yield
        finally:
            self.requests -= 1
            self._by_agent[agent] -= 1
