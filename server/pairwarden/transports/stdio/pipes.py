"""The host's pipes, read and written on the event loop.

The SDK hands every read, write and flush to a thread, which costs more than most tools do. Threads are still used
where the loop cannot wait: on Windows, in a terminal, and for files.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import cast

import anyio

from pairwarden.transports.stdio.lines import Lines

STDIN, STDOUT, STDERR = 0, 1, 2
CHUNK_BYTES = 64 * 1024

Stream = anyio.AsyncFile[str]


class _Pipe:
    """As much of `anyio.AsyncFile` as the SDK's transport uses."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    async def write(self, text: str) -> None:
        unsent = memoryview(text.encode())
        while unsent:
            try:
                unsent = unsent[os.write(self._descriptor, unsent) :]
            except BlockingIOError:
                await anyio.wait_writable(self._descriptor)

    async def flush(self) -> None:
        """Nothing is buffered."""

    async def read(self) -> bytes:
        while True:
            await anyio.wait_readable(self._descriptor)
            try:
                return os.read(self._descriptor, CHUNK_BYTES)
            except BlockingIOError:
                continue


@contextmanager
def host_pipes() -> Iterator[tuple[Lines, Stream | None]]:
    """The arguments for `stdio_server`. Meanwhile a stray `print` goes to stderr, and a stray read finds nothing."""
    on_the_loop = _are_separate_pipes()
    with ExitStack() as undo:
        undo.callback(os.close, nothing := os.open(os.devnull, os.O_RDONLY))
        incoming = _take_over(STDIN, nothing, undo)
        if on_the_loop:
            outgoing = _take_over(STDOUT, STDERR, undo)
            yield Lines(_unblocked(incoming, undo).read), cast(Stream, _unblocked(outgoing, undo))
        else:
            yield Lines(lambda: anyio.to_thread.run_sync(os.read, incoming, CHUNK_BYTES)), None


def _take_over(standard: int, stand_in: int, undo: ExitStack) -> int:
    undo.callback(os.close, private := os.dup(standard))
    undo.callback(os.dup2, private, standard)
    os.dup2(stand_in, standard)
    return private


def _unblocked(descriptor: int, undo: ExitStack) -> _Pipe:
    undo.callback(os.set_blocking, descriptor, os.get_blocking(descriptor))
    os.set_blocking(descriptor, False)
    return _Pipe(descriptor)


def _are_separate_pipes() -> bool:
    """Node's pipes are sockets. One that stderr shares must keep blocking, or log lines would be lost."""
    if os.name != "posix":
        return False
    try:
        *wire, log = map(os.fstat, (STDIN, STDOUT, STDERR))
    except OSError:
        return False
    return all(
        (stat.S_ISFIFO(end.st_mode) or stat.S_ISSOCK(end.st_mode)) and not os.path.samestat(end, log) for end in wire
    )
