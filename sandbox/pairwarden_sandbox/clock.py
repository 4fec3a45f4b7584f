"""The sandbox's time: the clock it was given, moved by however much a test has asked for."""

from collections.abc import Callable
from datetime import UTC, datetime

from pairwarden_sandbox.store import Json, Store


class Clock:
    def __init__(self, store: Store, source: Callable[[], float]) -> None:
        self._store = store
        self._source = source

    def now(self) -> float:
        """What the servers believe the time is."""
        offsets = self._offsets()
        return self._source() + float(offsets["advance"] + offsets["skew"])

    def chain_time(self) -> float:
        """The play chain's time, which a server's wrong clock does not move."""
        return self._source() + float(self._offsets()["advance"])

    def advance(self, seconds: float) -> None:
        with self._store.transaction():
            offsets = self._offsets()
            self._store.put("settings", "clock", {**offsets, "advance": offsets["advance"] + seconds})

    def skew(self, seconds: float) -> None:
        with self._store.transaction():
            self._store.put("settings", "clock", {**self._offsets(), "skew": seconds})

    def _offsets(self) -> Json:
        return self._store.get("settings", "clock") or {"advance": 0, "skew": 0}


def iso(timestamp: float) -> str:
    """A time as JavaScript servers write it: `2026-12-21T12:00:00.000Z`."""
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
