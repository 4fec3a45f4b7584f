"""Every kind of x402 payment that we make, marked by the `x402` package's own verifier."""

import json
import re

import httpx
import pytest

from pairwarden.payments.x402 import decode
from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.x402_oracle import x402_oracle


@pytest.fixture(scope="module")
def verify():
    with x402_oracle() as verify:
        yield verify


async def assert_pays(rig, model, verify, header, offer, version):
    wallet, now = (await model.ok("get_status"))["addresses"]["wallet"], rig.control.now()
    price = "maxAmountRequired" if version == 1 else "amount"

    assert decode(header)["x402Version"] == version
    assert verify(header, offer, now=now) == (True, None, wallet)
    assert not verify(header, offer | {price: "1"}, now=now).valid
    assert not verify(header, offer, now=now + 601).valid


async def offer_in_answer_to(rig, request):
    """Asks the seller itself, so that the offer does not come from what we sent."""
    async with httpx.AsyncClient(transport=httpx.ASGITransport(rig.sandbox.app), base_url=rig.url) as client:
        reply = await client.request(request["method"], request["path"], content=request["body"])
    return (decode(reply.headers.get("payment-required")) or reply.json())["accepts"][0]


@pytest.mark.parametrize(
    ("connection", "capability", "arguments", "header", "version"),
    [
        ("shop", "GET /weather", {}, "payment-signature", 2),
        ("shop", "POST /translate", {"text": "x"}, "payment-signature", 2),
        ("shop", "GET /v1/weather", {}, "x-payment", 1),
        ("agentpmt", "buy_credits", {"credits": 500}, "x-payment", 2),
    ],
)
async def test_a_calls_payment_verifies(rig, model, verify, connection, capability, arguments, header, version):
    add_connections(rig, connection)
    await Buyer(model, connection).ok(capability, arguments)

    paid = rig.control.requests()[-1]
    await assert_pays(rig, model, verify, paid["headers"][header], await offer_in_answer_to(rig, paid), version)


@pytest.mark.parametrize("version", [1, 2])
async def test_a_market_orders_payment_verifies(rig, model, verify, version):
    rig.control.configure(terms={"version": version})
    order = await model.buy("svc_price_feed")

    (payment,) = rig.control.payments()
    (header,) = set(re.findall(r'paymentSignature\\": ?\\"([A-Za-z0-9+/=]+)', json.dumps(rig.control.requests())))
    offer = {
        "scheme": "exact",
        "asset": order["paid"]["token_address"],
        "payTo": payment["payee"],
        "maxTimeoutSeconds": 300,
        "extra": {"name": "USDC", "version": "2"},
    }
    if version == 1:
        offer |= {"network": "base-sepolia", "maxAmountRequired": "10000", "resource": rig.url, "description": ""}
    else:
        offer |= {"network": "eip155:84532", "amount": "10000"}
    await assert_pays(rig, model, verify, header, offer, version)
