"""One request, and which kind of failure it met: never sent, or sent with no answer."""

import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import aclosing, suppress
from functools import partial
from typing import Any, cast

import anyio
import httpcore
import httpx

from pairwarden import __version__
from pairwarden.errors import NeverSent, ReplyLost
from pairwarden.http import firewalls, ranges
from pairwarden.http.bodies import Body, Download
from pairwarden.http.encoding import Content
from pairwarden.http.network import CONNECT_SECONDS, Network, Transport
from pairwarden.http.outbound import Blocked
from pairwarden.http.pauses import Pause, Pauses
from pairwarden.http.reply import Reply
from pairwarden.http.streams import Listening

READ_SECONDS = 12.0
SILENT_SECONDS = 120.0  # a download goes on for as long as bytes keep coming,
LONGEST_DOWNLOAD_SECONDS = 3600.0  # up to this

logger = logging.getLogger(__name__)
_HEADERS = {"accept": "application/json", "accept-encoding": "gzip", "user-agent": f"pairwarden/{__version__}"}
_ANY_TYPE = {"accept": "application/json, */*;q=0.8"}


class Http:
    def __init__(self, transport: Transport | None = None, clock: Callable[[], float] | None = None) -> None:
        self._transport = transport or Network()
        self.pauses = Pauses(clock)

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
        download: Download | None = None,
        pause: Pause | None = None,
    ) -> Reply:
        """One attempt. `service` names the other side in errors, since its URL may hold a secret.

        `body` is a `Content`, or else a value to send as JSON. `pause` is for a service with many URLs, or with
        credentials for each agent. Without it, all who send to this very URL share one, as suits a node or a webhook.
        """
        pause = pause or self.pauses.at(url)
        pause.refuse_if_on(service)
        headers = {**_HEADERS, **(_ANY_TYPE if download else {}), **(headers or {})}
        exchange = _Exchange(self._transport, service, download)
        request = await exchange.request(method, url, query, headers, body)
        try:
            reply = await exchange.run(request, timeout)
        except Blocked as error:
            raise error.about(service) from None
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError) as error:
            raise NeverSent("UPSTREAM_UNAVAILABLE", f"{service} cannot be reached.", details=_cause(error)) from None
        except TimeoutError:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"{service} did not answer in {timeout:g} seconds.") from None
        except (httpx.RequestError, OSError) as error:
            message = f"The connection to {service.replace('The ', 'the ', 1)} broke before the whole reply came."
            raise ReplyLost("UPSTREAM_UNAVAILABLE", message, details=_cause(error)) from None
        if reply.overflow is not None:
            await reply.overflow.finish()
        logger.debug("%s: %s answered %d", service, method, reply.status)
        firewalls.refuse_if_stopped(reply)
        return pause.note(reply)

    def listening(self, wait: float) -> "Http":
        """The same connections, for a request whose reply is an endless stream of events."""
        return Http(Listening(self._transport, wait))

    async def aclose(self) -> None:
        await self._transport.aclose()


class _Exchange:
    """A request and its reply. Its time runs on for as long as an upload or a download keeps moving."""

    def __init__(self, transport: Transport, service: str, download: Download | None) -> None:
        self._transport = transport
        self._service = service
        self._download = download
        self._timer = anyio.CancelScope()
        self._timeout = 0.0
        self._end = anyio.current_time() + LONGEST_DOWNLOAD_SECONDS
        self._body: Body | None = None
        self._is_uploading = False

    async def request(
        self, method: str, url: str, query: Mapping[str, Any] | None, headers: dict[str, str], body: Any
    ) -> httpx.Request:
        extensions = {"timeout": {"connect": CONNECT_SECONDS, "pool": CONNECT_SECONDS}}
        make = partial(httpx.Request, method, url, params=query or None, extensions=extensions)
        if not isinstance(body, Content):
            return make(headers=headers, json=body)
        headers = headers | {"content-type": body.content_type, "content-length": str(await body.length())}
        return make(headers=headers, content=self._upload(body) if body.data is None else body.data)

    async def run(self, request: httpx.Request, timeout: float) -> Reply:
        self._timeout = timeout
        try:
            with anyio.fail_after(timeout) as self._timer:
                return await self._send(request)
        except (httpx.RequestError, OSError):
            if self._body is not None:
                await self._body.hand_over_part()
            raise

    async def _upload(self, content: Content) -> AsyncIterator[bytes]:
        self._is_uploading = True
        async for chunk in content.chunks():
            yield chunk
            self._wait_longer(self._timeout)
        self._is_uploading = False

    async def _response_to(self, request: httpx.Request) -> httpx.Response:
        """Many servers refuse an upload, as with a 402, and hang up without reading it. That loses their answer.

        So it is asked for again with the headers alone, which cannot have the upload's effect.
        """
        try:
            return await self._transport.handle_async_request(request)
        except (httpx.ReadError, httpx.RemoteProtocolError):
            if not self._is_uploading:
                raise
            with anyio.move_on_after(READ_SECONDS), suppress(httpx.RequestError):
                request.stream = _Withheld()
                if not (response := await self._transport.handle_async_request(request)).is_success:
                    return response
                await response.aclose()
            raise

    async def _send(self, request: httpx.Request) -> Reply:
        download, response = self._download, await self._response_to(request)
        head = Reply(self._service, response.status_code, response.headers, b"", str(request.url), download is not None)
        on_progress = partial(self._wait_longer, SILENT_SECONDS if download else 0)
        try:
            on_progress()
            if download and download.on_head:
                await download.on_head(head)
            self._body = Body(head, download)
            if not (download and ranges.can_resume(request, response)):
                return await self._body.read(aiter(cast(httpx.AsyncByteStream, response.stream)), on_progress)
            async with aclosing(ranges.resuming(self._transport, request, response)) as chunks:
                return await self._body.read(chunks, on_progress)
        finally:
            await response.aclose()

    def _wait_longer(self, seconds: float) -> None:
        if (now := anyio.current_time()) + seconds - 1 > self._timer.deadline:
            self._timer.deadline = max(min(now + seconds, self._end), self._timer.deadline)


class _Withheld(httpx.AsyncByteStream):
    def __aiter__(self) -> AsyncIterator[bytes]:
        raise httpcore.WriteError  # after which httpcore reads the response


def _cause(error: Exception) -> dict[str, str]:
    return {"cause": type(error).__name__}
