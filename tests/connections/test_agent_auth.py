"""The Agent Auth Protocol through MCP, against the sandbox."""

import anyio
import pytest

from pairwarden.store.freeze import set_frozen
from tests.support.connections import Caller, add_connections

EXECUTE, REGISTER, STATUS = "/capability/execute$", "/agent/register$", "/agent/status$"


@pytest.fixture
async def bank(rig):
    add_connections(rig, "bank")
    async with rig.serve() as model:
        yield Caller(model, "bank")


@pytest.fixture
async def waiting(rig, bank):
    """The details of the refusal that a delegated agent's first call gets."""
    add_connections(rig, "bank", mode="delegated", capabilities=["get_balance", "close_account"])
    return (await bank.refused("agent_pending", "close_account"))["details"]


async def forget(rig):
    async with rig.runtime() as owner:
        await (await owner.agent()).connections.adapter("bank").link.forget()
    await anyio.sleep(2)


async def test_an_autonomous_agent_registers_once_and_calls(rig, bank):
    async with anyio.create_task_group() as calls:
        for amount in range(5):
            calls.start_soon(lambda amount=amount: bank.result("transfer", amount=amount))
    async with rig.serve() as restarted:
        result = await Caller(restarted, "bank").result("get_balance", account="main")

    assert result == {"capability": "get_balance", "arguments": {"account": "main"}}
    assert rig.control.count("POST", REGISTER) == 1


async def test_listing_registers_nothing_and_shows_grants_once_there_are_some(rig, bank):
    add_connections(rig, "bank", capabilities=None)
    assert "granted" not in (await bank.capabilities())["transfer"]
    assert not rig.control.agent_auth_agents()

    await bank.connect()
    listed = await bank.capabilities()
    assert (listed["transfer"]["granted"], listed["close_account"]["granted"]) == (True, False)


async def test_what_registration_drops_in_silence_is_named(rig, bank):
    add_connections(rig, "bank", capabilities=["get_balance", "close_account"])

    assert (await bank.connect())["not_granted"] == ["close_account"]
    assert '"delegated"' in (await bank.refused("capability_not_granted", "close_account"))["next_step"]


async def test_a_default_that_the_owner_did_not_list_is_not_used(rig, bank):
    add_connections(rig, "bank", capabilities=["get_balance"])

    await bank.refused("CAPABILITY_NOT_ALLOWED", "transfer", amount=1)
    assert rig.control.count("POST", EXECUTE) == 0


async def test_after_a_person_approves_the_same_call_goes_through(rig, bank, waiting):
    assert waiting["verification_url"].startswith(f"{rig.url}/agent-auth/device/")
    rig.control.agent_auth_approve(waiting["user_code"])

    assert (await bank.result("close_account"))["capability"] == "close_account"


async def test_waiting_for_a_person_never_polls_faster_than_the_service_allows(rig, bank, waiting):
    await anyio.sleep(60)
    assert rig.control.count("GET", STATUS) == 0

    started = anyio.current_time()
    for _ in range(4):
        error = await bank.refused("agent_pending", "close_account")
        assert error["details"] == waiting
    assert "details.user_code" in error["next_step"]
    assert rig.control.count("GET", STATUS) <= 1 + (anyio.current_time() - started) / 5 + 0.01


async def test_an_expired_code_is_replaced_for_the_same_agent(rig, bank, waiting):
    rig.pass_time(301)

    code = (await bank.refused("agent_pending", "close_account"))["details"]["user_code"]
    assert code != waiting["user_code"]
    rig.control.agent_auth_approve(code)
    await bank.result("close_account")
    assert len(rig.control.agent_auth_agents()) == 1


async def test_an_approval_counts_though_its_code_has_expired_since(rig, bank, waiting):
    rig.control.agent_auth_approve(waiting["user_code"])
    rig.pass_time(3600)

    await bank.result("close_account")
    assert rig.control.count("POST", REGISTER) == 1


async def test_a_denial_stands_until_the_owner_starts_over(rig, bank, waiting):
    rig.control.agent_auth_deny(waiting["user_code"])
    for _ in range(2):
        error = await bank.refused("agent_rejected", "close_account")
        rig.pass_time(400)
    assert "connections forget bank" in error["next_step"]
    assert rig.control.count("POST", REGISTER) == 1

    await forget(rig)
    await bank.refused("agent_pending", "close_account")


