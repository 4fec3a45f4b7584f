"""All outgoing HTTP, and the only package that imports httpx.

There are no redirects and no cookies, so a credential goes only where its caller addressed it.
"""

import logging
import time
import zlib
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any, TypeVar, cast
from urllib.parse import quote

import anyio
import httpx
import stamina

from pairwarden import __version__
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost
from pairwarden.http.network import CONNECT_SECONDS, Network, Transport
from pairwarden.text import parse_json

MAX_REPLY_BYTES = 2 * 1024 * 1024
READ_SECONDS = 12.0
MAX_RETRY_AFTER_WAIT = 5.0  # a longer Retry-After is handed to the caller instead of being slept through

T = TypeVar("T")

logger = logging.getLogger(__name__)
_HEADERS = {"accept": "application/json", "accept-encoding": "gzip", "user-agent": f"pairwarden/{__version__}"}

stamina.instrumentation.set_on_retry_hooks(
    [lambda retry: logger.info("retrying in %.1f s after: %s", retry.wait_for, retry.caused_by)]
)


@dataclass(frozen=True)
class Reply:
    service: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    @cached_property
    def json(self) -> Any:
        """The parsed body, or None when it is not JSON that we accept."""
        try:
            return parse_json(self.body)
        except ValueError:
            return None

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def sent_at(self) -> float | None:
        """The time by the service's own clock."""
        return _http_date(self.headers.get("date"))

    def rate_limited(self, seconds: float | None = None) -> NeverSent:
        header = self.headers.get("retry-after", "").strip()
        if header.isascii() and header.isdigit():
            seconds = min(int(header[:12]), 86_400)
        elif until := _http_date(header):
            seconds = max(0, round(until - (self.sent_at or time.time())))
        wait = "a minute" if seconds is None else f"{seconds:g} seconds"
        return NeverSent(
            "RATE_LIMITED",
            f"{self.service} is limiting the rate of requests.",
            next_step=f"Wait {wait}, then make the same call again.",
            details={"retry_after_seconds": seconds},
        )

    def unusable(self, **details: Any) -> ReplyLost:
        """For a proxy's HTML, a redirect, a server fault or JSON of the wrong shape."""
        what = "an unexpected reply" if self.json is not None else "a reply that is not JSON"
        return ReplyLost(
            "UPSTREAM_UNAVAILABLE",
            f"{self.service} answered HTTP {self.status} with {what}.",
            details={"http_status": self.status, **details},
        )


class Http:
    def __init__(self, transport: Transport | None = None) -> None:
        self._transport = transport or Network()

    async def send(
        self,
        service: str,
        method: str,
        url: str,
        *,
        headers: Mapping[str, str] | None = None,
        query: Mapping[str, Any] | None = None,
        body: Any = None,
        timeout: float = READ_SECONDS,
    ) -> Reply:
        """One attempt. `service` names the other side in errors, since its URL may hold a secret."""
        request = httpx.Request(
            method,
            url,
            params=query or None,
            headers={**_HEADERS, **(headers or {})},
            json=body,
            extensions={"timeout": {"connect": CONNECT_SECONDS}},
        )
        try:
            with anyio.fail_after(timeout):
                reply = await self._exchange(service, request)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError) as error:
            raise NeverSent("UPSTREAM_UNAVAILABLE", f"{service} cannot be reached.", details=_cause(error)) from None
        except TimeoutError:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"{service} did not answer in {timeout:g} seconds.") from None
        except (httpx.RequestError, OSError) as error:
            message = f"The connection to {service.replace('The ', 'the ', 1)} broke before the reply came."
            raise ReplyLost("UPSTREAM_UNAVAILABLE", message, details=_cause(error)) from None
        logger.debug("%s: %s answered %d", service, method, reply.status)
        return reply

    async def _exchange(self, service: str, request: httpx.Request) -> Reply:
        response = await self._transport.handle_async_request(request)
        content = bytearray()
        try:
            # The raw bytes, because httpx would inflate a compressed body without any bound.
            async for chunk in cast(httpx.AsyncByteStream, response.stream):
                content += chunk
                _refuse_if_too_large(service, content)
        finally:
            await response.aclose()
        body = bytes(content)
        if response.headers.get("content-encoding", "").lower() == "gzip":
            with suppress(zlib.error):
                body = zlib.decompressobj(wbits=31).decompress(body, MAX_REPLY_BYTES + 1)
            _refuse_if_too_large(service, body)
        return Reply(service, response.status_code, response.headers, body)

    async def aclose(self) -> None:
        await self._transport.aclose()


async def with_retries(attempt: Callable[[], Awaitable[T]]) -> T:
    """Up to three tries with back-off. Only for requests that are harmless to repeat."""
    try:
        return await attempt()  # the first try stays clear of the retry machinery, which is not free
    except PairwardenError as error:
        if not _backoff(error):
            raise
        await anyio.sleep(retry_wait(error) or 0.1)
    try:
        async for retry in stamina.retry_context(_backoff, attempts=2, wait_initial=0.4, wait_jitter=0.2):
            with retry:
                return await attempt()
    except PairwardenError as error:
        error.retried = True
        raise
    raise AssertionError("stamina raises the last error")


def retry_wait(error: BaseException) -> float | None:
    """The seconds that the service asked us to wait (0 if it did not), or None if a retry cannot help."""
    if not isinstance(error, NeverSent | ReplyLost) or error.code == "REPLY_TOO_LARGE":
        return None
    seconds = float(error.details.get("retry_after_seconds", 0))
    return seconds if seconds <= MAX_RETRY_AFTER_WAIT else None


def path_segment(value: str) -> str:
    """An id as exactly one segment of a URL path, whatever it contains."""
    if value in ("", ".", ".."):
        raise PairwardenError("INVALID_ARGUMENTS", f"{value!r} is not a valid id.")
    return quote(value, safe="")


def _backoff(error: BaseException) -> bool | float:
    if not isinstance(error, PairwardenError) or error.retried or (wait := retry_wait(error)) is None:
        return False
    return wait or True


def _refuse_if_too_large(service: str, content: bytes | bytearray) -> None:
    if len(content) > MAX_REPLY_BYTES:
        message = f"{service} sent more than {MAX_REPLY_BYTES} bytes."
        raise ReplyLost("REPLY_TOO_LARGE", message, details={"limit_bytes": MAX_REPLY_BYTES})


def _cause(error: Exception) -> dict[str, str]:
    return {"cause": "certificate" if "CERTIFICATE" in str(error) else type(error).__name__}


def _http_date(text: str | None) -> float | None:
    try:
        return parsedate_to_datetime(text or "").timestamp()
    except (ValueError, OverflowError):
        return None
