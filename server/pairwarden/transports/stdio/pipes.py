"""Standard input and output, taken for the host alone, so that a child or a stray print cannot disturb them.

Each read and write is in a daemon thread. One of anyio's would keep the server alive for as long as the host stalls.
"""

import asyncio
import os
import select
import stat
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO, TypeVar, cast

import anyio

T = TypeVar("T")

_STDIN, _STDOUT, _STDERR = 0, 1, 2


class Input:
    def __init__(self) -> None:
        self.file = os.fdopen(os.dup(_STDIN), encoding="utf-8")
        self._bytes = cast(BinaryIO, self.file.buffer)
        self._worker = _Worker("stdin")
        self._has_ended = False
        _silence(_STDIN)

    async def readline(self, most: int) -> bytes:
        line = await self._worker.run(lambda: self._bytes.readline(most))
        self._has_ended = not line
        return line

    @property
    def is_complete(self) -> bool:
        """Whether all of it has been written, even if there is still something to read."""
        if self._has_ended or stat.S_ISREG(os.fstat(self.file.fileno()).st_mode):
            return True
        if not hasattr(select, "poll"):
            return False
        closed, watched = select.POLLHUP | getattr(select, "POLLRDHUP", 0), select.poll()
        watched.register(self.file, select.POLLIN | closed)
        return any(events & closed for _, events in watched.poll(0))


class Output(anyio.AsyncFile[str]):
    def __init__(self) -> None:
        self.descriptor = os.dup(_STDOUT)
        super().__init__(os.fdopen(self.descriptor, "w", encoding="utf-8", newline="\n", closefd=False))
        self._worker = _Worker("stdout")
        os.dup2(_STDERR, _STDOUT)

    async def write(self, text: Any) -> int:
        await self._worker.run(lambda: self._write_all(text.encode()))
        return len(text)

    async def flush(self) -> None:
        """Nothing is buffered."""

    def let_go(self) -> None:
        """Whoever reads to the end of our output must not have to wait for this process."""
        for descriptor in (self.descriptor, _STDOUT, _STDERR):
            _silence(descriptor)

    def _write_all(self, data: bytes) -> None:
        left = memoryview(data)
        with suppress(ConnectionError):  # the host has gone, and what is paid for must still be finished
            while left:
                left = left[os.write(self.descriptor, left) :]


class _Worker:
    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        threading.Thread(target=self._work, name=name, daemon=True).start()

    async def run(self, job: Callable[[], T]) -> T:
        done: Future[T] = Future()
        done.set_running_or_notify_cancel()
        self._jobs.put((job, done))
        return await asyncio.wrap_future(done)

    def _work(self) -> None:
        while True:
            job, done = self._jobs.get()
            try:
                done.set_result(job())
            except OSError as error:
                done.set_exception(error)
            del job, done  # a message may be large


def _silence(descriptor: int) -> None:
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, descriptor)
    os.close(nothing)
