"""Through MCP, the agent registers, calls, outlives a token and recovers against other people's servers."""

import anyio
import pytest

from pairwarden.http.network import Network
from tests.support import real_servers
from tests.support.connections import Caller, serving
from tests.support.rig import LiveRig

pytestmark = pytest.mark.slow

ROUTES = {"protocol": "agentdoor", "allow": ["GET /weather", "POST /reports"]}


class NoSandbox:
    url, control = "http://127.0.0.1", None


class OneMishap(Network):
    """The real network, on which the first request to one path is held up, or loses its reply."""

    def __init__(self, path_end, *, delay=0, lose=False):
        super().__init__()
        self._path_end, self._delay, self._lose = path_end, delay, lose
        self.struck = False

    async def handle_async_request(self, request):
        if self.struck or not request.url.path.endswith(self._path_end):
            return await super().handle_async_request(request)
        self.struck = True
        await anyio.sleep(self._delay)
        response = await super().handle_async_request(request)
        if self._lose:
            await response.aclose()
            raise ConnectionResetError
        return response


@pytest.fixture
def home(tmp_path):
    return LiveRig(tmp_path / "home", NoSandbox)


def connect_to(home, server, **settings):
    home.configure(connections={"real": {"url": server.url, **settings}})


async def forget(home, *options):
    home.owner("connections", "forget", "real", "--yes", *options)
    await anyio.sleep(1.1)  # a running server reads its credentials again after a second


@pytest.mark.parametrize(
    ("start", "dialect"), [(real_servers.agentdoor_express, "node"), (real_servers.agentdoor_fastapi, "python")]
)
async def test_agentdoor_from_the_owners_command_to_a_restarted_service(home, start, dialect):
    with start() as server:
        added = home.owner("connections", "add", "real", server.url, "--allow", "GET /weather,POST /reports")
        assert "agentdoor" in added.stdout
        async with home.serve() as model:
            door = Caller(model, "real")
            weather = await door.result("GET /weather", city="Oslo")
            assert (weather["city"], [weather["agent_id"]]) == ("Oslo", server.agents())
            assert (await door.connect())["dialect"] == dialect

        async with serving(home) as model:
            door = Caller(model, "real")
            assert await door.result("POST /reports", sky="clear") == {
                "report": {"sky": "clear"},
                "agent_id": weather["agent_id"],
            }
            server.forget_agents()
            assert [(await door.result("POST /reports"))["agent_id"]] == server.agents() != [weather["agent_id"]]
        assert server.requests().count("POST /agentdoor/register") == 2


async def test_express_without_its_api_key_lives_on_tokens_and_outlives_them(home):
    with real_servers.agentdoor_express(token_seconds=3) as server:
        connect_to(home, server, **ROUTES)
        async with serving(home) as model:
            door = Caller(model, "real")
            first = await door.connect()
            await forget(home)

            assert await door.connect() == first  # by way of already_registered
            signed_in = server.requests().count("POST /agentdoor/auth")
            await anyio.sleep(3.1)
            assert (await door.result("GET /weather"))["agent_id"] == first["agent_id"]
        assert server.requests().count("POST /agentdoor/auth") > signed_in >= 1


async def test_express_refusals(home):
    with real_servers.agentdoor_express() as server:
        async with serving(home) as model:
            door = Caller(model, "real")
            connect_to(home, server, **ROUTES, scopes=["weather.write"])
            await door.refused("invalid_scopes", "GET /weather")

            connect_to(home, server, **ROUTES, scopes=["weather.read"])
            await door.refused("forbidden", "POST /reports")
            connect_to(home, server, **ROUTES)
            await forget(home, "--new-key")
            await door.result("POST /reports")

            server.suspend_agents()
            await door.refused("agent_inactive", "GET /weather")


async def test_express_lets_a_challenge_expire(home):
    with real_servers.agentdoor_express(challenge_seconds=3) as server:
        connect_to(home, server, **ROUTES)
        async with serving(home, OneMishap("/verify", delay=3.5)) as model:
            await Caller(model, "real").result("GET /weather")
        assert server.requests().count("POST /agentdoor/register") >= 2


