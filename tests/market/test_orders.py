"""Free, paid and hand-off orders, and the tools that follow and close them."""

import json

import pytest

from pairwarden_sandbox import MACHINE_ID
from tests.support.market import SEARCH
from tests.support.rig import Rig


async def test_three_calls_from_nothing_to_a_delivered_paid_order(rig, era):
    async with rig.serve(mode=era) as model:
        await model.ok("pair")
        quote = (await model.ok("search_market", service_type="oracle.price-feed"))["quotes"][0]
        assert (quote["price"], quote["currency"], quote["allowed"]) == ("0.01", "USDC", True)
        (field,) = [field["key"] for field in quote["input_fields"] if field["required"]]
        order = await model.ok("place_order", quote_id=quote["quote_id"], input={field: "PEAQ"})
        status = await model.ok("get_status")
    assert (order["status"], order["result"]["symbol"], order["paid"]["amount"]) == ("confirmed", "PEAQ/USD", "0.01")
    (payment,) = rig.control.payments()
    assert (payment["amount"], payment["payer"]) == ("0.01", status["addresses"]["wallet"])
    assert [(found["id"], found["status"]) for found in rig.control.orders()] == [(order["order_id"], "confirmed")]
    assert (status["limits"]["spent"], status["limits"]["remaining"]) == ("0.01", "9.99")


async def test_a_free_order_signs_no_payment_and_is_closed(rig, model):
    order = await model.buy("svc_geocode")
    assert (order["status"], order["result"]["city"], order["paid"]["amount"]) == ("confirmed", "Berlin", "0")
    assert (rig.control.count("POST", "/payment"), rig.control.orders()[0]["status"]) == (0, "confirmed")


async def test_a_price_that_is_named_late_is_paid_as_named(model):
    assert (await model.quote("svc_rtk"))["price"] is None
    assert (await model.buy("svc_rtk", max_price="1"))["paid"]["amount"] == "0.25"
    assert (await model.limits())["remaining"] == "9.75"


async def test_a_hand_off_gives_the_link_and_can_be_closed(model):
    order = await model.buy("svc_partner_console")
    assert (order["status"], "result" in order) == ("handoff", False)
    assert order["handoff"]["url"].startswith("https://")
    assert (await model.ok("get_order", order_id=order["order_id"]))["handoff"] == order["handoff"]
    assert (await model.ok("confirm_order", order_id=order["order_id"]))["status"] == "confirmed"


async def test_the_same_call_is_replayed_and_a_new_key_buys_again(rig, model):
    order = await model.order("svc_compute_cpu")
    first, again = await model.ok("place_order", **order), await model.ok("place_order", **order)
    assert (again["replayed"], again["result"], len(rig.control.payments())) == (True, first["result"], 1)
    assert "idempotency_key" in again["note"]
    assert "replayed" not in await model.ok("place_order", **order, idempotency_key="second")
    assert len(rig.control.payments()) == 2


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({}, "input.lat is required; input.lon is required"),
        ({"lat": "52", "lon": 13}, "input.lat must be of type number"),
        ({"lat": True, "lon": 13}, "input.lat must be of type number"),
        ({"lat": 52, "long": 13}, "'long' where input.lon is meant"),
    ],
    ids=["missing", "text", "boolean", "misspelt"],
)
async def test_input_is_checked_against_the_contract_before_anything_is_ordered(rig, model, given, problem):
    error = await model.refused("INVALID_ARGUMENTS", "place_order", **await model.order("svc_rtk", input=given))
    assert problem in error["message"]
    assert [field["key"] for field in error["details"]["input_fields"]] == ["lat", "lon"]
    assert (rig.control.orders(), rig.control.authorizations()) == ([], [])


async def test_the_keys_of_input_and_result_keep_their_spelling(rig, model):
    odd = {"snake_case": 1, "camelCase": {"UPPER": None}}
    rig.control.set_service("svc_price_feed", result=odd)
    order = await model.buy("svc_price_feed", input={"symbol": "PEAQ", **odd})
    assert (order["result"], rig.control.orders()[0]["input"]) == (odd, {"symbol": "PEAQ", **odd})


@pytest.mark.parametrize(
    ("service", "charged", "spent"), [("svc_price_feed", "yes", "0.01"), ("svc_geocode", "no", "0")]
)
async def test_a_failed_outcome_inside_a_200_is_a_failure(rig, model, service, charged, spent):
    rig.control.set_service(service, failure="The feed is down.")
    error = await model.refused("ORDER_FAILED", "place_order", **await model.order(service))
    assert (error["charged"], error["details"]["service_message"]) == (charged, "The feed is down.")
    assert (await model.limits())["spent"] == spent
    order = await model.ok("get_order", order_id=error["details"]["order_id"])
    assert (order["status"], order["problem"]["code"]) == ("failed", "ORDER_FAILED")


