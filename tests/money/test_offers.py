"""Which of a seller's x402 offers is signed."""

import base64
import json
import re
import subprocess
from decimal import Decimal
from types import SimpleNamespace

import httpx
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.payments.offers import payable
from pairwarden.payments.terms import Quoted
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from tests.support.calls import Buyer, header_of
from tests.support.peers import python_tool

PAYEE = "0x" + "12" * 20
SOLANA_USDC = "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v"
USDC = {
    "base": (8453, "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913", "USD Coin"),
    "polygon": (137, "0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359", "USD Coin"),
    "base-sepolia": (84532, "0x036CbD53842c5426634e7929541eC2318f3dCF7e", "USDC"),
}


def offer(chain, amount=1000, **extra):
    number, asset, name = USDC[chain]
    entry = {"scheme": "exact", "network": f"eip155:{number}", "amount": str(amount), "asset": asset, "payTo": PAYEE}
    return entry | {"maxTimeoutSeconds": 300, "extra": {"name": name, "version": "2", **extra}}


class World(httpx.AsyncBaseTransport):
    """A seller that takes any payment, and a node for each chain in `funds`."""

    def __init__(self):
        self.challenge, self.headers, self.funds, self.paid, self.lost_replies = None, {}, {}, [], 0

    def sell(self, *offers, **more):
        self.challenge = {"x402Version": 2, "accepts": offers, **more}

    def payments(self):
        return [json.loads(base64.b64decode(header)) for header in self.paid]

    async def handle_async_request(self, request):
        if (chain := request.url.path.removeprefix("/node/")) in self.funds:
            is_id = json.loads(request.content)["method"] == "eth_chainId"
            return httpx.Response(200, json={"result": hex(USDC[chain][0] if is_id else self.funds[chain])})
        if request.url.path != "/shop/goods":
            return httpx.Response(404)
        if "payment-signature" not in request.headers:
            terms = {"payment-required": header_of(self.challenge)} if self.challenge else {}
            return httpx.Response(402, headers=terms | self.headers)
        self.paid.append(request.headers["payment-signature"])
        if len(self.paid) <= self.lost_replies:
            raise httpx.ReadError("lost")
        return httpx.Response(200, json={"goods": True})


@pytest.fixture
def world():
    return World()


@pytest.fixture
async def shop(rig, world):
    rig.configure(connections={"shop": {"protocol": "x402", "url": f"{rig.url}/shop"}})
    rig.runtime = lambda: Runtime(Installation(rig.home, {}), transport=world, clock=rig.clock)
    async with rig.serve() as model:
        yield Buyer(model, "shop")


def fund(rig, world, funds):
    world.funds = funds
    rig.configure(chains={chain: {"rpc_url": f"{rig.url}/node/{chain}"} for chain in funds})


async def test_a_cheaper_offer_that_is_paid_from_a_deposit_is_passed_over(shop, world):
    gateway = offer("base", 100, verifyingContract="0x" + "77" * 20, name="GatewayWalletBatched")
    world.sell(offer("base", 1000), gateway)
    assert (await shop.ok("GET /goods"))["paid"]["amount"] == "0.001"

    world.sell(gateway)
    assert "deposit" in (await shop.refused("UNSUPPORTED_PAYMENT", "GET /goods"))["message"]
    assert len(world.paid) == 1


async def test_an_offer_that_misnames_the_tokens_domain_is_the_last_choice(shop, world):
    world.sell(offer("base", 100, name="USDC"), offer("base", 1000))

    assert (await shop.ok("GET /goods"))["paid"]["amount"] == "0.001"


@pytest.mark.parametrize(
    ("offered", "funds", "chosen"),
    [
        (["polygon", "base"], {"polygon": 999, "base": 1000}, "base"),
        (["base", "polygon"], {"polygon": 1000, "base": 0}, "polygon"),
        (["base", "polygon"], {"polygon": 1000}, "polygon"),
        (["polygon", "base"], {"polygon": 0}, "base"),
        (["polygon", "base"], {}, "base"),
        (["base-sepolia", "polygon"], {}, "polygon"),
        (["base-sepolia", "base"], {"base-sepolia": 10**9, "base": 1000}, "base"),
        (["base", "base-sepolia"], {"base-sepolia": 1000}, "base-sepolia"),
        (["base-sepolia"], {}, "base-sepolia"),
    ],
)
async def test_it_pays_where_the_money_is_and_on_a_test_net_only_on_purpose(rig, shop, world, offered, funds, chosen):
    fund(rig, world, funds)
    world.sell(*map(offer, offered))
    paid = (await shop.ok("GET /goods"))["paid"]

    assert (paid["chain"], paid.get("test_net", False)) == (chosen, chosen == "base-sepolia")
    assert [payment["accepted"] for payment in world.payments()] == [offer(chosen)]


