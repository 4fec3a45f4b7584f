"""Remembers that a service asked us to wait (429 or 503 with `Retry-After`), and sends it nothing until then.

- A pause is this process's own. It ends when either clock says so: a timer stands still while the computer sleeps,
  and the wall clock can be set back.
- Work with priority, such as a purchase that is paid, waits only when it was itself told to.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

import anyio

from pairwarden.http.reply import Reply, asked_to_wait

MAX_PAUSE_SECONDS = 900  # then a request is let through, so that one absurd header cannot shut a service off
MAX_REMEMBERED = 1000

_TIMER_SLACK = 0.05  # a sleep may end this much early


@dataclass(frozen=True)
class _Priority:
    work: Hashable
    longest_wait: Callable[[], float | None]


_priority: ContextVar[_Priority | None] = ContextVar("priority", default=None)


@contextmanager
def priority(work: Hashable, longest_wait: Callable[[], float | None] = lambda: math.inf) -> Iterator[None]:
    """For the requests made within. `longest_wait` gives what the work can afford; None while it has no priority."""
    outer = _priority.set(_Priority(work, longest_wait))
    try:
        yield
    finally:
        _priority.reset(outer)


@dataclass(frozen=True)
class _Asked:
    status: int
    seconds: float
    timer: float
    wall_time: float


class Pauses:
    def __init__(
        self,
        clock: Callable[[], float] | None = None,
        wait_in: Callable[[Reply], float | None] = lambda reply: reply.wait,
    ) -> None:
        """`wait_in` says for how long a 429 or 503 pauses the whole service."""
        self._clock = clock or anyio.current_time
        self._wait_in = wait_in
        self._asked: dict[tuple[str, Hashable], _Asked] = {}  # by address and work, oldest first

    def at(self, address: str) -> "Pause":
        return Pause(self, address)

    def refuse_if_paused(self, address: str, service: str) -> None:
        asked = self._asked.get((address, _current_work()[0]))
        if asked is not None and (left := self._left(asked)):
            raise asked_to_wait(service, asked.status, left)

    def seconds_left(self, address: str) -> float:
        """Until a request is let through."""
        asked = self._asked.get((address, None))
        return min(self._left(asked), MAX_PAUSE_SECONDS) if asked else 0

    def note(self, address: str, reply: Reply) -> Reply:
        """Gives the reply with the wait that its caller is to pass on."""
        if reply.status not in (429, 503) or not (seconds := self._wait_in(reply)):
            return reply
        work, longest = _current_work()
        self._remember((address, None), reply.status, seconds)
        if work is not None:
            self._remember((address, work), reply.status, seconds := min(seconds, longest))
        return replace(reply, paused_for=seconds)

    def _remember(self, key: tuple[str, Hashable], status: int, seconds: float) -> None:
        """Of replies that crossed, the longest wait counts."""
        self._asked = {each: asked for each, asked in self._asked.items() if self._left(asked)}
        if key not in self._asked or self._left(self._asked[key]) < seconds:
            self._asked[key] = _Asked(status, seconds, anyio.current_time(), self._clock())
        if len(self._asked) > MAX_REMEMBERED:
            del self._asked[next(iter(self._asked))]

    def _left(self, asked: _Asked) -> int:
        """Of what the service asked for; 0 once the pause is over."""
        waited = max(anyio.current_time() - asked.timer, self._clock() - asked.wall_time) + _TIMER_SLACK
        return math.ceil(asked.seconds - waited) if waited < min(asked.seconds, MAX_PAUSE_SECONDS) else 0


@dataclass(frozen=True)
class Pause:
    """The place of one service among `pauses`."""

    pauses: Pauses
    address: str

    def refuse_if_on(self, service: str) -> None:
        self.pauses.refuse_if_paused(self.address, service)

    def note(self, reply: Reply) -> Reply:
        return self.pauses.note(self.address, reply)


def _current_work() -> tuple[Hashable, float]:
    """The work that has priority, or None, and the longest that it may wait."""
    if (current := _priority.get()) is None or (longest := current.longest_wait()) is None:
        return None, math.inf
    return current.work, longest
