"""Reading the start of a reply that never ends, such as a stream of server-sent events."""

from collections.abc import AsyncIterator
from typing import cast

import anyio
import httpx

from pairwarden.errors import ReplyLost
from pairwarden.http.network import Transport

MAX_STREAM_BYTES = 1024 * 1024
QUIET_SECONDS = 0.5  # a pause this long after an event means that the backlog is through


class Listening(Transport):
    """Ends an event stream after `wait` seconds, or soon after its first events. Other replies pass whole."""

    def __init__(self, transport: Transport, wait: float) -> None:
        self._transport = transport
        self._wait = wait

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        response = await self._transport.handle_async_request(request)
        if response.headers.get("content-type", "").lower().startswith("text/event-stream"):
            response.stream = _UntilQuiet(cast(httpx.AsyncByteStream, response.stream), self._wait)
        return response


class _UntilQuiet(httpx.AsyncByteStream):
    def __init__(self, stream: httpx.AsyncByteStream, wait: float) -> None:
        self._stream = stream
        self._wait = wait

    async def __aiter__(self) -> AsyncIterator[bytes]:
        heard = bytearray()
        end = anyio.current_time() + self._wait + QUIET_SECONDS
        try:
            with anyio.CancelScope(deadline=end) as timer:
                async for chunk in self._stream:
                    heard += chunk
                    if len(heard) > MAX_STREAM_BYTES:
                        break
                    if b"data:" in heard:
                        timer.deadline = min(end, anyio.current_time() + QUIET_SECONDS)
        except httpx.TransportError:
            if not heard:
                raise
        if len(heard) > MAX_STREAM_BYTES and not any(mark in heard for mark in (b"\n\n", b"\n\r\n", b"\r\r")):
            raise ReplyLost("REPLY_TOO_LARGE", f"One event is larger than {MAX_STREAM_BYTES} bytes.")
        yield bytes(heard)

    async def aclose(self) -> None:
        await self._stream.aclose()