@pytest.mark.parametrize(
    ("start", "settings", "step", "capability", "agents"),
    [
        (real_servers.agentdoor_express, ROUTES, "/verify", "GET /weather", 1),
        (real_servers.agentdoor_fastapi, ROUTES, "/verify", "GET /weather", 2),
        (real_servers.agent_auth, {"protocol": "agent-auth", "mode": "autonomous"}, "/register", "get_balance", 2),
    ],
)
async def test_the_reply_that_completes_a_registration_is_lost(home, start, settings, step, capability, agents):
    with start() as server:
        connect_to(home, server, **settings)
        async with serving(home, network := OneMishap(step, lose=True)) as model:
            await Caller(model, "real").result(capability)
        assert network.struck and len(server.agents()) == agents


async def test_fastapi_tokens_are_outlived_on_time_and_when_dropped_early(home):
    with real_servers.agentdoor_fastapi(token_seconds=4) as server:
        connect_to(home, server, **ROUTES, scopes=["weather.read"])
        async with serving(home) as model:
            door = Caller(model, "real")
            await door.result("GET /weather")
            await anyio.sleep(4.1)
            await door.result("GET /weather")
            assert server.requests()[-2:] == ["POST /agentdoor/auth", "GET /weather"]

            server.expire_tokens()
            await door.result("GET /weather")
            await door.refused("forbidden", "POST /reports")
        assert len(server.agents()) == 1


async def test_agent_auth_autonomous_outlives_its_session_and_recovers(home):
    with real_servers.agent_auth(session_seconds=2) as server:
        added = home.owner("connections", "add", "real", server.url, "--mode", "autonomous")
        assert "agent-auth" in added.stdout
        async with home.serve() as model:
            bank = Caller(model, "real")
            assert await bank.result("transfer", amount=5) == {"capability": "transfer", "arguments": {"amount": 5}}
            listed = await bank.capabilities()
            assert (listed["transfer"]["granted"], listed["close_account"]["granted"]) == (True, False)
            await bank.refused("capability_not_granted", "close_account")
            await bank.refused("capability_not_found", "rob")

            await anyio.sleep(2.1)
            await bank.result("get_balance")
            server.forget_agents()
            await bank.result("get_balance")
            await forget(home)
            await bank.result("get_balance")  # by way of agent_exists

            server.revoke_agents()
            await bank.refused("agent_revoked", "get_balance")
            await bank.refused("agent_revoked", "get_balance")
            server.revoke_hosts()
            await forget(home)
            await bank.refused("host_revoked", "get_balance")
            await forget(home, "--new-key")
            await bank.result("get_balance")


async def test_agent_auth_delegated_is_denied_then_approved(home):
    with real_servers.agent_auth() as server:
        rules = {"transfer": {"amount": {"max": 10}}}
        settings = {"protocol": "agent-auth", "capabilities": ["transfer", "close_account"]}
        connect_to(home, server, **settings, constraints=rules)
        async with serving(home) as model:
            bank = Caller(model, "real")
            waiting = (await bank.refused("agent_pending", "close_account"))["details"]
            assert waiting["verification_url"].startswith(server.url)
            server.deny(waiting["user_code"])
            await bank.refused("agent_rejected", "close_account")

            await forget(home)
            server.approve((await bank.refused("agent_pending", "close_account"))["details"]["user_code"])
            await bank.result("close_account")
            amount, currency = (await bank.capabilities())["transfer"]["arguments"]
            assert (amount["required"], currency["enum"]) == (True, ["USD", "EUR"])

            connect_to(home, server, **settings)
            error = await bank.refused("constraint_violated", "transfer", amount=11)
            assert error["details"]["enforced_by"] == "grant"
            server.revoke_grant("transfer")
            await bank.refused("grant_revoked", "transfer", amount=1)

            connect_to(home, server, **settings, mode="autonomous")
            await forget(home)
            await bank.refused("unsupported_mode", "transfer")


async def test_agent_auth_that_takes_only_known_hosts(home):
    with real_servers.agent_auth(dynamic_hosts=False) as server:
        connect_to(home, server, protocol="agent-auth")
        async with serving(home) as model:
            await Caller(model, "real").refused("dynamic_host_registration_disabled", "get_balance")
