"""An order's baseline: an `mcp` server whose one tool makes the five requests and one signature, and records nothing.

It signs with Pairwarden's own signer, so that the comparison measures no difference between libraries.
"""

import base64
import json
import secrets
import sys
import time
from typing import Any

import httpx
from mcp.server.mcpserver import MCPServer

from pairwarden_signing import EvmKey, TransferAuthorization

if __name__ == "__main__":
    server, wallet = MCPServer("baseline", log_level="ERROR"), EvmKey.generate()
    market = httpx.AsyncClient(base_url=sys.argv[1], headers={"x-agent-pairing-token": sys.argv[2]}, trust_env=False)

    async def post(path, body):
        return (await market.post(f"/api/v1/market/orders{path}", json=body)).raise_for_status().json()

    def pay(offer):
        valid_before, nonce = int(time.time()) + offer["maxTimeoutSeconds"], secrets.token_bytes(32)
        authorization = TransferAuthorization(
            domain_name=offer["extra"]["name"],
            domain_version=offer["extra"]["version"],
            chain_id=int(offer["network"].removeprefix("eip155:")),
            token=offer["asset"],
            payee=offer["payTo"],
            value=int(offer["amount"]),
            valid_after=0,
            valid_before=valid_before,
            nonce=nonce,
        )
        terms = {"from": wallet.address, "to": offer["payTo"], "value": offer["amount"], "validAfter": "0"}
        terms |= {"validBefore": str(valid_before), "nonce": f"0x{nonce.hex()}"}
        payload = {"signature": wallet.sign_transfer_authorization(authorization), "authorization": terms}
        header = json.dumps({"x402Version": 2, "accepted": offer, "payload": payload})
        return {"paymentSignature": base64.b64encode(header.encode()).decode()}

    @server.tool()
    async def place_order(order: dict[str, Any]) -> dict[str, Any]:
        order_id = (await post("", order))["item"]["id"]
        intent = (await post(f"/{order_id}/payment-intent", {}))["item"]
        required = json.loads(base64.b64decode(intent["rail"]["metadata"]["paymentRequest"]["paymentRequired"]))
        payment = pay(required["accepts"][0])
        await post(f"/{order_id}/payment-proof", {"payment": payment})
        executed = await post(f"/{order_id}/execute", {"input": order["input"], "payment": payment})
        await post(f"/{order_id}/confirm", {})
        return executed

    server.run()
