"""The real network: which connection a request travels on."""

import math
import re
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple

import anyio
import httpx

from pairwarden.http.outbound import Blocked, proxy_for, trusted_certificates, untrusted_certificate

CONNECT_SECONDS = 5.0
MAX_CONNECTIONS = 200  # to one origin
IDLE_SECONDS = 4.0  # servers commonly drop idle connections at 5 s, and a write on a dropped one has an unknown outcome

Transport = httpx.AsyncBaseTransport


class _Pool(NamedTuple):
    transport: Transport
    has_proxy: bool


class Network(Transport):
    """HTTPS follows the user's proxy settings; `apps` answer for their hosts in process."""

    def __init__(self, apps: Mapping[str, Any] | None = None) -> None:
        self._apps = {host: httpx.ASGITransport(app) for host, app in (apps or {}).items()}
        self._pools: dict[tuple[str, str, int | None], _Pool] = {}  # so a slow service takes no other's connections
        self._trust: ssl.SSLContext | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        origin = scheme, host, port = request.url.scheme, request.url.host, request.url.port
        if host in self._apps:
            return await self._apps[host].handle_async_request(request)
        if origin not in self._pools:
            self._pools[origin] = self._new_pool(scheme, host, port)
        transport, has_proxy = self._pools[origin]
        try:
            return await (_through_proxy(transport, request) if has_proxy else transport.handle_async_request(request))
        except httpx.ConnectError as error:
            if blocked := untrusted_certificate(error):
                raise blocked from None
            raise

    async def aclose(self) -> None:
        for pool in self._pools.values():
            await pool.transport.aclose()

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
