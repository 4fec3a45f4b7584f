"""A seller that a test makes up: a document, and routes that answer as the test says. Payments are really settled."""

import json

import anyio
import httpx

from pairwarden.http.network import Network
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.x402 import Facilitator, PaymentRefused, encode_header
from tests.support.rig import Rig

URL = "http://localhost:4021"
BREAK = httpx.ReadError("the connection broke")


class Body(httpx.AsyncByteStream):
    """Bytes are sent, a number is a pause in seconds, and an exception breaks the connection."""

    def __init__(self, steps):
        self._steps = steps

    async def __aiter__(self):
        for step in self._steps:
            if isinstance(step, Exception):
                raise step
            if isinstance(step, bytes):
                yield step
            else:
                await anyio.sleep(step)


def reply(*steps, status=200, kind="application/json", **headers):
    headers = {name.replace("_", "-"): str(value) for name, value in headers.items()}
    steps = [json.dumps(step).encode() if isinstance(step, dict | list) else step for step in steps]
    return httpx.Response(status, headers={"content-type": kind, **headers}, stream=Body(steps))


def asking(accepts, body=None, **challenge):
    terms = encode_header({"x402Version": 2, "accepts": accepts, **challenge})
    return reply(body or {}, status=402, payment_required=terms)


class Seller(httpx.AsyncBaseTransport):
    """Any route that the test has not named sells `{"sold": true}` for a cent."""

    def __init__(self, sandbox):
        self._others = Network({"127.0.0.1": sandbox.app})
        self._facilitator = sandbox.control._world.x402
        self.document = None
        self.routes = {"/openapi.json": lambda _: reply(self.document) if self.document else reply(status=404)}
        self.offers = [Facilitator.offer(10_000, PAYEE)]
        self.terms = {}  # more of its 402s
        self.requests, self.paid = [], []

    def describe(self, path, method="post", **operation):
        self.document = self.document or {"openapi": "3.1.0", "paths": {}}
        self.document["paths"].setdefault(path, {})[method] = operation

    def sell(self, path, answer):
        self.routes[path] = lambda request: self.for_payment(request, answer)

    def for_payment(self, request, answer=lambda _: reply({"sold": True})):
        try:
            header = request.headers.get("payment-signature", "")
            settlement = self._facilitator.settle(header, self.offers[-1], resource=request.url.path)
        except PaymentRefused as refused:
            return asking(self.offers, error=refused.reason, **self.terms)
        self.paid.append(request)
        response = answer(request)
        response.headers["payment-response"] = encode_header(settlement)
        return response

    async def handle_async_request(self, request):
        if request.url.host != "localhost":
            return await self._others.handle_async_request(request)
        await request.aread()
        self.requests.append(request)
        return self.routes.get(request.url.path, self.for_payment)(request)


class SellerRig(Rig):
    def __init__(self, home):
        super().__init__(home)
        self.seller = Seller(self.sandbox)
        self.configure(connections={"made-up": {"protocol": "x402", "url": URL, "allow": ["* /**"]}})

    def runtime(self):
        return Runtime(Installation(self.home, self.environ), transport=self.seller, clock=self.clock)


def parameter(name, place="query", kind="string", **more):
    return {"name": name, "in": place, "schema": {"type": kind}, **more}


def body(media_type, schema=None, **more):
    return {"required": True, "content": {media_type: {"schema": schema or {}, **more}}}


def fields(*required, **properties):
    return {"type": "object", "properties": properties, "required": list(required)}
