"""Things that go wrong between a client and a server, on demand. They belong to one process."""

import json
import re
from dataclasses import dataclass
from typing import Any

import anyio
from starlette.responses import Response

from pairwarden_sandbox.store import Json

_STALL_POLL_SECONDS = 0.01


class ReplyLost(ConnectionError):
    """Raised by the ASGI app in place of a reply. On a socket, the connection drops instead."""


@dataclass
class Fault:
    method: str
    path: re.Pattern[str]
    containing: bytes
    after_effect: bool
    skip: int
    times: int | None
    delay: float
    stall: bool
    lose: bool
    reply: Response | None


def canned_reply(status: int, body: Any, headers: dict[str, str] | None, size: int) -> Response:
    """Text goes out as HTML and anything else as JSON, padded with spaces to `size` bytes."""
    if body is None:
        return Response(b"".ljust(size), status, headers)
    text, kind = (body, "text/html") if isinstance(body, str) else (json.dumps(body), "application/json")
    return Response(text.encode().ljust(size), status, headers, kind)


class Faults:
    def __init__(self) -> None:
        self.queue: list[Fault] = []
        self.stalled: dict[object, Json] = {}

    def take(self, method: str, path: str, body: bytes) -> Fault | None:
        """The first queued fault that is due for this request."""
        for index, fault in enumerate(self.queue):
            if fault.method not in ("*", method) or not fault.path.search(path):
                continue
            if path.endswith("/openapi.json") and "openapi" not in fault.path.pattern:
                continue  # a client may read it at any time, which would use up a fault that is meant for a call
            if fault.containing not in body:
                continue
            if fault.skip:
                fault.skip -= 1
                continue
            if fault.times is not None:
                fault.times -= 1
                if not fault.times:
                    del self.queue[index]
            return fault
        return None

    async def strike(self, fault: Fault, request: Json) -> Response | None:
        """Wait as the fault says; then lose the reply, give a canned one, or let the request go on."""
        if fault.delay:
            await anyio.sleep(fault.delay)
        if fault.stall:
            await self._stall(request)
        if fault.lose:
            raise ReplyLost(f"the sandbox lost the reply to {request['method']} {request['path']}")
        return fault.reply

    async def _stall(self, request: Json) -> None:
        ticket = object()
        self.stalled[ticket] = request
        try:
            # Polling needs no event, so a release works from outside the event loop and in virtual time.
            while ticket in self.stalled:  # noqa: ASYNC110
                await anyio.sleep(_STALL_POLL_SECONDS)
        finally:
            self.stalled.pop(ticket, None)
