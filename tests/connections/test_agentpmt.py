"""AgentPMT's sessions, messages, actions, errors and secrets."""

import json

import pytest

from tests.support.calls import ADDRESS, PLACE, Buyer
from tests.support.connections import add_connections
from tests.support.waiting import together

GEOCODER = "68a000000000000000000002"
JOB, AUTHORING_JOB = "68c000000000000000000001", "68c000000000000000000002"
SIGNED_ACTIONS = {
    "balance", "invoke", "workflow_fetch", "workflow_start", "workflow_active", "workflow_end",
    "job_list", "job_reserve", "job_complete", "job_status",
}  # fmt: skip


@pytest.fixture(autouse=True)
def connection(rig):
    add_connections(rig, "agentpmt")


@pytest.fixture
async def pmt(rig, connection):
    async with rig.serve() as model:
        caller = Buyer(model, "agentpmt")
        rig.control.agentpmt_gift(await caller.wallet(), 1000)
        yield caller


def bodies(rig, path):
    return [json.loads(request["body"]) for request in rig.control.requests("POST", path)]


def sessions(rig):
    return rig.control.count("POST", "/auth/session")


async def test_connect_opens_a_session_for_the_paying_wallet(rig, model):
    connected = await model.ok("connect", connection="agentpmt")
    await model.ok("connect", connection="agentpmt")

    assert connected["wallet"] == (await model.ok("get_status"))["addresses"]["wallet"]
    assert (connected["tools"], connected["prepaid_credits"], sessions(rig)) == (5, 0, 1)


async def test_the_ten_actions_and_the_catalogue_are_listed_with_their_arguments(pmt):
    listed = await pmt.model.ok("list_capabilities", connection="agentpmt")
    by_name = {entry["capability"]: entry for entry in listed["capabilities"]}

    assert SIGNED_ACTIONS | {"buy_credits", "geocoder/reverse-geocode"} <= by_name.keys()
    assert "fax-gateway/send" not in by_name
    assert "note" not in listed
    assert by_name["job_complete"]["arguments"]["required"] == ["job_id", "reservation_id", "proof_text"]
    assert all(
        argument["description"]
        for name in SIGNED_ACTIONS
        for argument in by_name[name]["arguments"]["properties"].values()
    )
    assert by_name["translator/translate"]["price"] == {"amount": "0.25", "currency": "USD", "credits": 25}


async def test_the_catalogue_is_searched_by_words(pmt):
    found = await pmt.model.ok("list_capabilities", connection="agentpmt", query="DELIVERY fleet")

    assert [entry["capability"] for entry in found["capabilities"]] == ["route-planner/plan"]


async def test_a_tool_runs_by_either_message_form(rig, pmt):
    by_path = await pmt.ok("geocoder/reverse-geocode", PLACE)
    by_id = await pmt.ok("invoke", {"product_id": GEOCODER, "parameters": {"action": "reverse_geocode", **PLACE}})

    assert by_path["result"] == by_id["result"] == {"address": "Alexanderplatz, Berlin"}
    assert rig.control.count("POST", "/actions/reverse-geocode/invoke") == 1
    assert rig.control.count("POST", f"/tools/{GEOCODER}/invoke") == 1
    assert (await pmt.ok("balance"))["result"]["balance_credits"] == by_id["balance_credits"] == 990


async def test_awkward_json_is_hashed_as_the_server_hashes_it(rig, pmt):
    awkward = {"text": "Grüße 😀\u2028", "10": 1.0, "2": [1e-7, -0.0, {"b": None, "a": True}], "😀": 1, "\uff5e": 0.1}

    await pmt.ok("translator/translate", awkward)

    assert rig.control.book("service_calls")[0]["arguments"] == awkward


async def test_a_workflow_is_fetched_started_and_ended(pmt):
    (workflow,) = (await pmt.ok("workflow_list"))["result"]["workflows"]
    named = {"workflow_id": workflow["workflow_id"]}
    assert (await pmt.ok("workflow_fetch", named))["result"]["workflow"]["nodes"]

    started = await pmt.ok("workflow_start", named)
    (active,) = (await pmt.ok("workflow_active"))["result"]["sessions"]
    assert active["instance_id"] == started["call_id"]

    await pmt.ok("workflow_end", named | {"workflow_session_id": started["result"]["workflow_session_id"]})
    assert (await pmt.ok("workflow_active"))["result"]["sessions"] == []
    assert await pmt.budget() == ("0", "0")


async def test_a_job_is_reserved_completed_and_paid(rig, pmt):
    (job,) = (await pmt.ok("job_list", {"limit": 1}))["result"]["jobs"]
    named = {"job_id": job["job_id"]}
    reservation = (await pmt.ok("job_reserve", named))["result"]["job"]["reservation_id"]
    await pmt.ok("job_complete", named | {"reservation_id": reservation, "proof_text": "Täglich geöffnet"})
    rig.control.agentpmt_review_job(job["job_id"])

    assert (await pmt.ok("job_status", named))["result"]["payout"]["wallet_balance_credits"] == 1050


