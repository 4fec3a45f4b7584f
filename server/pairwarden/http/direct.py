"""One kept-alive connection to a service, with no proxy.

httpx's own transport is a pool, and sends a request's head and body apart. An order would pay for both five times.
"""

import select
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpcore
import httpx

READ_BYTES = 256 * 1024  # as much as asyncio receives at once; httpcore would take it in four turns of the loop

_AS_HTTPX: dict[type[Exception], type[httpx.TransportError]] = {
    httpcore.ConnectError: httpx.ConnectError,
    httpcore.ConnectTimeout: httpx.ConnectTimeout,
    httpcore.TimeoutException: httpx.ReadTimeout,
    httpcore.NetworkError: httpx.ReadError,
    httpcore.LocalProtocolError: httpx.LocalProtocolError,
    httpcore.ProtocolError: httpx.RemoteProtocolError,
}


class Direct(httpx.AsyncBaseTransport):
    """For one origin, and one request at a time."""

    def __init__(self, trust: ssl.SSLContext) -> None:
        self._trust = trust
        self._connection: httpcore.AsyncHTTPConnection | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        target = httpcore.URL(scheme=url.raw_scheme, host=url.raw_host, port=url.port, target=url.raw_path)
        if self._connection is None or not self._connection.is_available() or self._connection.has_expired():
            await self.aclose()
            self._connection = httpcore.AsyncHTTPConnection(target.origin, self._trust, network_backend=_Sockets())
        sent = httpcore.Request(
            request.method, target, headers=request.headers.raw, content=request.content, extensions=request.extensions
        )
        with _errors_as_httpx():
            reply = await self._connection.handle_async_request(sent)
        return httpx.Response(reply.status, headers=reply.headers, stream=_Body(reply))

    async def aclose(self) -> None:
        if self._connection is not None:
            await self._connection.aclose()


class _Body(httpx.AsyncByteStream):
    def __init__(self, reply: httpcore.Response) -> None:
        self._reply = reply

    async def __aiter__(self) -> AsyncIterator[bytes]:
        with _errors_as_httpx():
            async for chunk in self._reply.aiter_stream():
                yield chunk

    async def aclose(self) -> None:
        await self._reply.aclose()


class _Sockets(httpcore.AnyIOBackend):
    async def connect_tcp(self, *arguments: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        return _InOnePiece(await super().connect_tcp(*arguments, **options))


class _InOnePiece(httpcore.AsyncNetworkStream):
    """Keeps what is written until the reply is read."""

    def __init__(self, stream: httpcore.AsyncNetworkStream) -> None:
        self._stream = stream
        self._unsent = b""
        self._socket = stream.get_extra_info("socket")

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._unsent += buffer

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        if self._unsent:
            request, self._unsent = self._unsent, b""
            with suppress(httpcore.WriteError):  # a server may answer, and close, before it has read everything
                await self._stream.write(request, timeout)
        return await self._stream.read(max(max_bytes, READ_BYTES), timeout)

    async def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.AsyncNetworkStream:
        return _InOnePiece(await self._stream.start_tls(ssl_context, server_hostname, timeout))

    def get_extra_info(self, info: str) -> Any:
        if info == "is_readable" and hasattr(select, "poll") and self._socket.fileno() >= 0:
            watcher = select.poll()  # asked before each request, and anyio is slow to find the socket
            watcher.register(self._socket, select.POLLIN)
            return bool(watcher.poll(0))
        return self._stream.get_extra_info(info)

    async def aclose(self) -> None:
        await self._stream.aclose()


@contextmanager
def _errors_as_httpx() -> Iterator[None]:
    try:
        yield
    except tuple(_AS_HTTPX) as error:
        raise next(ours for theirs, ours in _AS_HTTPX.items() if isinstance(error, theirs))(str(error)) from error
