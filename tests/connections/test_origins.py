"""A credential goes to its connection's origin and nowhere else: not to another port, the model or the log."""

import logging
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.connections import Caller, add_connections, serving
from tests.support.rig import LiveRig

# Each connection's service in the sandbox, and a call that works.
CALLS = {
    "weather": ("agentdoor", "GET /weather"),
    "weather-py": ("agentdoor-py", "POST /reports"),
    "billing": ("agents-chain", "getBalance"),
    "bank": ("agent-auth", "get_balance"),
}


class Bystander(ThreadingHTTPServer):
    """A second origin on loopback, which notes every connection that is opened to it."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), BaseHTTPRequestHandler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.address}"
        self.visits = 0

    def verify_request(self, request, client_address):
        self.visits += 1
        return False


@pytest.fixture
def bystander():
    with Bystander() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def home(tmp_path, shared_sandbox):
    shared_sandbox.control.clear_faults()
    shared_sandbox.control.clear_requests()
    for service, _ in CALLS.values():
        shared_sandbox.control.tune(service, redirect_to=None, endpoints_origin=None)
    home = LiveRig(tmp_path / "home", shared_sandbox)
    add_connections(home, *CALLS)
    return home


@pytest.fixture
async def agent(home):
    async with serving(home) as model:
        yield model


async def test_the_bystander_sees_a_request_that_the_owner_points_at_it(home, agent, bystander):
    add_connections(home, "weather", url=bystander.url)

    await Caller(agent, "weather").refused("UPSTREAM_UNAVAILABLE", "GET /weather")
    assert bystander.visits > 0


@pytest.mark.parametrize("registered", [False, True])
@pytest.mark.parametrize("name", CALLS)
async def test_a_redirect_is_not_followed(home, agent, bystander, name, registered):
    (service, capability), caller = CALLS[name], Caller(agent, name)
    if registered:
        await caller.result(capability)
    home.control.tune(service, redirect_to=bystander.url)

    await caller.refused("FOREIGN_ENDPOINT", capability)
    assert bystander.visits == 0


@pytest.mark.parametrize("form", ["http://{bystander}", "//{bystander}", "{ours}@{bystander}", "{ours}\\@{bystander}"])
@pytest.mark.parametrize("name", CALLS)
async def test_discovery_cannot_name_another_origin(home, agent, bystander, name, form):
    service, capability = CALLS[name]
    home.control.tune(service, endpoints_origin=form.format(bystander=bystander.address, ours=home.url))

    await Caller(agent, name).refused("FOREIGN_ENDPOINT", capability)
    assert bystander.visits == home.control.count("POST") == 0


async def test_an_issuer_elsewhere_gets_no_token_addressed_to_it(home, agent, bystander):
    document = {"issuer": bystander.url, "default_location": f"{home.url}/agent-auth/api/auth/capability/execute"}
    home.control.add_fault("GET", "agent-configuration", status=200, body=document)

    await Caller(agent, "bank").refused("FOREIGN_ENDPOINT", "get_balance")
    assert bystander.visits == home.control.count("POST") == 0


async def test_a_capabilitys_location_and_a_status_url_stay_at_the_origin(home, agent, bystander):
    listed = {"capabilities": [{"name": "get_balance", "location": f"{bystander.url}/execute"}]}
    home.control.add_fault("GET", "/capability/list", status=200, body=listed)
    await Caller(agent, "bank").refused("FOREIGN_ENDPOINT", "get_balance")

    home.control.add_fault("POST", "/execute", status=202, body={"status": "pending", "status_url": bystander.url})
    await Caller(agent, "bank").refused("OUTCOME_UNKNOWN", "transfer")
    assert bystander.visits == 0


async def test_the_owner_is_not_sent_to_another_site_to_approve(home, agent, bystander):
    approval = {"user_code": "ABCD-EFGH", "verification_uri": bystander.url, "verification_uri_complete": bystander.url}
    pending = {"agent_id": "a1", "host_id": "h1", "status": "pending", "approval": approval}
    home.control.add_fault("POST", "/agent/register", status=200, body=pending)

    error = await Caller(agent, "bank").refused("agent_pending", "get_balance")
    assert error["details"]["user_code"] == "ABCD-EFGH"
    assert bystander.address not in agent.seen[-1]


async def test_a_path_from_the_model_stays_below_the_connections_url(home, agent, bystander):
    add_connections(home, "weather", allow=["* /**"])
    door, there = Caller(agent, "weather"), bystander.address
    await door.connect()
    home.control.clear_requests()

    malformed = [bystander.url, f"//{there}/", f"@{there}/", f"/\\{there}", "/a\r\nHost: b"]
    for path in [*malformed, "/../x402/hours", "/%2e%2e/x402/hours", "/a/..", "/..;/x402"]:
        await door.refused("INVALID_ARGUMENTS", f"GET {path}")
    await door.refused("not_found", f"GET /@{there}")

    assert [request["path"] for request in home.control.requests()] == [f"/agentdoor/@{there}"]
    assert bystander.visits == 0


async def test_a_name_that_points_elsewhere_now_does_not_bring_its_credentials(home, agent):
    await Caller(agent, "weather").result("GET /weather")
    [api_key] = [request["headers"]["authorization"][7:] for request in home.control.requests("GET", "/weather$")]
    add_connections(home, "weather", url=f"{home.url}/agentdoor-py")

    await Caller(agent, "weather").result("GET /weather")
    assert api_key not in str(home.control.requests("*", "/agentdoor-py/"))


@pytest.mark.parametrize(
    ("name", "refusal"),
    [("weather", "GET /nowhere"), ("weather-py", "GET /nowhere"), ("billing", "refund"), ("bank", "close_account")],
)
async def test_an_echo_of_a_credential_reaches_no_result_and_no_log(rig, caplog, name, refusal):
    caplog.set_level(logging.DEBUG)
    lifted = {"billing": {"access_requests": True}, "bank": {"capabilities": None}}
    add_connections(rig, name, **lifted.get(name, {"allow": ["* /**"]}))
    rig.control.echo_secrets()
    async with rig.serve() as model:
        caller = Caller(model, name)
        for _ in range(2):
            assert "[redacted]" in (await caller.result(CALLS[name][1]))["debug"]
            assert "[redacted]" in (await caller.call(refusal))["error"]["details"]["service_message"]
            await caller.connect()
            await caller.capabilities()
            rig.pass_time(4000)
        await model.ok("get_status")

    secrets = [secret.removeprefix("Bearer ") for secret in rig.control.secrets_seen()]
    stored = b"".join(path.read_bytes() for path in rig.home.rglob("*") if path.is_file()).decode(errors="ignore")
    everything = " ".join([*model.seen, caplog.text, stored])
    assert len(secrets) >= 2
    assert not [secret for secret in secrets if secret[-24:] in everything]


async def test_a_422_that_repeats_our_sign_in_shows_none_of_it(rig):
    add_connections(rig, "weather-py")
    async with rig.serve() as model:
        door = Caller(model, "weather-py")
        await door.connect()
        [sign_in] = rig.control.requests("POST", "/auth$")
        problem = {"loc": ["body"], "msg": "Field required", "input": sign_in["body"]}
        rig.control.add_fault("POST", "/auth$", status=422, body={"detail": [problem]})
        rig.pass_time(4000)

        error = await door.refused("invalid_request", "GET /weather")
    assert error["details"]["service_message"] == "['body']: Field required"
