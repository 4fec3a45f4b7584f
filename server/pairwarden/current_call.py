"""What the host of the current tool call can take: how long it waits, and how much it passes on."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import anyio


@dataclass(frozen=True)
class Terms:
    answer_by: float = math.inf  # on anyio's clock
    is_wait_chosen: bool = False  # by the owner, in place of each tool's own
    page_bytes: float = math.inf
    ends_with_host: bool = False  # the server cannot finish a purchase once its host has gone


_current: ContextVar[Terms] = ContextVar("current_call")
_NO_CALL = Terms()


@contextmanager
def under(terms: Terms) -> Iterator[None]:
    token = _current.set(terms)
    try:
        yield
    finally:
        _current.reset(token)


def terms() -> Terms:
    return _current.get(_NO_CALL)


def at_most(seconds: float) -> float:
    """Less if the answer is due sooner."""
    return max(min(seconds, terms().answer_by - anyio.current_time()), 0)


def patience(usual: float) -> float:
    """How long to wait before answering `pending` or `waiting`."""
    return at_most(math.inf if terms().is_wait_chosen else usual)
