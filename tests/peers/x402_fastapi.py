"""A shop behind the `x402` package's FastAPI middleware. Its facilitator runs here, and settles on RPC_URL."""

import asyncio
import base64
import json
import os
import socket
import sys
import threading
from collections import Counter
from pathlib import Path

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import FileResponse, RedirectResponse
from x402 import x402Facilitator, x402ResourceServer
from x402.extensions.payment_identifier import declare_payment_identifier_extension, extract_payment_identifier
from x402.http import PaymentOption
from x402.http.middleware.fastapi import PaymentMiddlewareASGI
from x402.http.types import RouteConfig
from x402.mechanisms.evm import FacilitatorWeb3Signer
from x402.mechanisms.evm.exact import ExactEvmServerScheme, register_exact_evm_facilitator

NETWORK = "eip155:8453"
OPTIONS = json.loads(sys.argv[1])
GOODS = Path(OPTIONS["GOODS"])

runs, settled = Counter(), set()
facilitator = x402Facilitator()
signer = FacilitatorWeb3Signer(private_key=OPTIONS["FACILITATOR_KEY"], rpc_url=OPTIONS["RPC_URL"])
register_exact_evm_facilitator(facilitator, signer, NETWORK)
server = x402ResourceServer(facilitator)
server.register(NETWORK, ExactEvmServerScheme())
server.on_after_settle(lambda context: settled.add(extract_payment_identifier(context.payment_payload)))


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
}
shop = FastAPI(dependencies=[Depends(count)])
shop.add_middleware(PaymentMiddlewareASGI, routes=routes, server=server)
shop.get("/runs")(lambda: runs)
shop.get("/image")(lambda: FileResponse(GOODS / "picture.png"))
shop.get("/redirect")(lambda: RedirectResponse("/files/7", 303))
shop.post("/job")(lambda: Response(status_code=202, headers={"location": "/jobs/1"}))
shop.get("/jobs/1")(lambda: Response(status_code=202) if runs["/jobs/1"] < 2 else answer())


@shop.get("/json")
@shop.get("/lost")
@shop.get("/cjk")
def answer():
    return FileResponse(GOODS / "answer.json")


@shop.get("/large")
@shop.get("/files/7")
def report():
    return FileResponse(GOODS / "report.pdf")


@shop.get("/slow")
async def slow():
    await asyncio.sleep(float(OPTIONS["SLOW_SECONDS"]))
    return answer()


async def losing_one_body(scope, receive, send):
    """The first paid answer of /lost ends after its headers. The same payment id then gets it again."""
    header = dict(scope["headers"]).get(b"payment-signature")
    if scope["path"] != "/lost" or header is None:
        return await shop(scope, receive, send)
    if json.loads(base64.b64decode(header))["extensions"]["payment-identifier"]["info"]["id"] in settled:
        return await answer()(scope, receive, send)

    async def headers_only(message):
        if message["type"] == "http.response.start":
            await send(message)

    return await shop(scope, receive, headers_only)


threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()  # leaves with its parent
listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
uvicorn.Server(uvicorn.Config(losing_one_body, log_level="critical", lifespan="off")).run([listener])