async def test_an_expired_or_unknown_quote_says_to_search_again(rig, model):
    order = await model.order("svc_price_feed")
    rig.pass_time(600)
    for code, arguments in (("QUOTE_EXPIRED", order), ("NOT_FOUND", {"quote_id": "quote_made_up"})):
        assert "search_market" in (await model.refused(code, "place_order", **arguments))["next_step"]
    assert (await model.limits())["remaining"] == "10"


@pytest.mark.parametrize(
    ("tool", "arguments", "status"),
    [("confirm_order", {}, "confirmed"), ("dispute_order", {"reason": "Stale.", "evidence": {"age": 9}}, "disputed")],
    ids=["confirm", "dispute"],
)
async def test_an_order_kept_open_is_closed_once_however_often_it_is_asked(rig, model, tool, arguments, status):
    order = await model.buy("svc_price_feed", keep_open=True)
    assert order["status"] == "delivered" and tool in order["next_step"]
    path = f"/{tool.removesuffix('_order')}$"
    rig.control.add_fault("POST", path, when="after", lose=True)
    for _ in range(2):
        assert (await model.ok(tool, order_id=order["order_id"], **arguments))["status"] == status
    (sent,) = rig.control.requests("POST", path)
    assert json.loads(sent["body"]) == arguments
    read = await model.ok("get_order", order_id=order["order_id"])
    assert (read["status"], read["result"], "next_step" in read) == (status, order["result"], False)


async def test_a_confirmed_order_cannot_be_disputed(model):
    order = await model.buy("svc_price_feed")
    error = await model.refused("ORDER_CLOSED", "dispute_order", order_id=order["order_id"], reason="Stale.")
    assert error["retry"] == "never"


async def test_the_stored_result_outlives_a_restart_and_the_market(rig, era):
    async with rig.serve(mode=era) as model:
        await model.ok("pair")
        order = await model.buy("svc_price_feed")
    async with rig.serve(mode=era) as model:
        read = await model.ok("get_order", order_id=order["order_id"])
        assert (read["result"], read["payment"]) == (order["result"], {"status": "released", "rail": "x402"})
        rig.control.add_fault("*", "", status=503, times=None)
        read = await model.ok("get_order", order_id=order["purchase_id"])
    assert (read["result"], read["market_not_read"]) == (order["result"], "UPSTREAM_UNAVAILABLE")


async def test_orders_are_listed_a_page_at_a_time(rig, model):
    bought = [(await model.buy("svc_price_feed"))["order_id"] for _ in range(3)]
    first = await model.ok("list_orders", limit=2)
    second = await model.ok("list_orders", limit=2, cursor=first["next_cursor"])
    assert [order["order_id"] for order in first["orders"] + second["orders"]] == bought[::-1]
    assert ("next_cursor" in second, second["orders"][0]["paid"]["amount"]) == (False, "0.01")


async def test_another_agents_order_is_out_of_sight_and_reach(rig, model, tmp_path):
    other = Rig(tmp_path / "other")
    other.sandbox.close()
    other.sandbox = rig.sandbox
    async with other.serve() as neighbour:
        await neighbour.ok("pair")
        theirs = (await neighbour.buy("svc_geocode", keep_open=True))["order_id"]
    assert (await model.ok("list_orders", machine_id=MACHINE_ID))["orders"] == []
    for tool, arguments in (("get_order", {}), ("confirm_order", {}), ("dispute_order", {"reason": "No."})):
        await model.refused("NOT_FOUND", tool, order_id=theirs, **arguments)
    assert rig.control.orders()[0]["status"] == "delivered"


async def test_provider_credentials_come_from_the_owner_alone(rig, model):
    credentials = {"walrus": {"publisherToken": "made-up-walrus-token"}}
    await model.refused("INVALID_ARGUMENTS", "search_market", **SEARCH, provider_credentials=credentials)
    assert (await model.quote("svc_walrus"))["integration_status"] == "credentials-required"
    rig.configure(market={"provider_credentials": credentials})
    assert (await model.buy("svc_walrus"))["result"]["key"] == "a.txt"
    (sent,) = rig.control.requests("POST", "/market/orders$")
    assert json.loads(sent["body"])["providerCredentials"] == credentials
