"""Bounds every wait for the database. Once the process is stopping, all of them end within a second."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import anyio

HURRIED_SECONDS = 1.0


class NoAnswer(Exception):
    pass


class Deadlines:
    def __init__(self) -> None:
        self._end = math.inf
        self._waits: set[anyio.CancelScope] = set()

    @property
    def has_ended(self) -> bool:
        return anyio.current_time() >= self._end

    def hurry(self) -> None:
        self._end = min(self._end, anyio.current_time() + HURRIED_SECONDS)
        for wait in self._waits:
            wait.deadline = min(wait.deadline, self._end)

    def relax(self) -> None:
        self._end = math.inf

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        with anyio.CancelScope(deadline=min(anyio.current_time() + seconds, self._end)) as wait:
            self._waits.add(wait)
            try:
                yield
            finally:
                self._waits.remove(wait)
        if wait.cancelled_caught:
            raise NoAnswer(f"no answer for {seconds:g} seconds")
