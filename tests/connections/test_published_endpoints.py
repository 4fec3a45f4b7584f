"""AgentPMT, agents-chain and AgentDoor, with no more than what each has published."""

import json
from datetime import datetime

import anyio
import pytest

from pairwarden.owner import decisions
from tests.support.calls import ADDRESS, PLACE, Buyer
from tests.support.connections import add_connections
from tests.support.waiting import until

PACK = {"credits": 500}
GEOCODER = "68a000000000000000000002"
BY_ID = {"product_id": GEOCODER, "parameters": {"action": "geocode", **ADDRESS}}
REFUND = ("refund", {"invoiceId": "1"})


@pytest.fixture
async def pmt(rig):
    add_connections(rig, "agentpmt", assumed_credits=None)
    async with rig.serve() as model:
        yield Buyer(model, "agentpmt")


@pytest.mark.parametrize("shape", ["enum", "function"])
async def test_a_tool_with_one_price_and_its_actions_in_the_schema_is_found_and_called(rig, pmt, shape):
    rig.control.tune("agentpmt", catalogue=shape, report_charges=False)
    await pmt.ok("buy_credits", PACK)

    listed = (await pmt.model.ok("list_capabilities", connection="agentpmt", query="geocoder"))["capabilities"]
    entry = next(each for each in listed if each["capability"].endswith("/geocode"))
    called = await pmt.ok(entry["capability"], ADDRESS)

    assert entry["price"]["credits"] == 5 and "action" not in entry["arguments"]["properties"]
    assert (called["paid"]["credits"], called["paid"]["known_from"]) == (5, "balance")
    assert (await pmt.ok("invoke", BY_ID))["result"] == called["result"]


@pytest.mark.parametrize("shape", ["none", "ids"])
async def test_with_no_prices_no_pack_is_bought_until_a_price_is_assumed(rig, pmt, shape):
    rig.control.tune("agentpmt", catalogue=shape)
    await pmt.model.ok("connect", connection="agentpmt")
    error = await pmt.refused("NOT_CONFIGURED", "buy_credits", PACK)
    await pmt.refused("UNSUPPORTED_PAYMENT", "invoke", BY_ID)
    assert "assumed_credits" in error["next_step"] and rig.control.authorizations() == []

    add_connections(rig, "agentpmt", assumed_credits=20)
    await pmt.ok("buy_credits", PACK)

    await pmt.refused("MAX_PRICE_EXCEEDED", "invoke", BY_ID, max_price="0.19")
    assert (await pmt.ok("invoke", BY_ID))["paid"]["credits"] == 5
    assert (await pmt.ok("geocoder/geocode", ADDRESS))["paid"]["credits"] == 5


async def test_the_allow_list_holds_with_no_catalogue(rig, pmt):
    rig.control.tune("agentpmt", catalogue="none")
    add_connections(rig, "agentpmt", assumed_credits=20, allow=["translator/*"])

    await pmt.refused("CAPABILITY_NOT_ALLOWED", "invoke", BY_ID)
    await pmt.refused("CAPABILITY_NOT_ALLOWED", "geocoder/geocode", ADDRESS)


@pytest.mark.parametrize("has_node", [False, True])
async def test_a_pack_whose_reply_was_lost_is_done_even_if_credits_were_used_meanwhile(rig, pmt, has_node):
    if has_node:
        rig.add_chain()
    rig.control.add_fault("POST", "/purchase", skip=1, when="after", stall=True, lose=True)
    answers = []

    async def buy():
        answers.append(await pmt.ok("buy_credits", PACK))

    async with anyio.create_task_group() as beside:
        beside.start_soon(buy)
        await until(rig.control.stalled)
        await pmt.ok("geocoder/geocode", ADDRESS)
        rig.control.release()

    assert (answers[0]["status"], answers[0]["paid"]["amount"], answers[0]["balance_credits"]) == ("done", "5", 495)
    assert len(rig.control.authorizations()) == 1


async def test_the_advice_to_buy_more_credits_works_within_the_repeat_window(rig, pmt):
    rig.configure(limits={"repeat_window": "1h", "daily": "30"})
    await pmt.ok("buy_credits", PACK)
    await pmt.ok("satellite-imagery/capture", PLACE)
    error = await pmt.refused("INSUFFICIENT_CREDITS", "satellite-imagery/capture", PLACE, idempotency_key="second")
    assert "a new idempotency_key" in error["next_step"]

    [match, *_] = (await pmt.model.ok("find_services", query="satellite imagery capture"))["matches"]
    topped_up = await pmt.model.ok("call_capability", **match["top_up"]["call"]["arguments"])

    assert (topped_up["result"]["balance_credits"], "replayed" in topped_up) == (600, False)
    await pmt.ok("satellite-imagery/capture", PLACE, idempotency_key="second")


