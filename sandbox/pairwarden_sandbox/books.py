"""What really happened, for tests to hold a client's own records against."""

from pairwarden_sandbox.clock import Clock
from pairwarden_sandbox.store import Json, Store


class Books:
    """Lists that only a reorganisation shortens. Each entry gains `time`, in Unix seconds by the chain's clock."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._store = store
        self._clock = clock

    def record(self, book: str, key: str, entry: Json) -> None:
        """Write an entry once: a second one with the same key is ignored."""
        self._store.add(f"books/{book}", key, {**entry, "time": self._clock.chain_time()})

    def amend(self, book: str, key: str, **fields: object) -> None:
        """Add what has since become known to an entry, if there is one."""
        with self._store.transaction():
            if entry := self._store.get(f"books/{book}", key):
                self._store.put(f"books/{book}", key, {**entry, **fields})

    def erase(self, book: str, key: str) -> None:
        self._store.delete(f"books/{book}", key)

    def read(self, book: str) -> list[Json]:
        return self._store.all(f"books/{book}")
