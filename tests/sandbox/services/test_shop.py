import time

import pytest
from eth_account import Account

from tests.sandbox.services.clients import challenge, decoded, expect, pay
from tests.support.x402_oracle import NONCE_USED, TOO_POOR, x402_oracle

BUYER, STRANGER = Account.create(), Account.create()


class Shop:
    def __init__(self, http, version):
        self.http, self.version = http, version
        self.prefix = "/x402/v1" if version == 1 else "/x402"
        self.payment_header = "X-PAYMENT" if version == 1 else "PAYMENT-SIGNATURE"

    async def offers(self, name="weather"):
        asked = challenge(await self.http.get(f"{self.prefix}/{name}"))
        assert asked["x402Version"] == self.version
        return asked["accepts"]

    def buy(self, payment, name="weather"):
        return self.http.post(f"{self.prefix}/{name}", json={"q": 1}, headers={self.payment_header: payment})


@pytest.fixture(scope="module")
def oracle():
    with x402_oracle() as verify:
        yield verify


@pytest.fixture(params=[1, 2], ids=["v1", "v2"])
def shop(request, http):
    return Shop(http, request.param)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (dict, None),
        (lambda: {"signer": STRANGER}, "signature"),
        (lambda: {"domain_name": "USD Coin"}, "signature"),
        (lambda: {"to": STRANGER.address}, "recipient_mismatch"),
        (lambda: {"value": 49_999}, "authorization_value_mismatch"),
        (lambda: {"value": 50_001}, "authorization_value_mismatch"),
        (lambda: {"validBefore": int(time.time()) + 3}, "authorization_valid_before"),
        (lambda: {"validAfter": int(time.time()) + 200}, "authorization_valid_after"),
    ],
)
async def test_verdicts_are_those_of_the_x402_package(shop, oracle, control, changes, reason):
    [offer] = await shop.offers()
    payment = pay(offer, BUYER, **changes())
    reply, theirs = await shop.buy(payment), oracle(payment, offer)
    ours = None if reply.status_code == 200 else challenge(reply)["error"]
    assert ours == theirs.reason == (reason and f"invalid_exact_evm_payload_{reason}")
    assert len(control.payments()) == theirs.valid


async def test_what_only_the_chain_knows_is_refused_in_the_packages_words(http, oracle, control):
    shop = Shop(http, 2)
    [offer] = await shop.offers()
    spent, unfunded = pay(offer, BUYER), pay(offer, STRANGER)
    expect(await shop.buy(spent), 200)
    control.set_balance(STRANGER.address, "0.04")
    for payment, revert in ((spent, NONCE_USED), (unfunded, TOO_POOR)):
        assert challenge(await shop.buy(payment))["error"] == oracle(payment, offer, revert=revert).reason


@pytest.mark.parametrize(("name", "left"), [("weather", "99.95"), ("translate", "99"), ("report", "96")])
async def test_a_purchase_moves_the_price_and_gives_a_receipt(shop, control, name, left):
    reply = await shop.buy(pay((await shop.offers(name))[0], BUYER), name)
    assert expect(reply, 200)["request"] == {"q": 1}
    receipt = decoded(reply.headers["X-PAYMENT-RESPONSE" if shop.version == 1 else "PAYMENT-RESPONSE"])
    assert (receipt["payer"], receipt["transaction"]) == (BUYER.address, control.payments()[0]["hash"])
    assert control.balance(BUYER.address) == left


async def test_free_goods_need_no_payment_and_an_unreadable_one_counts_as_none(shop):
    expect(await shop.http.get(f"{shop.prefix}/hours"), 200)
    assert "required" in challenge(await shop.buy("not base64"))["error"]


@pytest.mark.parametrize(("repeat", "status"), [("refuse", 402), ("replay", 200)])
async def test_the_same_payment_buys_once(shop, control, repeat, status):
    control.tune("x402", repeat=repeat)
    payment = pay((await shop.offers())[0], BUYER)
    expect(await shop.buy(payment), 200)
    expect(await shop.buy(payment), status)
    assert len(control.payments()) == len(control.book("service_calls")) == 1


async def test_a_seller_can_take_the_money_and_keep_asking(shop, control):
    control.tune("x402", keep_asking=True)
    challenge(await shop.buy(pay((await shop.offers())[0], BUYER)))
    assert (control.balance(BUYER.address), control.book("service_calls")) == ("99.95", [])


async def test_either_of_two_offers_is_honoured_until_the_price_changes(shop, control):
    control.tune("x402", dear_offer_first=True)
    expensive, fair = await shop.offers()
    for offer in (expensive, fair):
        expect(await shop.buy(pay(offer, BUYER)), 200)
    control.tune("x402", prices={"weather": "0.06"}, offer={"payTo": STRANGER.address})
    assert challenge(await shop.buy(pay(fair, BUYER)))["accepts"][1]["payTo"] == STRANGER.address
    assert [payment["amount"] for payment in control.payments()] == ["0.45", "0.05"]