async def test_a_revoked_agent_stays_revoked_until_the_owner_starts_over(rig, bank):
    await bank.result("get_balance")
    rig.control.agent_auth_revoke()
    for _ in range(2):
        assert "connections forget bank" in (await bank.refused("agent_revoked", "get_balance"))["next_step"]
    await bank.model.refused("agent_revoked", "connect", connection="bank")
    assert rig.control.count("POST", REGISTER) == 1

    await forget(rig)
    await bank.result("get_balance")


@pytest.mark.parametrize("mishap", ["agent_auth_forget", "agent_auth_expire"])
@pytest.mark.parametrize("idle_seconds", [0, 1000])
async def test_an_agent_that_lapsed_registers_again_by_itself(rig, bank, mishap, idle_seconds):
    await bank.result("get_balance")
    getattr(rig.control, mishap)()
    await anyio.sleep(idle_seconds)

    await bank.result("transfer", amount=1)
    assert len(rig.control.book("service_calls")) == 2


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", ["agent-configuration", REGISTER, STATUS, "/capability/list$"])
async def test_a_lost_reply_before_the_call_is_not_the_models_problem(rig, bank, step, when):
    rig.control.add_fault("*", step, when=when, lose=True)

    await bank.result("transfer", amount=1)
    assert (rig.control.pending_faults(), len(rig.control.book("service_calls"))) == (0, 1)


async def test_a_call_whose_reply_is_lost_is_not_sent_again(rig, bank):
    rig.control.add_fault("POST", EXECUTE, when="after", lose=True)

    await bank.refused("OUTCOME_UNKNOWN", "transfer", amount=1)
    assert rig.control.count("POST", EXECUTE) == 1


@pytest.mark.parametrize("arguments", [{}, {"currency": ["XAU"]}, {"currency": None}])
async def test_the_owners_not_in_is_stricter_than_the_protocols(rig, bank, arguments):
    add_connections(rig, "bank", constraints={"transfer": {"currency": {"not_in": ["XAU"]}}})

    assert (await bank.refused("constraint_violated", "transfer", **arguments))["details"]["enforced_by"] == "owner"


async def test_a_catalogue_in_pages_and_behind_a_token_is_read_whole(rig, bank):
    add_connections(rig, "bank", capabilities=None)
    await bank.connect()
    first = {"capabilities": [{"name": "audit"}], "has_more": True, "next_cursor": "1"}
    rig.control.add_fault("GET", "/capability/list$", status=401, body={"error": "authentication_required"})
    rig.control.add_fault("GET", "/capability/list$", status=200, body=first)

    assert list(await bank.capabilities()) == ["audit", "get_balance", "transfer", "close_account"]
    assert rig.control.requests("GET", "/capability/list$")[-1]["query"] == "cursor=1"


async def test_the_owners_constraints_are_checked_here_and_become_the_grant(rig, bank):
    add_connections(rig, "bank", constraints={"transfer": {"amount": {"max": 10}}})

    error = await bank.refused("constraint_violated", "transfer", amount=11)
    await bank.refused("constraint_violated", "transfer")
    assert "amount must be a number of at most 10" in error["message"]
    await bank.result("transfer", amount=10)
    assert rig.control.agent_auth_agents()[0]["grants"]["transfer"]["constraints"] == {"amount": {"max": 10}}


