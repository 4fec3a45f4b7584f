"""A shop behind the `x402` package's FastAPI middleware. Its facilitator runs here, and settles on RPC_URL."""

import asyncio
import base64
import hashlib
import json
import math
import os
import socket
import sys
import threading
from collections import Counter
from pathlib import Path

import uvicorn
from fastapi import Depends, FastAPI, Request, Response, UploadFile
from fastapi.responses import FileResponse, RedirectResponse
from x402 import x402Facilitator, x402ResourceServer
from x402.extensions import sign_in_with_x as siwx
from x402.extensions.payment_identifier import declare_payment_identifier_extension, extract_payment_identifier
from x402.http import PaymentOption
from x402.http.middleware.fastapi import PaymentMiddlewareASGI
from x402.http.types import RouteConfig
from x402.mechanisms.evm import FacilitatorWeb3Signer
from x402.mechanisms.evm.exact import ExactEvmServerScheme, register_exact_evm_facilitator

NETWORK = "eip155:8453"
OPTIONS = json.loads(sys.argv[1])
GOODS = Path(OPTIONS["GOODS"])

listener = socket.create_server(("127.0.0.1", 0))
ORIGIN = f"http://127.0.0.1:{listener.getsockname()[1]}"
SOLANA = "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1"

runs, settled = Counter(), set()
facilitator = x402Facilitator()
signer = FacilitatorWeb3Signer(private_key=OPTIONS["FACILITATOR_KEY"], rpc_url=OPTIONS["RPC_URL"])
register_exact_evm_facilitator(facilitator, signer, NETWORK)
server = x402ResourceServer(facilitator)
server.register(NETWORK, ExactEvmServerScheme())
server.on_after_settle(lambda context: settled.add(extract_payment_identifier(context.payment_payload)))
server.register_extension(
    siwx.create_siwx_resource_server_extension(
        siwx.CreateSIWxHookOptions(storage=siwx.InMemorySIWxStorage(), origin=ORIGIN)
    )
)


def signing_in(**options):
    return siwx.declare_siwx_extension(siwx.DeclareSIWxOptions(**options))


def priced(price, **more):
    return RouteConfig(PaymentOption("exact", OPTIONS["PAY_TO"], price, NETWORK, max_timeout_seconds=300), **more)


def count(request: Request):
    runs[request.url.path] += 1


routes = {
    "GET /json": priced("$0.01"),
    "GET /image": priced("$0.02"),
    "GET /large": priced("$0.03"),
    "GET /redirect": priced("$0.04"),
    "POST /job": priced("$0.05"),
    "GET /slow": priced("$0.06"),
    "GET /lost": priced("$0.07", extensions={"payment-identifier": declare_payment_identifier_extension(True)}),
    "GET /cjk": priced("$0.08", extensions={"notes": {"info": {"text": "気" * 2400}}}),
    "POST /scan": priced("$0.01"),
    "PUT /blob": priced("$0.01"),
    "POST /v1/places:searchText": priced("$0.01"),
    "POST /export": priced("$0.01"),
    "POST /transcript": priced("$0.09"),
    "GET /transcripts/1": RouteConfig([], extensions=signing_in(network=NETWORK)),
    "GET /members": RouteConfig([], extensions=signing_in(network=NETWORK, statement="Hello", expiration_seconds=60)),
    "GET /harbour": RouteConfig([], extensions=signing_in(network=SOLANA)),
    "GET /quay": RouteConfig([], extensions=signing_in(network=SOLANA, statement="Hello", expiration_seconds=60)),
    "GET /dropped": priced("$0.1", extensions=signing_in()),
}
shop = FastAPI(dependencies=[Depends(count)])
shop.add_middleware(PaymentMiddlewareASGI, routes=routes, server=server)
shop.get("/runs")(lambda: runs)
shop.get("/image")(lambda: FileResponse(GOODS / "picture.png"))
shop.get("/redirect")(lambda: RedirectResponse("/files/7", 303))
shop.post("/job")(lambda: Response(status_code=202, headers={"location": "/jobs/1"}))
shop.get("/jobs/1")(lambda: Response(status_code=202) if runs["/jobs/1"] < 2 else answer())
shop.post("/export")(lambda: RedirectResponse("/files/broken", 303))
shop.post("/transcript")(lambda: {"data": {"status": "queued", "status_url": "/transcripts/1"}})
shop.get("/transcripts/1")(lambda: {"data": {"status": "transcribing"}} if runs["/transcripts/1"] < 2 else answer())


@shop.post("/scan")
async def scan(doc: UploadFile):
    return {"sha256": hashlib.sha256(await doc.read()).hexdigest(), "name": doc.filename, "type": doc.content_type}


@shop.put("/blob")
async def blob(request: Request):
    return {"sha256": hashlib.sha256(await request.body()).hexdigest(), "type": request.headers["content-type"]}


@shop.post("/v1/places:searchText")
@shop.get("/members")
@shop.get("/harbour")
@shop.get("/quay")
@shop.get("/dropped")
@shop.get("/json")
@shop.get("/lost")
@shop.get("/cjk")
def answer():
    return FileResponse(GOODS / "answer.json")


@shop.get("/large")
@shop.get("/files/7")
@shop.get("/files/broken")
def report():
    return FileResponse(GOODS / "report.pdf")


@shop.get("/slow")
async def slow():
    await asyncio.sleep(float(OPTIONS["SLOW_SECONDS"]))
    return answer()


async def losing_bodies(scope, receive, send):
    """The paid answers of /lost and /dropped end after their headers, and /files/broken after a megabyte.

    The same payment id then gets /lost again, and a sign-in /dropped.
    """
    headers, path = dict(scope["headers"]), scope["path"]
    left = 1_000_000 if path == "/files/broken" else 0
    payment = headers.get(b"payment-signature")
    if path == "/lost" and payment:
        if json.loads(base64.b64decode(payment))["extensions"]["payment-identifier"]["info"]["id"] in settled:
            return await answer()(scope, receive, send)
    elif path != "/files/broken" and not (path == "/dropped" and payment and b"sign-in-with-x" not in headers):
        return await shop(scope, receive, send)

    async def breaking(message):
        nonlocal left
        if message.get("status") == 402:
            left = math.inf
        if (left := left - len(message.get("body", b""))) >= 0:
            await send(message)

    return await shop(scope, receive, breaking)


threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()  # leaves with its parent
print(ORIGIN, flush=True)
uvicorn.Server(uvicorn.Config(losing_bodies, log_level="critical", lifespan="off")).run([listener])
