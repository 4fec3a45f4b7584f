"""What is signed is what was quoted."""

from decimal import Decimal

import pytest

from pairwarden.budget.money import DollarToken
from pairwarden.errors import PairwardenError
from pairwarden_sandbox.chain import USDC
from tests.money.books import paid, signed, spent_and_held
from tests.support.connections import add_connections

STRANGER = "0x" + "12" * 20
USDC_ON_BASE = "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913"


@pytest.mark.parametrize("service", ["svc_price_feed_pro", "svc_storage"])
@pytest.mark.parametrize(
    ("terms", "changed"),
    [
        ({"amount": "0.90"}, "amount"),
        ({"asset": STRANGER}, "asset"),
        ({"chain": "eip155:8453", "asset": USDC_ON_BASE}, "chain"),
        ({"payee": STRANGER}, "payee"),
    ],
)
async def test_terms_that_differ_from_the_quote_are_not_signed(rig, model, service, terms, changed):
    rig.add_chain()
    rig.control.configure(terms=terms)
    error = await model.refused("PRICE_CHANGED", "place_order", **await model.order(service))

    assert (error["charged"], error["details"]["changed"]) == ("no", changed)
    assert signed(rig) == paid(rig) == []
    assert await spent_and_held(model) == ("0", "0")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("place", ["request", "metadata", "accepts"])
async def test_the_quoted_offer_is_signed_though_an_expensive_one_comes_first(rig, model, version, place):
    rig.control.configure(terms={"dear_offer_first": True, "version": version, "place": place})

    assert (await model.buy("svc_price_feed_pro"))["paid"]["amount"] == "0.1"
    assert signed(rig) == paid(rig) == ["0.1"]


async def test_a_lower_price_is_paid_and_counted(rig, model):
    order = await model.order("svc_compute_gpu")
    rig.control.set_service("svc_compute_gpu", price="1.5")
    await model.ok("place_order", **order)

    assert paid(rig) == ["1.5"]
    assert await spent_and_held(model) == ("1.5", "0")


async def test_a_quote_that_turns_out_free_costs_nothing(rig, model):
    rig.configure(approvals={"device_actions": False})
    rig.control.set_service("svc_door", price="1", rails=["x402"])
    order = await model.order("svc_door")
    rig.control.set_service("svc_door", price="0", rails=["not-required"])

    assert (await model.ok("place_order", **order))["paid"]["amount"] == "0"
    assert await spent_and_held(model) == ("0", "0")


@pytest.mark.parametrize(
    "offer", [{"scheme": "upto"}, {"amount": "-1"}, {"amount": "1e3"}, {"extra": {"assetTransferMethod": "permit2"}}]
)
async def test_an_offer_that_cannot_be_counted_is_not_signed(rig, model, offer):
    rig.control.configure(terms={"offer": offer})
    await model.refused("UNSUPPORTED_PAYMENT", "place_order", **await model.order("svc_price_feed"))

    assert signed(rig) == []


async def test_a_seller_cannot_stretch_the_time_in_which_it_may_cash_a_payment(rig, model):
    rig.control.configure(terms={"offer": {"maxTimeoutSeconds": 10**9}})
    await model.buy("svc_price_feed")

    assert rig.control.authorizations()[0]["valid_before"] <= rig.control.now() + 600


async def test_an_amount_that_floats_get_wrong_is_signed_exactly(rig, model):
    rig.add_chain()
    for service in ("svc_price_feed", "svc_storage"):
        rig.control.set_service(service, price="2.01")
        await model.buy(service)

    assert [payment["units"] for payment in rig.control.payments()] == [2010000, 2010000]


@pytest.mark.parametrize(("decimals", "dollars"), [(6, "0.01"), (18, "0.00000000000001")])
async def test_base_units_are_valued_by_the_tokens_own_decimals(rig, model, decimals, dollars):
    add_connections(rig, "shop")
    rig.configure(tokens={"PLAY": {"chain": "base-sepolia", "address": STRANGER, "decimals": decimals}})
    rig.control.tune("x402", offer={"amount": "10000", "asset": STRANGER})
    call = {"connection": "shop", "capability": "GET /weather", "max_price": "0"}

    assert (await model.refused("MAX_PRICE_EXCEEDED", "call_capability", **call))["details"]["requested"] == dollars


def test_an_amount_finer_than_the_token_is_refused_rather_than_rounded():
    with pytest.raises(PairwardenError, match="more decimals"):
        DollarToken("USDC", 1, STRANGER).base_units(Decimal("0.0000001"))


async def test_with_a_node_an_empty_wallet_is_refused_before_an_order_exists(rig, model):
    rig.add_chain()
    wallet = (await model.ok("get_status"))["addresses"]["wallet"]
    rig.control.set_balance(wallet, "1")
    error = await model.refused("INSUFFICIENT_FUNDS", "place_order", **await model.order("svc_compute_gpu"))

    assert error["details"].items() >= {"address": wallet, "chain": "base-sepolia", "token": "USDC"}.items()
    assert rig.control.orders() == []


async def test_without_a_node_an_empty_wallet_is_named_and_the_same_payment_works_once_funded(rig, model):
    wallet = (await model.ok("get_status"))["addresses"]["wallet"]
    rig.control.set_balance(wallet, "0")
    order = await model.order("svc_compute_gpu")
    error = await model.refused("INSUFFICIENT_FUNDS", "place_order", **order)
    assert wallet in error["next_step"]
    assert error["charged"] == "unknown"

    rig.control.set_balance(wallet, "4")
    await model.ok("place_order", **order)
    assert signed(rig) == paid(rig) == ["4"]


@pytest.mark.parametrize(
    ("in_quote", "in_terms"), [({"token": "USDC"}, {"token": USDC}), ({"token": USDC}, {"token": "USDC"})]
)
async def test_a_token_may_be_named_by_its_symbol_in_one_place_and_its_address_in_the_other(
    rig, model, in_quote, in_terms
):
    rig.add_chain()
    route = {"chain": "eip155:84532", "payeeAddress": "0x" + "12" * 20}
    listed = {"payment": {"defaultRail": "wallet", "supportedRails": ["wallet"], **route, **in_quote}}
    rig.control.set_service("svc_storage", rails=["wallet"], listing=listed)
    intent = {"status": "intent_created", "amount": 0.5, "rail": {"type": "wallet", **route, **in_terms}}
    rig.control.add_fault("POST", "/payment-intent$", body={"item": intent})

    await model.call("place_order", service_id="svc_storage", input={"key": "a.txt", "content": "text"})
    assert [(each["payee"], each["amount"]) for each in rig.control.payments()] == [(route["payeeAddress"], "0.5")]