@pytest.mark.parametrize(
    ("step", "status", "code", "advice"),
    [
        (REGISTER, 400, "invalid_capabilities", "correct the connection's capabilities"),
        (REGISTER, 400, "unsupported_mode", "change the connection's mode"),
        (REGISTER, 400, "agent_limit_reached", "revoke one at the service"),
        (REGISTER, 403, "host_revoked", "connections forget bank --new-key"),
        (REGISTER, 403, "dynamic_host_registration_disabled", "connections key bank"),
        (REGISTER, 409, "agent_exists", "remove this host's earlier agents"),
        (EXECUTE, 400, "invalid_request", "Compare the arguments"),
        (EXECUTE, 400, "VALIDATION_ERROR", "Compare the arguments"),
        (EXECUTE, 400, "unknown_constraint_operator", "fix the grant"),
        (EXECUTE, 401, "invalid_jwt", "clock"),
        (EXECUTE, 401, "jti_replay", "first copy may have run"),
        (EXECUTE, 401, "unauthorized", "Authorization header"),
        (EXECUTE, 401, "agent_not_found", "registers afresh"),
        (EXECUTE, 401, "autonomous_owner_required", 'mode to "delegated"'),
        (EXECUTE, 403, "agent_expired", "registers afresh"),
        (EXECUTE, 403, "absolute_lifetime_exceeded", "registers afresh"),
        (EXECUTE, 403, "agent_claimed", 'mode to "delegated"'),
        (EXECUTE, 403, "grant_revoked", "granted again"),
        (EXECUTE, 404, "capability_not_found", "a name from list_capabilities"),
    ],
)
async def test_each_code_says_what_to_do(rig, bank, step, status, code, advice):
    body = {"code" if code.isupper() else "error": code, "message": "No"}
    rig.control.add_fault("POST", step, status=status, body=body, times=None)

    assert advice in (await bank.refused(code, "get_balance"))["next_step"]
    assert rig.control.count("POST", step) <= 2


async def test_a_rate_limit_gives_its_wait(rig, bank):
    await bank.result("get_balance")
    rig.control.tune("agent-auth", throttled=1, retry_after=90)

    assert "Wait 90 seconds" in (await bank.refused("RATE_LIMITED", "get_balance"))["next_step"]


@pytest.mark.parametrize("skew", [-10, 120])
async def test_a_clock_that_is_off_is_named(rig, bank, skew):
    rig.control.skew_clock(skew)

    error = await bank.refused("invalid_jwt", "get_balance")
    assert error["details"]["clock_skew_seconds"] == pytest.approx(skew, abs=1)


async def test_a_capabilitys_whole_schema_is_shown_and_asked_for_once(rig, bank):
    for _ in range(2):
        assert (await bank.capabilities())["transfer"]["arguments"] == [
            {"name": "amount", "type": "number", "required": True},
            {"name": "currency", "type": "string", "enum": ["USD", "EUR", "GBP"]},
        ]
    assert rig.control.count("GET", "/describe$") == 2  # one for each that the owner allows


async def test_a_provider_that_describes_nothing_still_has_its_fields_listed(rig, bank):
    rig.control.add_fault("GET", "/describe$", status=503, times=None)

    assert [field["name"] for field in (await bank.capabilities())["transfer"]["arguments"]] == ["amount", "currency"]


def accept_for_later(rig, status_url="/agent-auth/jobs/1"):
    rig.control.add_fault("POST", EXECUTE, status=202, body={"status": "pending", "status_url": status_url})


async def test_a_call_that_is_accepted_for_later_is_followed_to_its_result(rig, bank):
    accept_for_later(rig)
    rig.control.add_fault("GET", "/jobs/1", status=200, body={"status": "pending"})
    rig.control.add_fault("GET", "/jobs/1", status=200, body={"status": "processing"}, times=2)
    rig.control.add_fault("GET", "/jobs/1", status=200, body={"status": "completed", "result": {"sent": 1}})

    assert await bank.result("transfer", amount=1) == {"sent": 1}
    assert all("authorization" in poll["headers"] for poll in rig.control.requests("GET", "/jobs/1"))
    assert rig.control.count("POST", EXECUTE) == 1


async def test_an_accepted_call_that_cannot_be_followed_has_an_unknown_outcome(rig, bank):
    accept_for_later(rig)

    await bank.refused("OUTCOME_UNKNOWN", "transfer", amount=1)
    assert rig.control.count("POST", EXECUTE) == 1


async def test_a_freeze_stops_registration(rig, bank):
    async with rig.runtime() as owner:
        await owner.store.write(lambda tx: set_frozen(tx, True, "test"))

    await bank.refused("FROZEN", "get_balance")
    assert rig.control.count("POST") == 0


@pytest.mark.parametrize(("protocol", "path"), [("agent-auth", "agents-chain"), ("agents-chain", "agent-auth")])
async def test_the_two_lookalikes_are_not_mistaken_for_each_other(rig, bank, protocol, path):
    rig.configure(connections={"bank": {"protocol": protocol, "url": f"{rig.url}/{path}"}})

    assert f"speaks {path}" in (await bank.refused("WRONG_PROTOCOL", "get_balance"))["message"]
