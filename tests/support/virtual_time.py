"""An event loop whose clock jumps ahead whenever everything is waiting, so a 90-second wait takes none."""

import asyncio
import selectors

import anyio

EPOCH = 1_800_000_000.0


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._now = 0.0
        self.watched = set()  # bare sockets, which only PostgreSQL's driver waits for
        super().__init__(_JumpingSelector(self))

    def time(self):
        return self._now

    def add_reader(self, fd, callback, *args):
        self.watched.add(("read", fd))
        super().add_reader(fd, callback, *args)

    def remove_reader(self, fd):
        self.watched.discard(("read", fd))
        return super().remove_reader(fd)

    def add_writer(self, fd, callback, *args):
        self.watched.add(("write", fd))
        super().add_writer(fd, callback, *args)

    def remove_writer(self, fd):
        self.watched.discard(("write", fd))
        return super().remove_writer(fd)


class _JumpingSelector(selectors.DefaultSelector):
    def __init__(self, loop):
        super().__init__()
        self._loop = loop

    def select(self, timeout=None):
        if timeout is None or timeout <= 0:
            return super().select(timeout)
        if _threads_are_working() or self._loop.watched:
            return super().select(0.01)
        self._loop._now += timeout
        return super().select(0)


def _threads_are_working():
    from anyio._backends._asyncio import _default_thread_limiter

    limiter = _default_thread_limiter.get(None)
    return limiter is not None and limiter.borrowed_tokens > 0


class Clock:
    """Wall time that follows the running loop, and that a test can set forward or back."""

    def __init__(self):
        self.offset = EPOCH

    def __call__(self):
        return self.offset + anyio.current_time()