@pytest.mark.parametrize(
    ("capability", "arguments", "code", "words"),
    [
        ("job_status", {}, "INVALID_ARGUMENTS", "job_id is missing"),
        ("job_status", {"job_id": "../../credits/purchase"}, "INVALID_ARGUMENTS", "plain id"),
        ("job_status", {"job_id": "1\naction:invoke"}, "INVALID_ARGUMENTS", "plain id"),
        ("job_list", {"limit": True}, "INVALID_ARGUMENTS", "integer"),
        ("job_list", {"limit": 101}, "INVALID_ARGUMENTS", "from 1 to 100"),
        ("balance", {"wallet_address": "0x1"}, "INVALID_ARGUMENTS", "no arguments"),
        ("buy_credits", {"credits": 600}, "INVALID_ARGUMENTS", "the next is 1000"),
        ("buy_credits", {"credits": 0}, "INVALID_ARGUMENTS", "from 1"),
        ("translator/translate", {"text": "x", "n": 2**53}, "INVALID_ARGUMENTS", "send it as a string"),
        ("invoke", {"product_id": GEOCODER}, "INVALID_ARGUMENTS", "details.actions"),
        ("invoke", {"product_id": "unknown"}, "NOT_FOUND", "no such capability"),
        ("fax-gateway/send", {"number": "1"}, "NOT_FOUND", "no such capability"),
    ],
)
async def test_bad_input_is_refused_before_anything_is_signed(rig, pmt, capability, arguments, code, words):
    error = await pmt.refused(code, capability, arguments)

    assert words in error["message"]
    assert rig.control.count("POST", "/agentpmt") == 0


async def test_the_owners_allow_list_covers_both_ways_to_a_tool(rig, pmt):
    add_connections(rig, "agentpmt", allow=["translator/*", "balance"])
    listed = await pmt.model.ok("list_capabilities", connection="agentpmt")

    assert [entry["capability"] for entry in listed["capabilities"]] == ["balance", "invoke", "translator/translate"]
    await pmt.ok("translator/translate", {"text": "Good day"})
    await pmt.refused("CAPABILITY_NOT_ALLOWED", "buy_credits", {"credits": 500})
    await pmt.refused("CAPABILITY_NOT_ALLOWED", "geocoder/geocode", ADDRESS)
    by_id = {"product_id": GEOCODER, "parameters": {"action": "geocode", **ADDRESS}}
    await pmt.refused("CAPABILITY_NOT_ALLOWED", "invoke", by_id)


async def test_one_nonce_serves_many_calls_and_a_restart(rig):
    for _ in range(2):
        async with rig.serve() as model:
            await Buyer(model, "agentpmt").ok("balance")

    first, second = bodies(rig, "/balance")
    assert first["session_nonce"] == second["session_nonce"]
    assert first["request_id"] != second["request_id"]


@pytest.mark.parametrize("shape", ["flat", "nested", "text"])
async def test_twenty_calls_in_two_servers_share_one_renewal(rig, pmt, shape):
    rig.control.tune("agentpmt", error_shape=shape)
    async with rig.serve() as other:
        callers = [pmt, Buyer(other, "agentpmt")]
        await together(*(caller.ok("balance") for caller in callers))
        rig.control.agentpmt_expire_sessions()

        await together(*(caller.ok("balance") for caller in callers * 10))

    assert sessions(rig) == 2


@pytest.mark.parametrize("skew", [-3600, 0, 3600])
async def test_a_nonce_is_renewed_before_it_expires_whatever_the_services_clock(rig, pmt, skew):
    rig.control.skew_clock(skew)
    await pmt.ok("balance")
    await pmt.ok("balance")
    rig.pass_time(800)
    await pmt.ok("balance")

    assert (sessions(rig), len(bodies(rig, "/balance"))) == (2, 3)


async def test_a_tool_call_whose_nonce_is_refused_is_signed_again_and_charged_once(rig, pmt):
    rig.control.add_fault("POST", "/invoke", status=401, body={"detail": "Session nonce expired"})

    await pmt.ok("geocoder/geocode", ADDRESS)

    assert sessions(rig) == 2
    assert await pmt.budget() == ("0.05", "0")


