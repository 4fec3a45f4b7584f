"""The one door to every sandbox server: size limit, request log, faults and the `Date` header."""

import re
from collections import Counter, deque
from email.utils import formatdate

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pairwarden_sandbox import solana
from pairwarden_sandbox.faults import Faults
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

CONTROL_PREFIX = "/_sandbox/"
MAX_BODY_BYTES = 1024 * 1024

_LOGGED_REQUESTS = 1000
_LOGGED_BODY_BYTES = 16 * 1024
_PAYMENT_HEADERS = ("payment-signature", "x-payment")
_SECRET_HEADERS = ("x-api-key", "x-agent-pairing-token", "authorization", *_PAYMENT_HEADERS)
_PAYMENT_IN_BODY = re.compile(rb'"paymentSignature"\s*:\s*"([A-Za-z0-9+/=]+)"')
_ID = re.compile(r"[a-z]+_[0-9a-f]{16}")


class Gateway:
    def __init__(self, world: World, servers: ASGIApp) -> None:
        self._world = world
        self._servers = servers
        self.faults = Faults()
        self.log: deque[Json] = deque(maxlen=_LOGGED_REQUESTS)
        self.counts: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._servers(scope, receive, send)
            return

        async def send_dated(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = list(message.get("headers", ()))
                if all(name != b"date" for name, _ in headers):
                    headers.append((b"date", formatdate(self._world.now(), usegmt=True).encode()))
                message = {**message, "headers": headers}
            await send(message)

        body = await _read_body(receive)
        if body is None:
            return
        if len(body) > MAX_BODY_BYTES:
            error = {"code": "VALIDATION_ERROR", "message": f"The body is over {MAX_BODY_BYTES} bytes."}
            await JSONResponse({"error": error}, 413)(scope, receive, send_dated)
        elif scope["path"].startswith(CONTROL_PREFIX):
            await self._servers(scope, _replay(body, receive), send_dated)
        else:
            await self._serve(scope, body, _replay(body, receive), send_dated)

    async def _serve(self, scope: Scope, body: bytes, receive: Receive, send: Send) -> None:
        request = self._observe(scope, body)
        fault = self.faults.take(scope["method"], scope["path"], body)
        if fault is None:
            await self._servers(scope, receive, send)
            return
        held: list[Message] = []

        async def hold(message: Message) -> None:
            held.append(message)

        if fault.after_effect:
            await self._servers(scope, receive, hold)
        if canned := await self.faults.strike(fault, request):
            await canned(scope, receive, send)
        elif fault.after_effect:
            for message in held:
                await send(message)
        else:
            await self._servers(scope, receive, send)

    def _observe(self, scope: Scope, body: bytes) -> Json:
        """Runs before any fault: a payment that left the client is booked even if no server gets it."""
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
        payments = [headers[name] for name in _PAYMENT_HEADERS if name in headers]
        payments += [found.decode() for found in _PAYMENT_IN_BODY.findall(body)]
        for payment in payments:
            facilitator = self._world.solana.x402 if solana.is_payment(payment) else self._world.x402
            facilitator.note_arrival(payment, scope["path"])
        self._world.echo.remember([*payments, *(headers.get(name) for name in _SECRET_HEADERS)])
        request = {
            "method": scope["method"],
            "path": scope["path"],
            "query": scope["query_string"].decode("latin-1"),
            "headers": headers,
            "body": body[:_LOGGED_BODY_BYTES].decode(errors="replace"),
        }
        self.log.append(request)
        route = f"{scope['method']} {_ID.sub(':id', scope['path'])}"
        self.counts[route if route in self.counts or len(self.counts) < _LOGGED_REQUESTS else "other"] += 1
        return request


async def _read_body(receive: Receive) -> bytes | None:
    """The body, cut off just past the limit; None when the client left before sending all of it."""
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            return None
        body += message.get("body", b"")
        if len(body) > MAX_BODY_BYTES or not message.get("more_body"):
            return bytes(body)


def _replay(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
