"""The real network: which connection a request travels on."""

import math
import re
import ssl
import time
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any, cast

import anyio
import httpx

from pairwarden.http.outbound import Blocked, proxy_for, trusted_certificates, untrusted_certificate

CONNECT_SECONDS = 5.0
MAX_CONNECTIONS = 200  # to one origin
IDLE_SECONDS = 4.0  # servers commonly drop idle connections at 5 s, and a write on a dropped one has an unknown outcome
SLEEP_SECONDS = 0.5  # when the wall clock parts from the timers by more, the computer has slept

Transport = httpx.AsyncBaseTransport


class _Pool:
    """The connections to one origin. httpx times their idleness by a clock that stands still during sleep."""

    def __init__(self, transport: Transport, has_proxy: bool) -> None:
        self.transport = transport
        self._has_proxy = has_proxy
        self._clock_gap = _clock_gap()
        self.requests = 0  # under way

    @property
    def has_slept(self) -> bool:
        return abs(_clock_gap() - self._clock_gap) > SLEEP_SECONDS

    async def send(self, request: httpx.Request) -> httpx.Response:
        self.requests += 1
        try:
            sending = (
                _through_proxy(self.transport, request)
                if self._has_proxy
                else self.transport.handle_async_request(request)
            )
            response = await sending
        except BaseException:
            self._end_request()
            raise
        response.stream = _Watched(cast(httpx.AsyncByteStream, response.stream), self._end_request)
        return response

    def _end_request(self) -> None:
        self.requests -= 1


class _Watched(httpx.AsyncByteStream):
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


def _clock_gap() -> float:
    return time.time() - time.monotonic()


class Network(Transport):
    """HTTPS follows the user's proxy settings; `apps` answer for their hosts in process."""

    def __init__(self, apps: Mapping[str, Any] | None = None) -> None:
        self._apps = {host: httpx.ASGITransport(app) for host, app in (apps or {}).items()}
        self._pools: dict[tuple[str, str, int | None], _Pool] = {}  # so a slow service takes no other's connections
        self._retired: list[_Pool] = []  # from before a sleep; each stays open until its requests have ended
        self._trust: ssl.SSLContext | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        origin = scheme, host, port = request.url.scheme, request.url.host, request.url.port
        if host in self._apps:
            return await self._apps[host].handle_async_request(request)
        if origin in self._pools and self._pools[origin].has_slept:
            self._retired.append(self._pools.pop(origin))
        await self._close_retired()
        if origin not in self._pools:
            self._pools[origin] = self._new_pool(scheme, host, port)
        try:
            return await self._pools[origin].send(request)
        except httpx.ConnectError as error:
            if blocked := untrusted_certificate(error):
                raise blocked from None
            raise

    async def aclose(self) -> None:
        for pool in (*self._pools.values(), *self._retired):
            await pool.transport.aclose()

    async def _close_retired(self) -> None:
        while unused := next((pool for pool in self._retired if not pool.requests), None):
            self._retired.remove(unused)
            await unused.transport.aclose()

    def _new_pool(self, scheme: str, host: str, port: int | None) -> _Pool:
        limits = httpx.Limits(max_connections=MAX_CONNECTIONS, keepalive_expiry=IDLE_SECONDS)
        if scheme == "http":  # no certificates to check, and loading the trusted ones costs time and memory
            return _Pool(httpx.AsyncHTTPTransport(verify=False, limits=limits), has_proxy=False)
        trust = self._trust = self._trust or trusted_certificates()
        url = proxy_for(host, port)
        proxy = url and httpx.Proxy(url, ssl_context=trust if url.scheme == "https" else None)
        return _Pool(httpx.AsyncHTTPTransport(verify=trust, proxy=proxy, limits=limits), has_proxy=proxy is not None)


async def _through_proxy(transport: Transport, request: httpx.Request) -> httpx.Response:
    """Whatever fails before the tunnel stands sent nothing to the service, though httpx may call it a read error."""
    is_sent = False

    async def watch(event: str, details: dict[str, Any]) -> None:
        nonlocal is_sent
        if event.endswith("send_request_headers.started") and details["request"].method != b"CONNECT":
            is_sent, tunnelling.deadline = True, math.inf

    request.extensions = {**request.extensions, "trace": watch}
    with anyio.move_on_after(2 * CONNECT_SECONDS) as tunnelling:
        try:
            return await transport.handle_async_request(request)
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
