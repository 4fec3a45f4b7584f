"""Work that goes on when its caller stops waiting, since a service may take longer than a host lets a call last."""

from collections.abc import Awaitable, Callable, Coroutine, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import anyio

MAX_LEFT = 100

T = TypeVar("T")


@dataclass
class _Job:
    done: anyio.Event = field(default_factory=anyio.Event)
    ended_at: float | None = None
    result: Any = None
    error: Exception | None = None


class Detached:
    def __init__(self, in_background: Callable[[Callable[[], Coroutine[Any, Any, None]]], None]) -> None:
        self._in_background = in_background
        self._left: dict[Hashable, _Job] = {}

    async def run(self, key: Hashable, work: Callable[[], Awaitable[T]], *, keep_seconds: float = 0) -> T:
        """Takes over work with that key which a caller has left, while it runs and for `keep_seconds` after."""
        job = self._left.pop(key, None)
        if job is None or (job.ended_at is not None and anyio.current_time() >= job.ended_at + keep_seconds):
            job = self._start(work)
        try:
            await job.done.wait()
        except anyio.get_cancelled_exc_class():
            self._left[key] = job
            if len(self._left) > MAX_LEFT:
                del self._left[next(iter(self._left))]
            raise
        if job.error is not None:
            raise job.error
        return cast(T, job.result)

    def forget_all_but(self, key: Hashable) -> None:
        """Other work still runs to its end, but its result is given to nobody."""
        self._left = {key: self._left[key]} if key in self._left else {}

    def _start(self, work: Callable[[], Awaitable[Any]]) -> _Job:
        job = _Job()

        async def run() -> None:
            try:
                job.result = await work()
            except Exception as error:  # noqa: BLE001 - raised again in the caller
                job.error = error
            job.ended_at = anyio.current_time()
            job.done.set()

        self._in_background(run)
        return job
