"""The real network: which connection a request travels on."""

import math
import re
import ssl
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import suppress
from typing import Any, cast

import anyio
import httpx

from pairwarden.http.direct import Direct
from pairwarden.http.outbound import Blocked, proxy_for, trusted_certificates, untrusted_certificate

CONNECT_SECONDS = 5.0
MAX_CONNECTIONS = 200  # to one origin
IDLE_SECONDS = 4.0  # servers commonly drop idle connections at 5 s, and a write on a dropped one has an unknown outcome

Transport = httpx.AsyncBaseTransport

_ONE_CONNECTION = httpx.Limits(max_keepalive_connections=1, keepalive_expiry=IDLE_SECONDS)


class Network(Transport):
    """HTTPS follows the user's proxy settings; `apps` answer for their hosts in process."""

    def __init__(self, apps: Mapping[str, Any] | None = None) -> None:
        self._apps = {host: httpx.ASGITransport(app) for host, app in (apps or {}).items()}
        self._pools: dict[tuple[str, str, int | None], Transport] = {}
        self._trust: ssl.SSLContext | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        origin = scheme, host, port = request.url.scheme, request.url.host, request.url.port
        transport: Transport | None = self._apps.get(host) or self._pools.get(origin)
        if transport is None:
            transport = self._pools[origin] = self._new_pool(scheme, host, port)
        return await transport.handle_async_request(request)

    async def aclose(self) -> None:
        for pool in self._pools.values():
            await pool.aclose()

    def _new_pool(self, scheme: str, host: str, port: int | None) -> Transport:
        if scheme == "http":  # no certificates to check, and loading the trusted ones costs time and memory
            return _Pool(httpx.create_ssl_context(verify=False), None)
        self._trust = self._trust or trusted_certificates()
        return _Pool(self._trust, proxy_for(host, port))


class _Pool(Transport):
    """Gives each request an httpx transport to itself, the last used first.

    A shared one polls all its idle connections at every request, and offers the same one to all who wait.
    """

    def __init__(self, trust: ssl.SSLContext, proxy: httpx.URL | None) -> None:
        self._trust = trust
        self._proxy = proxy and httpx.Proxy(proxy, ssl_context=trust if proxy.scheme == "https" else None)
        self._room = anyio.Semaphore(MAX_CONNECTIONS, fast_acquire=True)
        self._idle: deque[tuple[float, Transport]] = deque()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        await self._close_idle(since_before=anyio.current_time() - IDLE_SECONDS)
        await self._wait_for_room()
        try:
            connection = self._idle.pop()[1] if self._idle else self._new_connection()
            response = await (
                _through_proxy(connection, request) if self._proxy else connection.handle_async_request(request)
            )
        except BaseException as error:
            self._room.release()
            if isinstance(error, httpx.ConnectError) and (blocked := untrusted_certificate(error)):
                raise blocked from None
            raise

        def give_back() -> None:
            self._idle.append((anyio.current_time(), connection))
            self._room.release()

        response.stream = _Body(cast(httpx.AsyncByteStream, response.stream), on_close=give_back)
        return response

    async def aclose(self) -> None:
        await self._close_idle(since_before=float("inf"))

    def _new_connection(self) -> Transport:
        if self._proxy is None:
            return Direct(self._trust)
        return httpx.AsyncHTTPTransport(verify=self._trust, proxy=self._proxy, limits=_ONE_CONNECTION)

    async def _wait_for_room(self) -> None:
        with suppress(anyio.WouldBlock):
            return self._room.acquire_nowait()
        with anyio.move_on_after(CONNECT_SECONDS):
            return await self._room.acquire()
        raise httpx.PoolTimeout("every connection is busy")

    async def _close_idle(self, since_before: float) -> None:
        while self._idle and self._idle[0][0] < since_before:
            await self._idle.popleft()[1].aclose()


async def _through_proxy(connection: Transport, request: httpx.Request) -> httpx.Response:
    """Whatever fails before the tunnel stands sent nothing to the service, though httpx may call it a read error."""
    is_sent = False

    async def watch(event: str, details: dict[str, Any]) -> None:
        nonlocal is_sent
        if event.endswith("send_request_headers.started") and details["request"].method != b"CONNECT":
            is_sent, tunnelling.deadline = True, math.inf

    request.extensions = {**request.extensions, "trace": watch}
    with anyio.move_on_after(2 * CONNECT_SECONDS) as tunnelling:
        try:
            return await connection.handle_async_request(request)
        except Exception as error:
            if is_sent:
                raise
            if blocked := untrusted_certificate(error):
                raise blocked from None
            if isinstance(error, httpx.ProxyError) and re.match(r"407|.*(?:password|authentication)", str(error)):
                fix = "put the right ones in the proxy's URL, as in http://USER:PASSWORD@HOST:PORT"
                raise Blocked("proxy", "the proxy wants a user name and password, or refused them", fix) from None
            raise httpx.ProxyError("the proxy made no tunnel") from None
    if is_sent:
        raise httpx.ReadTimeout("the tunnel stood only as time ran out")
    raise httpx.ProxyError("the proxy did not answer")


class _Body(httpx.AsyncByteStream):
    def __init__(self, stream: httpx.AsyncByteStream, on_close: Callable[[], None]) -> None:
        self._stream = stream
        self._on_close = on_close

    def __aiter__(self) -> AsyncIterator[bytes]:
        return aiter(self._stream)

    async def aclose(self) -> None:
        try:
            await self._stream.aclose()
        finally:
            self._on_close()