@pytest.mark.parametrize("shape", ["actions", "function"])
async def test_the_balance_has_credits_that_were_not_bought_and_says_when_it_cannot_know(rig, pmt, shape):
    rig.control.tune("agentpmt", catalogue=shape)
    rig.control.agentpmt_gift(await pmt.wallet(), 250)
    [earned] = (await pmt.model.ok("get_balance"))["prepaid_credits"]
    async with rig.runtime() as runtime:
        await decisions.freeze(runtime, "test")
    [frozen] = (await pmt.model.ok("get_balance"))["prepaid_credits"]

    assert (earned["credits"], earned["amount"]) == (250, "2.5") and "count against the limits" in earned["note"]
    assert frozen["credits"] == 0 and "could not be asked" in frozen["note"]


async def test_doctor_settles_the_catalogue_and_the_balance_with_two_free_requests(live):
    def findings():
        checks = json.loads(live.owner("doctor", "--json", check=False).stdout)["checks"]
        return [(each["status"], each["message"]) for each in checks if each["check"] == "connections"]

    add_connections(live, "agentpmt", assumed_credits=None)
    assert [status for status, _ in findings()] == ["ok", "skip"]
    async with live.serve() as model:
        live.control.agentpmt_gift(await Buyer(model, "agentpmt").wallet(), 70)
    live.control.clear_requests()
    assert "has 70 credits" in findings()[1][1]
    assert {each["path"].rpartition("/")[2] for each in live.control.requests(path="^/agentpmt")} == {
        "tools",
        "session",
        "balance",
    }

    live.control.tune("agentpmt", catalogue="none")
    live.control.add_fault("POST", "/balance", body={"funds": 70})
    (no_tools, why), (no_balance, what) = findings()
    assert (no_tools, no_balance) == ("fail", "warn") and "serves no catalogue" in why and "names no balance" in what


@pytest.fixture
def bare_billing(rig):
    """Discovery and execute, and nothing else."""
    rig.control.tune("agents-chain", serve_grants=False, list_endpoints=False)
    add_connections(rig, "billing")


async def test_after_a_restart_a_call_that_waits_for_its_operator_may_still_run_and_we_say_until_when(
    rig, bare_billing
):
    rig.control.tune("agents-chain", access_requests=True)
    add_connections(rig, "billing", access_requests=True)
    async with rig.serve() as model:
        assert (await Buyer(model, "billing").ok(*REFUND, idempotency_key="one"))["status"] == "pending"
    async with rig.serve() as model:
        error = await Buyer(model, "billing").refused("OUTCOME_UNKNOWN", *REFUND, idempotency_key="one")

    [waiting] = rig.control.agents_chain_requests()
    until_then = error["details"]["may_run_until"]
    assert "may still be approved" in error["message"] and error["next_step"].startswith(
        f"Do not call again before {until_then}"
    )
    assert datetime.fromisoformat(until_then).timestamp() > waiting["expires"]


async def test_the_operators_denial_is_replayed_under_the_same_key(rig, bare_billing):
    rig.control.tune("agents-chain", access_requests=True)
    add_connections(rig, "billing", access_requests=True)
    async with rig.serve() as model:
        billing = Buyer(model, "billing")
        await billing.ok(*REFUND, idempotency_key="one")
        rig.control.agents_chain_deny(rig.control.agents_chain_requests()[0]["id"])
        for _ in range(2):
            error = await billing.refused("access_request_denied", *REFUND, idempotency_key="one")

    assert (error["charged"], rig.control.count("POST", "/execute$")) == ("no", 1)


@pytest.mark.parametrize("serve_grants", [False, True])
async def test_a_missing_grant_names_the_setting_and_a_misspelt_name_the_nearest(rig, bare_billing, serve_grants):
    rig.control.tune("agents-chain", serve_grants=serve_grants, list_endpoints=serve_grants)
    async with rig.serve() as model:
        denied = await Buyer(model, "billing").refused("capability_denied", *REFUND)
        misspelt = await Buyer(model, "billing").refused("NOT_FOUND", "get_balanse")

    assert "access_requests = true under [connections.billing]" in denied["next_step"]
    assert (misspelt["retry"], misspelt["details"]["nearest"]) == ("after_change", "getBalance")


async def test_an_agentdoor_service_that_was_just_added_is_found_by_its_name_and_scopes(live):
    live.owner("connections", "add", "door", f"{live.url}/agentdoor", "--yes")
    async with live.serve() as model:
        found = (await model.ok("find_services", query="weather"))["matches"]
        listed = await model.ok("list_capabilities", connection="door", query="weather.read")

    match = next(each for each in found if each.get("connection") == "door")
    assert (match["capability"], listed["total"]) == ("GET /**", 1) and "real path" in match["next_step"]


async def test_its_scopes_also_find_a_route_whose_path_says_nothing(rig):
    rig.configure(
        connections={"door": {"protocol": "agentdoor", "url": f"{rig.url}/agentdoor", "allow": ["GET /v1/x"]}}
    )
    async with rig.serve() as model:
        found = (await model.ok("find_services", query="weather"))["matches"]

    assert "GET /v1/x" in [each.get("capability") for each in found]
