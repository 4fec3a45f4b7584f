"""A list matches exactly, so its names are read with care, checked, and easy to look up."""

import json

import pytest

from tests.support.market import live_pairing


@pytest.mark.parametrize(
    "given",
    ["svc_rtk, svc_geocode", "['svc_rtk', 'svc_geocode']", '["svc_rtk","svc_geocode"]', ["svc_rtk; svc_geocode"]],
)
async def test_names_that_arrive_as_one_text_are_split(rig, agent, given):
    await agent.ok("update_pairing", denied_service_ids=given)

    assert live_pairing(rig)["delegationPolicy"]["deniedServiceIds"] == ["svc_geocode", "svc_rtk"]
    await agent.refused("AGENT_POLICY_DENIED", "place_order", **await agent.order("svc_geocode"))


@pytest.mark.parametrize("given", ["svc_rtk svc_geocode", ["'svc_rtk' 'svc_geocode'"], [""], [{"id": "svc_rtk"}]])
async def test_names_that_cannot_be_told_apart_are_refused(rig, agent, given):
    error = await agent.refused("INVALID_ARGUMENTS", "update_pairing", denied_service_ids=given)

    assert "denied_service_ids" in error["message"] and rig.control.count("PATCH") == 0


@pytest.mark.parametrize(
    ("name", "typed", "real"),
    [
        ("denied_service_ids", "svc_compute_gpv", "svc_compute_gpu"),
        ("denied_service_ids", "SVC_RTK", "svc_rtk"),
        ("denied_service_ids", "oracle.spot-price", "svc_price_feed"),
        ("denied_skill_keys", "oracle.price-feed", "oracle.spot-price"),
        ("allowed_skill_keys", "Oracle.Spot-Price", "oracle.spot-price"),
    ],
)
async def test_a_name_that_the_market_lacks_gets_a_warning_with_the_nearest(agent, name, typed, real):
    [warning] = (await agent.ok("update_pairing", **{name: [typed, real]}))["warnings"]

    assert f'{name} has "{typed}"' in warning and f'"{real}"' in warning.partition("The nearest")[2]


async def test_the_owner_is_warned_by_set_policy_and_by_doctor(live):
    live.configure(limits={"denied_skill_keys": ["Oracle.Spot-Price", "oracle.median-price"]})
    async with live.serve() as model:
        assert len((await model.ok("pair"))["warnings"]) == 1

    warned = live.owner("pairings", "set-policy", "--deny-service", "svc_geocod").stderr
    checks = json.loads(live.owner("doctor", "--json", check=False).stdout)["checks"]

    assert 'The nearest: "svc_geocode"' in warned
    warnings = [each["message"] for each in checks if each["status"] == "warn" and each["check"] == "pairing"]
    assert [warning.partition("The nearest: ")[2] for warning in warnings] == ['"svc_geocode".', '"oracle.spot-price".']


async def test_the_names_that_services_quotes_and_matches_show_are_those_that_a_list_takes(live):
    [service] = json.loads(live.owner("services", "SPOT", "price", "--json").stdout)["services"]
    assert (service["service_id"], service["price"]) == ("svc_price_feed", "0.01")
    assert service["skill_key"] in live.owner("services").stdout
    assert "No service" in live.owner("services", "nothing-like-it").stdout

    async with live.serve() as model:
        await model.ok("pair")
        live.owner("pairings", "set-policy", "--deny-skill", service["skill_key"])
        quote = await model.quote("svc_price_feed")
        matches = (await model.ok("find_services", query="spot price feed"))["matches"]

    match = next(each for each in matches if each["service_id"] == "svc_price_feed")
    assert {(each["skill_key"], each["allowed"]) for each in (quote, match)} == {(service["skill_key"], False)}
    assert "onem2m:depot:control:native" in live.owner("services", "door").stdout  # a device, now that it is paired
