"""AgentDoor through MCP, in both dialects, against the sandbox."""

import anyio
import pytest

from pairwarden.store.freeze import set_frozen
from tests.support.connections import Caller, add_connections

NODE, PYTHON = "weather", "weather-py"
SERVICE = {NODE: "agentdoor", PYTHON: "agentdoor-py"}
STEPS = {"register": "/register$", "verify": "/register/verify$", "auth": "/auth$"}

only_node = pytest.mark.parametrize("name", [NODE])
only_python = pytest.mark.parametrize("name", [PYTHON])


@pytest.fixture(params=[NODE, PYTHON])
def name(request):
    return request.param


@pytest.fixture
async def door(rig, name):
    add_connections(rig, name)
    async with rig.serve() as model:
        yield Caller(model, name)


def agents(rig):
    return rig.control.agentdoor_agents() + rig.control.agentdoor_py_agents()


def sent(rig, step):
    return len(rig.control.requests("POST", STEPS[step]))


def bearers(rig):
    return [request["headers"]["authorization"] for request in rig.control.requests("GET", "/weather$")]


def lose_the_api_key(rig):
    rig.control.add_fault("POST", STEPS["verify"], when="after", lose=True)


async def test_the_first_call_registers_and_a_restart_does_not(rig, name):
    add_connections(rig, name)
    async with rig.serve() as model:
        first = await Caller(model, name).result("GET /weather", city="Oslo")
    async with rig.serve() as model:
        second = await Caller(model, name).result("POST /reports", sky="clear")

    assert first["city"] == "Oslo"
    assert second == {"report": {"sky": "clear"}, "agent_id": first["agent_id"]}
    assert sent(rig, "register") == 1


async def test_connect_says_the_dialect_and_what_was_granted(rig, door, name):
    connected = await door.connect()

    assert connected["dialect"] == {NODE: "node", PYTHON: "python"}[name]
    assert connected["agent_id"] == agents(rig)[0]["id"]
    assert connected["scopes"] == agents(rig)[0]["scopes"] == ["weather.read", "reports.write"]


async def test_with_no_scopes_and_no_allow_list_it_asks_for_all_and_only_reads(rig, door, name):
    add_connections(rig, name, scopes=None, allow=None)

    await door.result("GET /weather")
    await door.refused("CAPABILITY_NOT_ALLOWED", "POST /reports")
    assert agents(rig)[0]["scopes"] == ["weather.read", "reports.write"]


@only_node
@pytest.mark.parametrize("shared", [True, False])
async def test_registration_carries_the_metadata_and_the_wallet(rig, door, shared):
    add_connections(rig, NODE, agent_name="Rover 7", metadata={"fleet": "north"}, x402_wallet=shared)
    await door.connect()

    wallet = (await door.model.ok("get_status"))["addresses"]["wallet"]
    assert agents(rig)[0]["metadata"] == {"framework": "pairwarden", "name": "Rover 7", "fleet": "north"}
    assert agents(rig)[0]["x402_wallet"] == (wallet if shared else None)


async def test_a_warm_read_is_one_request_and_writes_nothing(rig, door):
    await door.result("GET /weather")
    rig.control.clear_requests()
    files = {path: path.read_bytes() for path in rig.home.glob("*.db*") if not path.name.endswith("-shm")}

    await door.result("GET /weather")

    assert len(rig.control.requests()) == 1
    assert files and all(path.read_bytes() == before for path, before in files.items())


async def test_a_token_is_renewed_before_it_expires_once_for_all_calls_and_processes(rig, door, name):
    if name == NODE:
        lose_the_api_key(rig)
    await door.result("GET /weather")
    rig.pass_time(3590)
    rig.control.clear_requests()

    async with rig.serve() as other, anyio.create_task_group() as calls:
        for caller in [door, Caller(other, name)] * 10:
            calls.start_soon(caller.result, "GET /weather")

    assert sent(rig, "auth") == 1
    assert len(bearers(rig)) == 20


@only_python
async def test_a_token_that_dies_early_is_renewed_once_and_a_write_runs_once(rig, door):
    rig.control.tune("agentdoor-py", token_seconds=100)
    await door.connect()
    rig.control.advance_clock(150)
    rig.control.clear_requests()

    async with anyio.create_task_group() as calls:
        for number in range(10):
            calls.start_soon(lambda number=number: door.result("POST /reports", number=number))

    assert sent(rig, "auth") == 1
    assert rig.control.count("POST", "/reports") > 10
    assert len(rig.control.book("service_calls")) == 10


