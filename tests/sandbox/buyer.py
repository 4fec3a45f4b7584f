"""A plain client of the sandbox market, which signs with eth-account and shares no code with the product."""

import base64
import itertools
import json

import httpx
from eth_account import Account
from eth_account.messages import encode_defunct

from pairwarden_sandbox import CHAIN_ID, MACHINE_ID, USDC

NOW = 1_800_000_000
ACCOUNT = Account.from_key(b"\x01" * 32)
STRANGER = Account.from_key(b"\x02" * 32)
AGENT = {"agentAddress": ACCOUNT.address, "agentProvider": "anthropic", "agentRole": "buyer"}
PAIRINGS = f"/machines/{MACHINE_ID}/agent-pairings"
AUTHORIZATION = {
    "from": "address",
    "to": "address",
    "value": "uint256",
    "validAfter": "uint256",
    "validBefore": "uint256",
    "nonce": "bytes32",
}


def code(reply):
    return reply["error"]["code"]


def offers_in(payment):
    header = payment["rail"]["metadata"]["paymentRequest"]["paymentRequired"]
    return json.loads(base64.b64decode(header))["accepts"]


class Buyer:
    def __init__(self, sandbox):
        self.control = sandbox.control
        self.http = httpx.AsyncClient(transport=httpx.ASGITransport(sandbox.app), base_url="http://sandbox.test")
        self.token = None
        self.pairing_id = None
        self._nonces = itertools.count(1)

    async def send(self, method, path, body=None, **query):
        headers = {"x-agent-pairing-token": self.token} if self.token else {}
        reply = await self.http.request(method, "/api/v1" + path, json=body, params=query, headers=headers)
        return reply.json() if reply.content else None

    async def act(self, path, **body):
        return await self.send("POST", path, {"machineId": MACHINE_ID, "agentPairingId": self.pairing_id, **body})

    async def proof(self, signer=ACCOUNT):
        challenge = (await self.send("POST", f"{PAIRINGS}/challenges", AGENT))["item"]
        signature = signer.sign_message(encode_defunct(text=challenge["message"])).signature
        return {"challengeId": challenge["challengeId"], "signature": signature.to_0x_hex()}

    async def pair(self, **policy):
        body = {**AGENT, "agentProof": await self.proof(), "delegationPolicy": policy}
        pairing = (await self.send("POST", PAIRINGS, body))["item"]
        self.token, self.pairing_id = pairing["pairingToken"], pairing["id"]

    async def rotate(self):
        body = {"agentProof": await self.proof()}
        self.token = (await self.send("POST", f"{PAIRINGS}/{self.pairing_id}/sessions", body))["item"]["pairingToken"]

    async def search(self, service_type="oracle.price-feed", **body):
        return await self.act("/market/search", serviceType=service_type, **body)

    async def order(self, service_id, **body):
        return await self.act("/market/orders", serviceId=service_id, **body)

    async def step(self, order_id, step, **body):
        return await self.send("POST", f"/market/orders/{order_id}/{step}", body)

    async def intent(self, service_id="svc_price_feed", **body):
        """A new order's id, and its payment intent."""
        order_id = (await self.order(service_id, **{"input": {"symbol": "BTC"}, **body}))["item"]["id"]
        return order_id, (await self.step(order_id, "payment-intent"))["item"]

    async def pay_x402(self, service_id="svc_price_feed", **body):
        """An order that is ready to execute, and the `payment` to execute it with."""
        order_id, intent = await self.intent(service_id, **body)
        payment = self.sign(offers_in(intent)[0])
        assert (await self.step(order_id, "payment-proof", payment=payment))["item"]["status"] == "held"
        return order_id, payment

    def sign(self, offer, *, signer=ACCOUNT, domain=None, **changes):
        message = {
            "from": ACCOUNT.address,
            "to": offer["payTo"],
            "value": int(offer.get("amount") or offer["maxAmountRequired"]),
            "validAfter": 0,
            "validBefore": int(self.control.now()) + 300,
            "nonce": f"0x{next(self._nonces):064x}",
            **changes,
        }
        signed = signer.sign_typed_data(
            {**offer["extra"], "chainId": CHAIN_ID, "verifyingContract": offer["asset"], **(domain or {})},
            {"TransferWithAuthorization": [{"name": n, "type": t} for n, t in AUTHORIZATION.items()]},
            message,
        )
        authorization = {name: str(value) for name, value in message.items()}
        payment = {"payload": {"signature": signed.signature.to_0x_hex(), "authorization": authorization}}
        if "amount" in offer:
            payment |= {"x402Version": 2, "accepted": offer}
        else:
            payment |= {"x402Version": 1, "scheme": "exact", "network": offer["network"]}
        return {"paymentSignature": base64.b64encode(json.dumps(payment).encode()).decode()}

    async def rpc(self, method, *params):
        reply = await self.http.post("/rpc", json={"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        answer = reply.json()
        return answer["error"]["message"] if "error" in answer else answer["result"]

    async def transfer(self, payee, units, *, fees=None, **changes):
        """The transaction's hash, or the node's error message."""
        transaction = {
            "chainId": CHAIN_ID,
            "nonce": int(await self.rpc("eth_getTransactionCount", ACCOUNT.address, "pending"), 16),
            "to": USDC,
            "gas": 60_000,
            "data": f"0xa9059cbb{int(payee, 16):064x}{units:064x}",
            **(fees or {"maxFeePerGas": 10**8, "maxPriorityFeePerGas": 10**6}),
            **changes,
        }
        raw = ACCOUNT.sign_transaction(transaction).raw_transaction
        return await self.rpc("eth_sendRawTransaction", raw.to_0x_hex())