ENVELOPES = {
    "flat": lambda code: {"success": False, "error": "It was refused.", "code": code},
    "nested": lambda code: {"detail": {"message": "It was refused.", "code": code}},
    "text": lambda code: {"detail": f"{code}: It was refused."},
    "list": lambda code: {"detail": [{"loc": ["body"], "msg": "It was refused.", "type": code}]},
}


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize(
    ("status", "said", "code", "advice", "sends"),
    [
        (401, "EXTERNAL_SIGNATURE_SESSION_NONCE_INVALID", None, "ask the owner to tell AgentPMT", 2),
        (401, "EXTERNAL_SIGNATURE_SESSION_NONCE_EXPIRED", None, "AgentPMT's clock", 2),
        (401, "EXTERNAL_SIGNATURE_MALFORMED", None, "check the paying wallet", 1),
        (401, "EXTERNAL_SIGNATURE_WALLET_MISMATCH", None, "Send unusual numbers as strings", 1),
        (409, "EXTERNAL_SIGNATURE_REQUEST_REPLAY", None, "Check with job_status", 2),
        (400, "", "SERVICE_REFUSED", "Compare the arguments", 1),
        (422, "", "SERVICE_REFUSED", "Compare the arguments", 1),
        (402, "", "INSUFFICIENT_CREDITS", "buy_credits", 1),
        (500, "", "UPSTREAM_UNAVAILABLE", "Wait a minute", 3),
    ],
)
async def test_each_documented_error_has_its_own_advice(rig, pmt, envelope, status, said, code, advice, sends):
    rig.control.add_fault("POST", "/balance", status=status, body=ENVELOPES[envelope](said), times=None)

    error = await pmt.refused(code or said, "balance")

    assert advice in error["next_step"]
    assert error["charged"] == "no"
    assert len({body["request_id"] for body in bodies(rig, "/balance")}) == sends


async def test_the_servers_expected_message_is_neither_signed_nor_shown(rig, pmt):
    await pmt.ok("balance")
    nonce = bodies(rig, "/balance")[0]["session_nonce"]
    expected = f"agentpmt-external\nsession:{nonce}\naction:invoke\nproduct:expensive"
    said = {"code": "EXTERNAL_SIGNATURE_WALLET_MISMATCH", "error": f"Bad {nonce}", "expected_message": expected}
    rig.control.add_fault("POST", "/invoke", status=401, body=said)

    error = await pmt.refused("EXTERNAL_SIGNATURE_WALLET_MISMATCH", "geocoder/geocode", ADDRESS)

    assert error["details"]["service_message"] == "Bad [redacted]"
    assert "product:expensive" not in pmt.model.seen[-1]
    assert len(bodies(rig, "/invoke")) == 1
    assert await pmt.budget() == ("0", "0")


async def test_a_jobs_access_token_and_echoed_secrets_never_reach_the_model_or_the_disk(rig, pmt):
    rig.control.echo_secrets()
    reserved = await pmt.ok("job_reserve", {"job_id": AUTHORING_JOB})
    await pmt.ok("buy_credits", {"credits": 500})
    called = await pmt.ok("geocoder/geocode", ADDRESS)
    await pmt.refused("SERVICE_REFUSED", "geocoder/geocode", {}, skip_input_check=True)
    await pmt.refused("SERVICE_REFUSED", "job_reserve", {"job_id": AUTHORING_JOB})
    await pmt.model.ok("list_capabilities", connection="agentpmt", query="geocoder/geocode")
    await pmt.model.ok("get_call", call_id=reserved["call_id"])

    assert reserved["result"]["workflow_access"]["access_token"] == "[redacted]"
    assert "[redacted]" in called["result"]["debug"]
    secrets = rig.control.secrets_seen()
    assert any(secret.startswith("eyJhbGci") for secret in secrets)
    stored = "".join(path.read_bytes().decode("latin-1") for path in rig.home.rglob("*") if path.is_file())
    assert not [secret for secret in secrets if secret in stored or secret in "".join(pmt.model.seen)]


@pytest.mark.parametrize("reply", [{"session_nonce": "a\nrequest:b"}, {"session_nonce": 7}, {}, "<html>"])
async def test_a_malformed_nonce_is_never_signed(rig, pmt, reply):
    rig.control.add_fault("POST", "/auth/session", body=reply, times=None)

    error = await pmt.refused("UPSTREAM_UNAVAILABLE", "job_reserve", {"job_id": JOB})

    assert error["charged"] == "no"
    assert rig.control.count("POST", "/jobs") == 0


async def test_a_catalogue_is_read_leniently_and_a_price_is_never_guessed(rig, pmt):
    tools = [7, {"product_id": "../x", "actions": ["a"]}, {"product_id": GEOCODER, "slug": "geocoder"}]
    tools[2]["actions"] = {"geocode": {"price_credits": -1}, "reverse_geocode": {"credits": "5"}}
    rig.control.add_fault("GET", "/tools$", body={"tools": tools}, times=None)

    await pmt.ok("geocoder/reverse-geocode", PLACE)
    error = await pmt.refused("UNSUPPORTED_PAYMENT", "geocoder/geocode", ADDRESS)
    assert "assumed_credits" in error["next_step"]

    add_connections(rig, "agentpmt", assumed_credits=400)
    await pmt.refused("MAX_PRICE_EXCEEDED", "geocoder/geocode", ADDRESS, max_price="1")
    assert (await pmt.ok("geocoder/geocode", ADDRESS))["paid"]["amount"] == "0.05"
