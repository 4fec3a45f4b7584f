"""The `x402` package's own FastAPI seller and Solana facilitator. It runs in the peers' environment.

Its argument is JSON: the loopback `rpc_url` of a node, the `network`, the `payee` and the `usdt` mint.
"""

import json
import os
import socket
import sys
import threading

import uvicorn
from fastapi import FastAPI
from solders.keypair import Keypair
from x402 import x402Facilitator, x402ResourceServer
from x402.http import PaymentOption
from x402.http.middleware.fastapi import payment_middleware
from x402.http.types import RouteConfig
from x402.mechanisms.svm.exact.register import register_exact_svm_facilitator, register_exact_svm_server
from x402.mechanisms.svm.signers import FacilitatorKeypairSigner

options = json.loads(sys.argv[1])
assert options["rpc_url"].startswith("http://127.0.0.1:")
fee_payer = Keypair()
facilitator = x402Facilitator()
register_exact_svm_facilitator(facilitator, FacilitatorKeypairSigner(fee_payer, options["rpc_url"]), options["network"])
seller = x402ResourceServer(facilitator)
register_exact_svm_server(seller, options["network"], rpc_url=options["rpc_url"])


def costs(price, **extra):
    offer = PaymentOption(scheme="exact", pay_to=options["payee"], price=price, network=options["network"], extra=extra)
    return RouteConfig(accepts=[offer])


ROUTES = {
    "GET /tides": costs("$0.02"),
    "GET /tether": costs({"amount": "30000", "asset": options["usdt"]}),
    "GET /invoice": costs("$0.05", memo="Rechnung für Kai 7: ".ljust(255, "x")),  # 256 bytes
}
app = FastAPI()
app.middleware("http")(payment_middleware(ROUTES, seller))


@app.get("/fee-payer")
async def who_pays_fees():
    return str(fee_payer.pubkey())


@app.get("/{goods}")
async def deliver(goods: str):
    return {"goods": goods}


def leave_with_parent():
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=leave_with_parent, daemon=True).start()
    print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
