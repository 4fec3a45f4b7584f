"""Rate limits, counted by each replica for itself."""

from collections import OrderedDict

import anyio

MAX_TRACKED = 100_000


class Rate:
    """So many a minute for each key, all of which may come at once."""

    def __init__(self, per_minute: int) -> None:
        self._cost = 60 / per_minute
        self._rested_at: OrderedDict[str, float] = OrderedDict()

    def __contains__(self, key: str) -> bool:
        return self._debt(key) > 0

    def wait(self, key: str) -> float:
        """The seconds until one more is allowed."""
        return max(0, round(self._debt(key) + self._cost - 60, 6))

    def count(self, key: str) -> None:
        self._rested_at[key] = anyio.current_time() + self._debt(key) + self._cost
        self._rested_at.move_to_end(key)
        if len(self._rested_at) > MAX_TRACKED:
            self._rested_at.popitem(last=False)

    def _debt(self, key: str) -> float:
        return max(0, self._rested_at[key] - anyio.current_time()) if key in self._rested_at else 0
