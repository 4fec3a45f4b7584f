"""Keeps clients that say nothing, or say it slowly, from using up a server's connections.

Uvicorn has no deadline for a request's headers, and asyncio accepts connections until no descriptor is left. So the
listening socket admits them itself, and a wrapper of the app notes whether each waits for its client or for us.

- One that waits for its client has a deadline. When all places are taken, the one that has waited longest is dropped.
- One that waits for us is never dropped.
"""

import asyncio
import errno
import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context
from typing import Any, Literal, get_args

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pairwarden.http.seldom import SeldomLog

MAX_HEADER_BYTES = 64 * 1024
HEADER_SECONDS = 10.0
BODY_SECONDS = 30.0
UNREAD_REPLY_SECONDS = 60.0  # for a client to take the next part of a reply
SWEEP_SECONDS = 1.0

_WINDOWS_SOCKETS = 512  # the most that its selector watches
_OUT_OF_DESCRIPTORS = (errno.EMFILE, errno.ENFILE)
_BUSY = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 2\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"

_Ends = tuple[str, int, str]  # the client's host and port, and our host
_Awaited = Literal["request", "body", "reading"]

logger = logging.getLogger(__name__)


def ask_for_descriptors(connections: int) -> None:
    """Raises this process's soft limit to what so many need, as far as the hard limit allows."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 2 * connections if hard == resource.RLIM_INFINITY else min(2 * connections, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _places(wanted: int) -> int:
    """Half of the descriptors stay free for the store, files and outgoing requests."""
    if sys.platform == "win32":
        return min(wanted, _WINDOWS_SOCKETS // 2)
    import resource

    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return wanted if soft == resource.RLIM_INFINITY else min(wanted, soft // 2)


class Listener(socket.socket):
    """Takes over a listening socket. Give it to the server, with `guarding(app)` outside any other middleware."""

    def __init__(self, bound: socket.socket, max_connections: int, keep_alive_seconds: float) -> None:
        super().__init__(fileno=bound.detach())
        self.places = _places(max_connections)
        self._idle_seconds = keep_alive_seconds + HEADER_SECONDS  # uvicorn's own timer stops at the first byte
        self._open: dict[_Ends, _Connection] = {}
        self._deadlines: dict[tuple[_Connection, _Awaited], float] = {}  # the longest wait first
        self._has_made_room = False
        self._sweep: asyncio.TimerHandle | None = None
        self._spare = _spare_descriptor()
        self._late, self._full = SeldomLog(logger, logging.INFO), SeldomLog(logger)

    def accept(self) -> tuple[socket.socket, Any]:
        """The event loop calls it until it raises `BlockingIOError`, and again in its next round."""
        if self._has_made_room:  # the loop must first close the one that was dropped
            self._has_made_room = False
            raise BlockingIOError
        try:
            accepted, client = super().accept()
        except OSError as error:
            if error.errno not in _OUT_OF_DESCRIPTORS:
                raise
            self._go_on_without_descriptors()
            raise BlockingIOError from None  # asyncio would log a traceback for each client in the queue
        if len(self._open) >= self.places and not self._make_room():
            _turn_away(accepted)
            raise BlockingIOError
        connection = _Connection(accepted, client, self)
        self._open[connection.ends] = connection
        self._wait_for(connection, "request", HEADER_SECONDS)
        return connection, client

    def close(self) -> None:
        super().close()
        self._free_spare()

    def guarding(self, app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            client, server = scope.get("client"), scope.get("server")
            if connection := client and server and self._open.get((client[0], client[1], server[0])):
                await self._serve(connection, app, scope, receive, send)
                return
            while (await receive())["type"] != "http.disconnect":  # it was dropped just as its request came
                pass

        return guarded

    def forget(self, connection: "_Connection") -> None:
        for awaited in get_args(_Awaited):
            self._deadlines.pop((connection, awaited), None)
        if self._open.get(connection.ends) is connection:
            del self._open[connection.ends]

    async def _serve(self, connection: "_Connection", app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        now = asyncio.get_running_loop().time
        body_due: float | None = now() + BODY_SECONDS

        async def receive_in_time() -> Message:
            nonlocal body_due
            if body_due is None:  # the app only listens for the client to leave
                return await receive()
            with self._waiting_for(connection, "body", body_due - now()):
                message = await receive()
            if not message.get("more_body"):
                body_due = None
            return message

        async def send_in_time(message: Message) -> None:
            with self._waiting_for(connection, "reading", UNREAD_REPLY_SECONDS):
                await send(message)

        connection.requests += 1  # the next may begin before this one's app has returned
        self._deadlines.pop((connection, "request"), None)
        try:
            await app(scope, receive_in_time, send_in_time)
        finally:
            connection.requests -= 1
            if not connection.requests:
                self._wait_for(connection, "request", self._idle_seconds)

    @contextmanager
    def _waiting_for(self, connection: "_Connection", awaited: _Awaited, seconds: float) -> Iterator[None]:
        self._wait_for(connection, awaited, seconds)
        try:
            yield
        finally:
            self._deadlines.pop((connection, awaited), None)

    def _wait_for(self, connection: "_Connection", awaited: _Awaited, seconds: float) -> None:
        if self._open.get(connection.ends) is connection:
            loop = asyncio.get_running_loop()
            self._deadlines[connection, awaited] = loop.time() + seconds
            # In a context of its own, or its log lines would carry this request's id.
            self._sweep = self._sweep or loop.call_later(SWEEP_SECONDS, self._drop_the_late, context=Context())

    def _drop_the_late(self) -> None:
        loop = asyncio.get_running_loop()
        for connection in [each for (each, _), deadline in self._deadlines.items() if deadline <= loop.time()]:
            self._late.write("a client that was silent or too slow was disconnected", client=connection.ends[0])
            self._drop(connection)
        self._sweep = loop.call_later(SWEEP_SECONDS, self._drop_the_late) if self._deadlines else None

    def _make_room(self) -> bool:
        self._full.write(
            "there is no room for another connection, so idle ones are dropped, or else new ones are refused; "
            "the limit on open files (ulimit -n) should be twice the connections that are needed",
            connections=len(self._open),
        )
        if (longest := next(iter(self._deadlines), None)) is not None:
            self._drop(longest[0])
            self._has_made_room = True
        return self._has_made_room

    def _go_on_without_descriptors(self) -> None:
        """A client that is left in the queue would keep the loop spinning, so the spare is used to turn it away."""
        if not self._make_room():
            self._free_spare()
            with suppress(OSError):
                _turn_away(super().accept()[0])
            self._spare = _spare_descriptor()

    def _drop(self, connection: "_Connection") -> None:
        """The event loop sees the end of the stream, and closes it as if the client had left."""
        self.forget(connection)
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def _free_spare(self) -> None:
        if self._spare is not None:
            os.close(self._spare)
            self._spare = None


class _Connection(socket.socket):
    def __init__(self, accepted: socket.socket, client: Any, listener: Listener) -> None:
        super().__init__(fileno=accepted.detach())
        self.ends: _Ends = (client[0], client[1], self.getsockname()[0])
        self.requests = 0
        self._listener = listener

    def close(self) -> None:
        self._listener.forget(self)
        super().close()


def _turn_away(accepted: socket.socket) -> None:
    with accepted, suppress(OSError):
        accepted.setblocking(False)
        accepted.send(_BUSY)
        accepted.recv(65536)  # closing on an unread request would reset the connection


def _spare_descriptor() -> int | None:
    with suppress(OSError):
        return os.open(os.devnull, os.O_RDONLY)
    return None
