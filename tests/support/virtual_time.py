"""An event loop whose clock jumps ahead whenever everything is waiting, so a 90-second wait takes none."""

import asyncio
import selectors

import anyio

EPOCH = 1_800_000_000.0


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._now = 0.0
        super().__init__(_JumpingSelector(self))

    def time(self):
        return self._now


class _JumpingSelector(selectors.DefaultSelector):
    def __init__(self, loop):
        super().__init__()
        self._loop = loop

    def select(self, timeout=None):
        if timeout is None or timeout <= 0:
            return super().select(timeout)
        if _threads_are_working() or _postgres_is_working():
            return super().select(0.01)
        self._loop._now += timeout
        return super().select(0)


def _threads_are_working():
    from anyio._backends._asyncio import _default_thread_limiter

    limiter = _default_thread_limiter.get(None)
    return limiter is not None and limiter.borrowed_tokens > 0


def _postgres_is_working():
    """Nothing else waits for a bare socket."""
    from anyio._backends._asyncio import _read_events, _write_events

    return bool(_read_events.get(None) or _write_events.get(None))


class Clock:
    """Wall time that follows the running loop, and that a test can set forward or back."""

    def __init__(self):
        self.offset = EPOCH

    def __call__(self):
        return self.offset + anyio.current_time()