async def test_a_route_that_refuses_every_credential_gets_one_more_try(rig, door):
    await door.connect()
    rig.control.add_fault("GET", "/weather$", status=401, body={"error": "unauthorized"}, times=None)

    error = await door.refused("unauthorized", "GET /weather")

    assert "agents may use this route" in error["next_step"]
    assert len(bearers(rig)) == 2


@only_node
async def test_after_a_refused_token_the_api_key_is_tried_again(rig, door):
    rig.control.add_fault("GET", "/weather$", status=401, times=2)
    await door.refused("SERVICE_UNAUTHORIZED", "GET /weather")
    await door.result("GET /weather")

    assert [bearer.startswith("Bearer agk_") for bearer in bearers(rig)] == [True, False, True]


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", ["agentdoor.json", *STEPS.values()])
async def test_a_lost_reply_at_any_step_is_not_the_models_problem(rig, door, name, step, when):
    if name == NODE and step == STEPS["auth"]:
        lose_the_api_key(rig)
    rig.control.add_fault("*", step, when=when, lose=True)

    await door.result("POST /reports", sky="clear")

    assert rig.control.pending_faults() == 0
    assert len(rig.control.book("service_calls")) == 1
    # The Python server cannot give an API key again, so only there does a second agent appear.
    assert len(agents(rig)) == 1 + ((name, step, when) == (PYTHON, STEPS["verify"], "after"))


@only_node
async def test_already_registered_goes_on_with_tokens_and_learns_its_scopes(rig, door):
    lose_the_api_key(rig)

    connected = await door.connect()

    assert (connected["agent_id"], connected["scopes"]) == (agents(rig)[0]["id"], agents(rig)[0]["scopes"])


@only_python
async def test_the_api_key_survives_a_crash_before_the_first_token(rig, name):
    add_connections(rig, name)
    rig.control.add_fault("POST", STEPS["auth"], status=503, times=None)
    async with rig.serve() as model:
        await Caller(model, name).refused("UPSTREAM_UNAVAILABLE", "GET /weather")
    rig.control.clear_faults()

    async with rig.serve() as model:
        await Caller(model, name).result("GET /weather")
    assert len(agents(rig)) == 1


async def test_a_cancelled_call_does_not_drop_the_api_key(rig, door):
    rig.control.add_fault("POST", STEPS["verify"], when="after", delay=5)
    with anyio.move_on_after(2):
        await door.call("GET /weather")

    await door.result("GET /weather")
    assert sent(rig, "register") == 1


async def test_a_sign_in_that_fails_never_makes_a_write_doubtful(rig, door):
    await door.connect()
    rig.control.add_fault("POST", "/reports$", status=401, times=None)
    rig.control.add_fault("POST", STEPS["auth"], lose=True, times=None)

    error = await door.refused("UPSTREAM_UNAVAILABLE", "POST /reports")
    assert (error["charged"], error["retry"]) == ("no", "later")


async def test_waiting_calls_share_a_failed_registration(rig, door):
    rig.control.add_fault("POST", STEPS["register"], delay=1, status=429, body={"retry_after": 3600}, times=None)

    async with anyio.create_task_group() as calls:
        for _ in range(10):
            calls.start_soon(door.refused, "RATE_LIMITED", "GET /weather")

    assert sent(rig, "register") == 1


@only_node
async def test_an_expired_challenge_starts_over(rig, door):
    rig.control.tune("agentdoor", challenge_seconds=2)
    rig.control.add_fault("POST", STEPS["verify"], delay=3)

    await door.result("GET /weather")
    assert sent(rig, "register") == 2


@only_node
async def test_a_wallet_that_another_agent_has_is_left_out(rig, door):
    await door.connect()
    rig.configure(connections={"second": rig.config["connections"][NODE]})

    connected = await Caller(door.model, "second").connect()

    assert "x402_wallet" not in connected
    assert sorted(agent["x402_wallet"] is None for agent in agents(rig)) == [False, True]


@only_node
async def test_a_key_that_completed_another_registration_first_is_adopted(rig, door):
    rig.control.add_fault("POST", STEPS["verify"], when="after", status=409, body={"error": "DUPLICATE_AGENT"})

    assert (await door.result("GET /weather"))["agent_id"] == agents(rig)[0]["id"]
    assert len(agents(rig)) == 1