async def test_of_two_funded_chains_the_cheaper_offer_is_taken(rig, shop, world):
    fund(rig, world, {"base": 5000, "polygon": 5000})
    world.sell(offer("base", 2000), offer("polygon", 1000))

    assert (await shop.ok("GET /goods"))["paid"]["chain"] == "polygon"


async def test_an_empty_real_wallet_does_not_fall_back_on_a_test_net(rig, shop, world):
    fund(rig, world, {"base": 0, "base-sepolia": 10**9})
    world.sell(offer("base-sepolia"), offer("base"))

    assert (await shop.refused("INSUFFICIENT_FUNDS", "GET /goods"))["details"]["chain"] == "base"
    assert world.paid == []


async def test_each_payment_has_an_identifier_that_its_resends_keep(shop, world):
    world.sell(offer("base"), extensions={"payment-identifier": {"info": {"required": True}, "schema": {}}})
    world.lost_replies = 1
    await shop.ok("GET /goods")
    await shop.ok("GET /goods")

    lost, resent, other = (payment["extensions"]["payment-identifier"]["info"] for payment in world.payments())
    assert lost == resent and lost["required"] and lost["id"] != other["id"]
    assert re.fullmatch(r"[A-Za-z0-9_-]{16,128}", lost["id"])


@pytest.mark.parametrize("text", ["気" * 2400, "half a pair: \ud800"], ids=["cjk", "surrogate"])
async def test_an_echoed_extension_is_unchanged_and_fits_a_node_server(shop, world, text):
    world.sell(offer("base"), extensions={"notes": text}, resource={"url": "/goods", "description": "x" * 3000})
    await shop.ok("GET /goods")

    [payment] = world.payments()
    assert (payment["extensions"], len(payment["resource"]["description"])) == ({"notes": text}, 500)
    assert len(world.paid[0]) < 15_000


@pytest.mark.parametrize("beside_x402", [False, True])
async def test_mpp_is_named_and_nothing_is_signed(shop, world, beside_x402):
    world.headers = {"www-authenticate": 'Payment id="a", method="tempo", intent="charge"'}
    if beside_x402:
        world.sell(offer("base"), extensions={"mppx": {"info": {}}})
    error = await shop.refused("UNSUPPORTED_PAYMENT", "GET /goods")

    assert "MPP" in error["message"] and (error["charged"], world.paid) == ("no", [])


async def test_plain_x402_beside_mpp_is_paid(shop, world):
    world.headers = {"www-authenticate": 'Payment id="a"'}
    world.sell(offer("base"))

    assert (await shop.ok("GET /goods"))["result"] == {"goods": True}


@pytest.mark.slow
async def test_every_usdc_that_the_x402_package_knows_is_paid(shop, world):
    script = "import json, x402.mechanisms.evm.default_assets as known; print(json.dumps(known.DEFAULT_ASSETS))"
    known = json.loads(subprocess.run([python_tool("python"), "-c", script], capture_output=True, check=True).stdout)
    usdc = [
        (network, token)
        for network, tokens in known.items()
        for token in tokens
        if token["symbol"].startswith("USDC") and "asset_transfer_method" not in token
    ]
    for network, token in usdc:
        extra = {"name": token["name"], "version": token["version"]}
        world.sell(
            offer("base", 10 ** token["decimals"] // 100)
            | {"network": network, "asset": token["asset"], "extra": extra}
        )
        assert (await shop.ok("GET /goods"))["paid"]["amount"] == "0.01", network

    assert len(world.paid) == len(usdc) > 15


@pytest.mark.parametrize("order", [1, -1])
async def test_of_offers_that_all_fail_the_one_that_came_nearest_is_explained(rig, order):
    context = SimpleNamespace(settings=Installation(rig.home, {}).settings)
    on_solana = {"scheme": "exact", "network": "solana", "amount": "1", "asset": SOLANA_USDC, "payTo": SOLANA_USDC}
    nearest_first = [offer("base", 2000), offer("polygon"), offer("base", verifyingContract=PAYEE)]

    def refusal(offers, quoted):
        with pytest.raises(PairwardenError) as refused:
            payable(context, {"accepts": offers[::order]}, quoted)
        return refused.value.code, refused.value.details.get("changed")

    quoted = Quoted(Decimal("0.001"), "base")
    assert refusal(nearest_first, quoted) == ("PRICE_CHANGED", "amount")
    assert refusal(nearest_first[1:], quoted) == ("PRICE_CHANGED", "chain")
    assert refusal([on_solana, nearest_first[2]], Quoted()) == ("NOT_CONFIGURED", None)
