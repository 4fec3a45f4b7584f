"""One request, and which kind of failure it met: never sent, or sent with no answer."""

import logging
import zlib
from collections.abc import Callable, Mapping
from typing import Any, cast

import anyio
import httpx

from pairwarden import __version__
from pairwarden.errors import NeverSent, ReplyLost
from pairwarden.http import firewalls
from pairwarden.http.bodies import Download, read_body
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
        content = body if isinstance(body, Content) else None
        request = httpx.Request(
            method,
            url,
            params=query or None,
            headers=headers | ({"content-type": content.content_type} if content else {}),
            content=content.data if content else None,
            json=None if content else body,
            extensions={"timeout": {"connect": CONNECT_SECONDS, "pool": CONNECT_SECONDS}},
        )
        try:
            with anyio.fail_after(timeout) as timer:
                reply = await self._exchange(service, request, download, timer)
        except Blocked as error:
            raise error.about(service) from None
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError) as error:
            raise NeverSent("UPSTREAM_UNAVAILABLE", f"{service} cannot be reached.", details=_cause(error)) from None
        except TimeoutError:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"{service} did not answer in {timeout:g} seconds.") from None
        except (httpx.RequestError, OSError, zlib.error) as error:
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

    async def _exchange(
        self, service: str, request: httpx.Request, download: Download | None, timer: anyio.CancelScope
    ) -> Reply:
        response = await self._transport.handle_async_request(request)
        head = Reply(service, response.status_code, response.headers, b"", str(request.url), download is not None)
        end = anyio.current_time() + LONGEST_DOWNLOAD_SECONDS

        def wait_longer() -> None:
            if download and (now := anyio.current_time()) + SILENT_SECONDS - 1 > timer.deadline:
                timer.deadline = min(now + SILENT_SECONDS, end)

        try:
            wait_longer()
            if download and download.on_head:
                await download.on_head(head)
            return await read_body(head, cast(httpx.AsyncByteStream, response.stream), download, wait_longer)
        finally:
            await response.aclose()


def _cause(error: Exception) -> dict[str, str]:
    return {"cause": type(error).__name__}
