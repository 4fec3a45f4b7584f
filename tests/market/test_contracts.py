"""A contract's rules are shown and checked before paying, and a stale one can be passed."""

import pytest

from tests.support.market import CALCULATOR, CHAT, DOOR_CONTROL, RESOLD, SCRAPER, WEB_SEARCH, by_id, by_quote


async def operation_of(agent, service_id):
    (operation,) = (await agent.ok("describe_service", service_id=service_id))["operations"]
    return operation, {field["key"]: field for field in operation["input_fields"]}


async def test_a_description_shows_every_rule_the_notes_and_the_price(agent):
    search, fields = await operation_of(agent, WEB_SEARCH)
    assert "after the tenth costs extra" in search["notes"]
    assert (fields["type"]["enum"], fields["type"]["default"]) == (["auto", "keyword"], "auto")
    assert [fields["numResults"][rule] for rule in ("type", "minimum", "maximum")] == ["integer", 1, 100]
    assert fields["contents"]["fields"][0]["maximum"] == 10_000
    assert (await operation_of(agent, CHAT))[1]["model"]["fixed_value"] == "quill-2"
    assert (await operation_of(agent, CALCULATOR))[1]["sum"]["pattern"].startswith("^[0-9]")
    described = await agent.ok("describe_service", service_id=WEB_SEARCH)
    assert [described[name] for name in ("price", "price_is_estimate", "company")] == ["0.001", True, "Lookfar"]


async def test_the_command_id_is_not_asked_of_the_model(agent):
    action, fields = await operation_of(agent, DOOR_CONTROL)
    assert list(fields) == list(action["example_input"]) == ["deviceId", "action"]


async def test_input_that_breaks_a_rule_is_refused_before_any_order(rig, agent):
    for service_id, change, problem in [
        (WEB_SEARCH, {"type": "neural"}, "input.type must be one of its enum values"),
        (WEB_SEARCH, {"numResults": 101}, "input.numResults must be at most 100"),
        (WEB_SEARCH, {"numResults": 0}, "input.numResults must be at least 1"),
        (WEB_SEARCH, {"numResults": 2.5}, "input.numResults must be of type integer"),
        (WEB_SEARCH, {"contents": {"maxCharacters": 0}}, "input.contents.maxCharacters must be at least 1"),
        (WEB_SEARCH, {"num_results": 3}, "input has 'num_results' where input.numResults is meant"),
        (CHAT, {"model": "quill-3"}, "input.model must be its fixed_value"),
        (CALCULATOR, {"sum": "two"}, "input.sum must match its pattern"),
    ]:
        order = await by_quote(agent, service_id, input=RESOLD[service_id][1] | change)
        assert problem in (await agent.refused("INVALID_ARGUMENTS", "place_order", **order))["message"]
    assert rig.control.orders() == []


async def test_a_key_that_only_resembles_an_optional_field_is_sent(agent):
    order = by_id(WEB_SEARCH, input={"query": "bays", "context": True}, max_price="0.05")
    assert (await agent.ok("place_order", **order))["result"]["context"] == "2 pages about bays."


@pytest.mark.parametrize(
    ("service_id", "given"), [(SCRAPER, RESOLD[SCRAPER][1]), (WEB_SEARCH, {"query": "bays", "content": 1})]
)
async def test_input_can_be_sent_against_a_stale_contract(rig, agent, service_id, given):
    order = by_id(service_id, input=given, max_price="0.05")
    assert "skip_input_check" in (await agent.refused("INVALID_ARGUMENTS", "place_order", **order))["next_step"]
    await agent.ok("place_order", **order, skip_input_check=True)
    assert [order["input"] for order in rig.control.orders()] == [given]


@pytest.mark.parametrize(
    ("rule", "passes"),
    [
        ({"pattern": "^(a+)+$"}, False),  # a backtracking engine would not finish
        ({"pattern": "(?=lookahead)"}, True),
        ({"minimum": "low", "enum": "none", "fields": 7}, True),
    ],
    ids=["explosive pattern", "unreadable pattern", "malformed rules"],
)
async def test_a_strange_rule_neither_hangs_us_nor_hides_the_service(rig, agent, rule, passes):
    contract = {"operation": "get-price", "inputFields": [{"key": "note", "type": "string", **rule}]}
    rig.control.set_service("svc_price_feed", listing={"operationContracts": [contract]})
    order = await agent.order("svc_price_feed", input={"symbol": "PEAQ", "note": "a" * 200 + "!"})
    assert (await agent.call("place_order", **order))["ok"] is passes