async def test_a_server_that_forgot_us_is_registered_with_again(rig, door):
    before = await door.result("GET /weather")
    rig.control.agentdoor_forget()
    rig.control.agentdoor_py_forget()

    assert (await door.result("POST /reports"))["agent_id"] != before["agent_id"]


@only_node
async def test_a_suspended_agent_does_not_come_back_under_another_name(rig, door):
    await door.connect()
    rig.control.agentdoor_suspend()

    error = await door.refused("agent_inactive", "GET /weather")
    assert "reactivate" in error["next_step"]
    assert sent(rig, "register") == 1

    rig.control.agentdoor_suspend(False)
    await door.result("GET /weather")


@pytest.mark.parametrize("shape", ["header", "flat", "nested", "details"])
@pytest.mark.parametrize("registered", [False, True])
async def test_a_short_429_is_waited_out_and_a_long_one_is_reported(rig, door, name, shape, registered):
    if registered:
        await door.connect()
    rig.control.tune(SERVICE[name], throttled=1, throttle_shape=shape, retry_after=120)
    error = await door.refused("RATE_LIMITED", "GET /weather")
    assert error["details"]["retry_after_seconds"] == 120
    assert "Wait 120 seconds" in error["next_step"]

    rig.pass_time(120)
    rig.control.tune(SERVICE[name], throttled=1, retry_after=3)
    started = anyio.current_time()
    await door.result("POST /reports")
    assert anyio.current_time() - started >= 3


@pytest.mark.parametrize(("skew", "side"), [(600, "ahead of"), (-600, "behind")])
async def test_a_clock_that_is_off_is_named(rig, door, name, skew, side):
    if name == NODE:
        lose_the_api_key(rig)
    rig.control.skew_clock(skew)

    error = await door.refused("timestamp_invalid", "GET /weather")

    assert f"seconds {side} this computer's clock" in error["message"]
    assert error["details"]["clock_skew_seconds"] == pytest.approx(skew, abs=2)
    assert sent(rig, "auth") == 1


async def test_a_missing_scope_names_the_way_to_get_it(rig, door, name):
    add_connections(rig, name, scopes=["weather.read"])
    error = await door.refused("forbidden", "POST /reports")
    assert f"connections forget {name} --new-key" in error["next_step"]

    add_connections(rig, name)
    assert (await door.connect())["scopes_missing"] == ["reports.write"]


async def test_a_scope_that_is_not_offered_lists_those_that_are(rig, door, name):
    add_connections(rig, name, scopes=["weather.write"])

    error = await door.refused("invalid_scopes", "GET /weather")

    assert error["details"]["available_scopes"] == ["weather.read", "reports.write"]
    assert "details.available_scopes" in error["next_step"]


@pytest.mark.parametrize(
    ("step", "status", "body", "code", "advice"),
    [
        ("register", 400, {"error": "invalid_request"}, "invalid_request", "scopes and metadata"),
        ("register", 413, "<pre>Payload Too Large</pre>", "invalid_request", "scopes and metadata"),
        ("register", 422, {"detail": [{"loc": ["body"], "msg": "missing"}]}, "invalid_request", "scopes and metadata"),
        ("register", 409, {"error": "already_registered"}, "already_registered", "start again as a new agent"),
        ("register", 500, {"error": "internal_error"}, "UPSTREAM_UNAVAILABLE", "Wait a minute"),
        ("register", 201, {"agent_id": 7}, "UPSTREAM_UNAVAILABLE", "Wait a minute"),
        ("verify", 400, {"error": "invalid_signature"}, "invalid_signature", "compare the key"),
        ("verify", 400, {"detail": "Challenge mismatch"}, "challenge_mismatch", "registers afresh"),
        ("verify", 404, {"error": "not_found"}, "not_found", "registers afresh"),
        ("verify", 404, {"detail": "Registration not found or expired"}, "not_found", "registers afresh"),
        ("verify", 410, {"error": "challenge_expired"}, "challenge_expired", "registers afresh"),
        ("verify", 410, {"error": "The challenge is too old"}, "challenge_expired", "registers afresh"),
        ("verify", 409, {"error": "DUPLICATE_AGENT"}, "DUPLICATE_AGENT", "remove the other agent"),
        ("auth", 400, {"error": "timestamp_invalid"}, "timestamp_invalid", "clock"),
        ("auth", 400, {"error": {"code": "invalid_timestamp"}}, "invalid_timestamp", "clock"),
        ("auth", 401, {"detail": "Invalid signature"}, "invalid_signature", "compare the key"),
        ("auth", 401, {"detail": "Invalid API key"}, "invalid_api_key", "registers afresh"),
        ("auth", 401, {"detail": "Unknown agent"}, "agent_not_found", "registers afresh"),
        ("auth", 403, {"error": {"code": "agent_suspended"}}, "agent_suspended", "reactivate"),
        ("auth", 404, {"error": "agent_not_found"}, "agent_not_found", "registers afresh"),
        ("auth", 200, {"token": "line\nbreak in a header"}, "UPSTREAM_UNAVAILABLE", "Wait a minute"),
    ],
)
async def test_each_refusal_of_a_sign_in_says_what_to_do(rig, door, name, step, status, body, code, advice):
    if name == NODE and step == "auth":
        lose_the_api_key(rig)
    rig.control.add_fault("POST", STEPS[step], status=status, body=body, times=None)

    error = await door.refused(code, "GET /weather")

    assert advice in error["next_step"]
    assert "NAME" not in error["next_step"]
    assert sent(rig, step) <= 3


