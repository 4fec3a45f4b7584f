"""Arguments as hosts and models really send them."""

import json

import pytest

from tests.support.calls import call_of
from tests.support.connections import add_connections
from tests.support.market import SEARCH, live_pairing


async def test_input_as_an_object_or_as_json_in_a_string_is_the_same_order(rig, model):
    order = await model.order("svc_price_feed", input={"symbol": "PEAQ", "q": 1})
    first = await model.ok("place_order", **order)
    second = await model.ok("place_order", **order | {"input": '{"q": 1, "symbol": "PEAQ"}'})
    assert (second["order_id"], second["replayed"], len(rig.control.orders())) == (first["order_id"], True, 1)


async def test_a_count_may_be_a_number_or_text_but_must_be_whole(model):
    for count in (5, "5", 5.0):
        assert len((await model.ok("list_services", limit=count))["services"]) == 5
    for count in ("5.5", 5.5, "NaN", True, [5], -1, 101, "9" * 5000):
        assert (await model.refused("INVALID_ARGUMENTS", "list_services", limit=count))["message"].startswith("limit ")


async def test_a_misspelt_argument_is_named_and_nothing_is_bought(rig, model):
    order = await model.order("svc_compute_gpu", max_prize="1")
    error = await model.refused("INVALID_ARGUMENTS", "place_order", **order)
    assert error["message"] == "max_prize is not an argument of this tool: use max_price."
    assert rig.control.orders() == []


async def test_every_tool_refuses_an_unknown_argument(rig, model):
    rig.control.clear_requests()
    for tool in (await model.client.list_tools()).tools:
        error = await model.refused("INVALID_ARGUMENTS", tool.name, signature="0x00")
        assert error["details"]["arguments"] == list(tool.input_schema["properties"])
    assert rig.control.count() == 0


async def test_the_fields_that_a_host_adds_are_ignored_and_a_slip_among_them_is_not(rig, model):
    added = {"toolCallId": "call_7", "sessionId": "s1", "chatInput": "Buy it", "action": "sendMessage"}
    await model.ok("get_status", **added)
    order = await model.order("svc_price_feed")
    error = await model.refused("INVALID_ARGUMENTS", "place_order", **order, **added, max_prize="0")
    assert error["message"] == "max_prize is not an argument of this tool: use max_price."
    await model.ok("place_order", **order, **added)
    assert [placed["input"] for placed in rig.control.orders()] == [order["input"]]


@pytest.mark.parametrize("zero", [0, "0", 0.0])
async def test_zero_is_unset_for_a_count_and_never_for_money(rig, model, zero):
    assert await model.ok("list_services", limit=zero) == await model.ok("list_services")
    assert (await model.ok("search_market", **SEARCH, max_results=zero))["quotes"]
    await model.refused("MAX_PRICE_EXCEEDED", "place_order", **await model.order("svc_price_feed", max_price=zero))
    assert (await model.ok("update_pairing", daily_spend_limit=zero))["policy"]["daily_spend_limit"] == "0"


async def test_an_amount_is_exact_however_it_is_sent(model):
    for given, kept in ((4, "4"), ("$3.50", "3.5"), (2.01, "2.01"), ("0.30 USDC", "0.3"), (1e-7, "0.0000001")):
        assert (await model.ok("update_pairing", daily_spend_limit=given))["policy"]["daily_spend_limit"] == kept
    for given in ("-1", "NaN", "Infinity", "1e999999", "1,5", "5 EUR", True, {}, "0." + "1" * 19, " " * 9999 + "x"):
        error = await model.refused("INVALID_ARGUMENTS", "update_pairing", daily_spend_limit=given)
        assert error["message"].startswith("daily_spend_limit ")


@pytest.mark.parametrize("given", [["svc_rtk"], '["svc_rtk"]', "svc_rtk"], ids=["list", "json", "one name"])
async def test_a_list_may_come_as_json_or_as_its_one_item(rig, model, given):
    await model.ok("update_pairing", denied_service_ids=given)
    assert live_pairing(rig)["delegationPolicy"]["deniedServiceIds"] == ["svc_rtk"]


async def test_null_and_empty_text_mean_left_out_and_a_flag_may_be_text(model):
    await model.ok("search_market", **SEARCH, region="", machine_id=None)
    assert (await model.buy("svc_geocode", keep_open="true"))["status"] == "delivered"
    assert (await model.refused("INVALID_ARGUMENTS", "get_order", order_id=""))["message"] == "order_id is required."
    await model.refused("INVALID_ARGUMENTS", "update_pairing")


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ("[1]", "must be a JSON object"),
        ("{broken", "must be a JSON object"),
        ({"text": "x" * 70_000}, "larger than 65536 bytes"),
        (json.loads('{"a":' * 40 + "1" + "}" * 40), "more than 32 levels"),
        ("[" * 30_000 + "]" * 30_000, "levels deep"),
        ('{"a": "\\ud800"}', "broken Unicode"),
    ],
    ids=["list", "broken", "large", "deep", "deep in a string", "lone surrogate"],
)
async def test_input_past_a_limit_is_refused_with_the_limit(model, given, problem):
    error = await model.refused("INVALID_ARGUMENTS", "place_order", quote_id="quote_1", input=given)
    assert problem in error["message"]


async def test_for_a_host_that_cannot_send_a_free_form_object_the_tools_ask_for_text(rig):
    add_connections(rig, "shop")
    rig.configure(tools={"objects_as_text": True})
    async with rig.serve() as model:
        schemas = {tool.name: tool.input_schema["properties"] for tool in (await model.client.list_tools()).tools}
        call = call_of("shop", "POST /translate", '{"text": "ready"}')
        called = await model.ok("call_capability", **call)

    assert "object" not in {field["type"] for fields in schemas.values() for field in fields.values()}
    assert schemas["place_order"]["input"]["description"].startswith("A JSON object.")
    assert called["result"]["request"] == {"text": "ready"}
