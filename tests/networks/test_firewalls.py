"""A firewall's page is named as one, to the model and by `doctor`, and is never a result."""

import json
from contextlib import closing

import anyio
import pytest

from pairwarden.connections.detection import detect
from pairwarden.errors import PairwardenError
from pairwarden.settings.connections import Connection
from tests.support.calls import ADDRESS, Buyer
from tests.support.connections import Caller, add_connections
from tests.support.results import rewrite_replies
from tests.support.rig import Home
from tests.support.virtual_home import VirtualHome
from tests.support.virtual_time import EPOCH

PAGE = "<title>Just a moment...</title>"
STOPS = {
    "Cloudflare challenge": {"status": 403, "headers": {"cf-mitigated": "challenge"}, "body": PAGE},
    "Cloudflare block": {"status": 403, "headers": {"server": "cloudflare"}, "body": "error code: 1010"},
    "Vercel challenge": {"status": 429, "headers": {"x-vercel-mitigated": "challenge"}, "body": PAGE},
    "Vercel denial": {"status": 403, "headers": {"x-vercel-mitigated": "deny"}},
    "AWS challenge": {"status": 202, "headers": {"x-amzn-waf-action": "challenge"}},
    "AWS captcha": {"status": 405, "headers": {"x-amzn-waf-action": "captcha"}, "body": PAGE},
}
AWS, CLOUDFLARE = STOPS["AWS challenge"], STOPS["Cloudflare challenge"]


@pytest.fixture
async def model(rig):
    add_connections(rig, "shop", "weather", "bank", "billing", "agentpmt")
    async with rig.serve() as model:
        yield model


def assert_names(firewall, error, charged="no"):
    assert f"firewall ({firewall}" in error["message"] and error["details"]["cause"] == "firewall", error
    assert (error["retry"], error["charged"]) == ("after_owner", charged)


@pytest.mark.parametrize("stop", STOPS)
async def test_each_firewall_is_named_and_not_asked_again(rig, model, stop):
    rig.control.add_fault("GET", "/hours", times=None, **STOPS[stop])

    error = await Caller(model, "shop").refused("UPSTREAM_UNAVAILABLE", "GET /hours")

    assert_names(stop.split()[0], error)
    assert "let API clients through" in error["next_step"] and rig.control.count("GET", "/hours") == 1


@pytest.mark.parametrize("name", ["shop", "weather", "bank", "billing", "agentpmt", "the market"])
async def test_it_is_named_on_every_protocol(rig, model, name):
    rig.control.add_fault("*", "", times=None, **AWS)
    call = {"tool": "pair"} if name == "the market" else {"tool": "connect", "connection": name}
    assert_names("AWS", await model.refused("UPSTREAM_UNAVAILABLE", call.pop("tool"), **call))


async def test_a_call_that_was_stopped_had_no_effect_and_can_be_made_again(rig, model):
    door = Caller(model, "weather")
    rig.control.add_fault("POST", "/reports", **AWS)
    assert_names("AWS", await door.refused("UPSTREAM_UNAVAILABLE", "POST /reports"))
    await door.result("POST /reports")


async def test_a_stopped_call_costs_no_credits(rig, model):
    pmt = Buyer(model, "agentpmt")
    rig.control.agentpmt_gift(await pmt.wallet(), 100)
    rig.control.add_fault("POST", "/invoke", **AWS)
    assert_names("AWS", await pmt.refused("UPSTREAM_UNAVAILABLE", "geocoder/geocode", ADDRESS))
    assert await pmt.budget() == ("0", "0")


async def test_a_challenge_to_a_payment_is_no_result_and_the_same_payment_is_sent_again(rig, model):
    shop = Buyer(model, "shop")
    rig.control.add_fault("POST", "/translate", skip=1, **AWS)

    error = await shop.refused("OUTCOME_UNKNOWN", "POST /translate")
    assert_names("AWS", error, "unknown")
    assert await shop.budget() == ("0", "1")

    await anyio.sleep(10)
    assert "request" in (await model.ok("get_call", call_id=error["details"]["purchase_id"]))["result"]
    assert (len(rig.control.authorizations()), await shop.budget()) == (1, ("1", "0"))


@pytest.mark.parametrize(("path", "kind"), [("/hours", "application/json"), ("/weather", "text/html")])
async def test_goods_that_carry_another_sites_headers_are_delivered(rig, path, kind):
    add_connections(rig, "shop")
    passed_on = {"cf-mitigated": "challenge", "content-type": kind}
    rewrite_replies(rig, path, lambda headers, body: headers.update(passed_on) or body)
    async with rig.serve() as model:
        assert (await Buyer(model, "shop").ok(f"GET {path}"))["status"] == "done"


@pytest.mark.parametrize(
    ("status", "headers", "code"),
    [(403, {"server": "cloudflare"}, "SERVICE_FORBIDDEN"), (429, {"x-vercel-mitigated": "deny"}, "RATE_LIMITED")],
)
async def test_an_ordinary_refusal_from_behind_a_firewall_stays_one(rig, model, status, headers, code):
    rig.control.add_fault("GET", "/hours", status=status, headers=headers, body={"message": "No"}, times=None)
    await Caller(model, "shop").refused(code, "GET /hours")


@pytest.fixture
def owner(tmp_path):
    with closing(VirtualHome(tmp_path, EPOCH)) as owner:
        settings = Home(owner.home, "http://127.0.0.1", owner.control)
        settings.add_chain()
        add_connections(settings, "shop", "weather", "agentpmt")
        owner.as_agent(lambda model: model.ok("get_status"))
        yield owner


def failures(owner):
    checks = json.loads(owner.command("doctor", "--json", status=None))["checks"]
    return [each for each in checks if each["status"] == "fail" and each["check"] != "hosts"]


@pytest.mark.parametrize(
    ("fault", "problem", "fix"),
    [
        (CLOUDFLARE, "firewall (Cloudflare)", "Have the service's operator let API clients through"),
        ({"status": 503, "headers": {"retry-after": "120"}}, "asked for a pause", "Wait 120 seconds, then try again."),
    ],
    ids=["firewall", "pause"],
)
def test_doctor_names_the_cause_at_the_market_the_node_and_each_connection(owner, fault, problem, fix):
    owner.control.add_fault("*", "", times=None, **fault)

    found = failures(owner)

    assert [each["check"] for each in found] == ["market", "wallet", *["connections"] * 3]
    assert all(problem in each["message"] and each["mend"].startswith(fix) for each in found), found


@pytest.mark.parametrize(("guarded", "is_named"), [("^/x402/.", True), ("^/x402/?$", False)])
def test_doctor_judges_a_seller_by_its_routes_and_not_by_its_front_page(owner, guarded, is_named):
    owner.control.add_fault("GET", guarded, times=None, **CLOUDFLARE)
    assert ["firewall" in each["message"] for each in failures(owner)] == [True] * is_named


async def test_a_firewall_is_not_taken_for_an_unknown_protocol(rig):
    for path in ("", "openapi"):
        rig.control.add_fault("*", path, times=None, **CLOUDFLARE)
    async with rig.runtime() as runtime:
        with pytest.raises(PairwardenError, match="firewall"):
            await detect((await runtime.agent()).context, "shop", Connection(protocol="x402", url=f"{rig.url}/x402"))