@only_python
@pytest.mark.parametrize("challenge", ["1800000000", "agentdoor:auth:ag_1:2027-01-01T00:00:00.000Z"])
async def test_a_challenge_that_could_be_a_sign_in_is_not_signed(rig, door, challenge):
    rig.control.tune("agentdoor-py", challenge=challenge)

    await door.refused("CHALLENGE_REFUSED", "GET /weather")
    assert sent(rig, "verify") == 0


@pytest.mark.parametrize("path", ["/auth", "/AUTH/", "/register", "/register/verify", "/.well-known/agentdoor.json"])
async def test_the_protocols_own_endpoints_are_not_capabilities(rig, door, name, path):
    add_connections(rig, name, allow=["* /**"])

    await door.refused("CAPABILITY_NOT_ALLOWED", f"POST {path}")
    assert rig.control.count("POST") == 0


@only_python
async def test_an_app_mounted_below_a_path_is_reached_there(rig, door):
    endpoints = {"registration_endpoint": "/register", "verification_endpoint": "/register/verify"}
    rig.control.add_fault("GET", "agentdoor.json", status=200, body={**endpoints, "auth_endpoint": "/auth"})

    await door.result("GET /weather")


@only_node
async def test_a_402_is_paid_once_within_the_same_limits(rig, door):
    assert (await door.result("GET /forecast"))["highs_c"]
    assert [payment["amount"] for payment in rig.control.payments()] == ["0.05"]

    rig.control.tune("agentdoor", forecast_price="6")
    await door.refused("AGENT_SPEND_LIMIT_EXCEEDED", "GET /forecast")
    assert (await door.model.limits())["spent"] == "0.05"


async def test_a_402_that_is_not_x402_pays_nothing(rig, door):
    rig.control.add_fault("GET", "/weather$", status=402, body={"error": "Spending cap exceeded"})

    assert "spending cap" in (await door.refused("SERVICE_WANTS_PAYMENT", "GET /weather"))["next_step"]
    assert not rig.control.authorizations()


async def test_a_discovery_that_is_down_for_a_while_stops_no_call(rig, door):
    await door.connect()
    await anyio.sleep(3601)
    rig.control.add_fault("GET", "agentdoor.json", status=503, times=None)

    await door.result("GET /weather")


@only_node
async def test_a_payment_that_meets_a_401_is_sent_again_unchanged(rig, door):
    await door.connect()
    rig.control.add_fault("GET", "/forecast$", skip=1, status=401)

    await door.result("GET /forecast")
    assert len(rig.control.authorizations()) == len(rig.control.payments()) == 1


async def test_a_freeze_stops_writes_and_sign_ins_and_leaves_reads(rig, door):
    await door.connect()
    async with rig.runtime() as owner:
        await owner.store.write(lambda tx: set_frozen(tx, True, "test"))
    rig.control.clear_requests()

    await door.result("GET /weather")
    await door.refused("FROZEN", "POST /reports")
    rig.control.add_fault("GET", "/weather$", status=401)
    await door.refused("FROZEN", "GET /weather")
    assert rig.control.count("POST") == 0
