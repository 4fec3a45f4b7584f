"""Reading a stream of server-sent events, which may never end."""

import re
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import cast

import anyio
import httpx

from pairwarden.errors import ReplyLost
from pairwarden.http.network import Transport

MAX_STREAM_BYTES = 1024 * 1024
QUIET_SECONDS = 0.5  # a pause this long after an event means that the backlog is through
AFTERWORD_SECONDS = 1.0  # for what follows a stream's last event, such as its usage

_LAST_EVENT = re.compile(rb"[\r\n](?:data: ?\[DONE\]|event: ?(?:done|end|message_stop|response\.completed)(?=[\r\n]))")
_EVENT_END = re.compile(rb"\n\r?\n|\r\r")


def is_event_stream(headers: Mapping[str, str]) -> bool:
    return headers.get("content-type", "").lower().startswith("text/event-stream")


async def until_done(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Ends soon after the event that says so. Many servers keep the stream open after it, and send pings."""
    seen, is_last = b"\n", False
    async for chunk in chunks:
        yield chunk
        seen = seen[-40:] + chunk
        if not is_last and (last := _LAST_EVENT.search(seen)):
            seen, is_last = seen[last.end() :], True
            if last[0].endswith(b"]"):
                break
        if is_last and _EVENT_END.search(seen):
            break
    else:
        return
    deadline = anyio.current_time() + AFTERWORD_SECONDS
    while anyio.current_time() < deadline:
        more = None
        with anyio.CancelScope(deadline=deadline), suppress(httpx.RequestError, OSError):
            more = await anext(chunks, None)
        if more is None:
            return
        yield more


class Listening(Transport):
    """Ends an event stream after `wait` seconds, or soon after its first events. Other replies pass whole."""

    def __init__(self, transport: Transport, wait: float) -> None:
        self._transport = transport
        self._wait = wait

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        response = await self._transport.handle_async_request(request)
        if is_event_stream(response.headers):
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
