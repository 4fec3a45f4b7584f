"""`pairwarden connections`, as real processes."""

import json
import tomllib

import pytest

from tests.support.connections import Caller, add_connections, serving
from tests.support.rig import LiveRig


@pytest.fixture
def home(tmp_path, shared_sandbox):
    shared_sandbox.control.clear_requests()
    return LiveRig(tmp_path / "home", shared_sandbox)


def configured(home):
    return tomllib.loads((home.home / "config.toml").read_text()).get("connections", {})


@pytest.mark.parametrize(
    ("path", "options", "protocol", "said"),
    [
        ("/agentdoor", [], "agentdoor", "any GET route"),
        ("/agentdoor-py/", ["--scope", "weather.read"], "agentdoor", "the scopes weather.read."),
        ("/agents-chain", [], "agents-chain", "connections key it"),
        ("/agent-auth", ["--capability", "get_balance"], "agent-auth", "may now call get_balance."),
        ("/agentpmt", [], "agentpmt", "catalogue"),
        ("/x402", ["--allow", "GET /weather"], "x402", "may now call GET /weather."),
    ],
)
def test_add_detects_the_protocol_without_registering(home, path, options, protocol, said):
    added = home.owner("connections", "add", "it", home.url + path, *options)

    assert configured(home)["it"]["protocol"] == protocol
    assert said in added.stdout and "Restart your MCP host" in added.stdout
    assert home.control.count("POST") == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["new", "{url}/nothing"], "--protocol x402"),
        (["weather", "{url}/agentdoor"], "--update"),
        (["new", "{url}/agentdoor", "--scope", "weather.write"], "Choose from weather.read, reports.write"),
        (["new", "{url}/agentdoor", "--allow", "/weather"], "a method and a path"),
        (["new", "{url}/agents-chain", "--allow", "GET /weather"], "allow, which is for"),
        (["new", "{url}/agentdoor?key=1"], "no query"),
        (["a name", "{url}/agentdoor"], "NOT_CONFIGURED"),
    ],
)
def test_a_refused_add_says_why_and_changes_nothing(home, arguments, said):
    add_connections(home, "weather")
    before = configured(home)

    refused = home.owner("connections", "add", *(word.format(url=home.url) for word in arguments), check=False)

    assert refused.returncode == 1 and said in refused.stderr
    assert configured(home) == before


async def test_the_key_goes_to_the_operator_and_the_answer_into_the_connection(home):
    url = f"{home.url}/agents-chain"
    home.owner("connections", "add", "billing", url, "--protocol", "agents-chain", "--capability", "getBalance")
    key = json.loads(home.owner("connections", "key", "billing", "--json").stdout)["agent"]
    assert key["thumbprint"] in home.owner("connections", "key", "billing").stdout

    answer = home.control.agents_chain_enrol(key["jwk"], agent_id="billing-agent-7")
    told = ["--host-thumbprint", answer["host_thumbprint"], "--agent-id", answer["agent_id"]]
    home.owner("connections", "add", "billing", url, "--update", *told)

    async with serving(home) as model:
        await Caller(model, "billing").result("getBalance")
        await Caller(model, "billing").refused("CAPABILITY_NOT_ALLOWED", "refund")


async def test_list_and_remove_keep_the_rest_of_the_file_and_reach_a_running_server(home):
    add_connections(home, "weather", "bank")
    config = home.home / "config.toml"
    config.write_text(f"# mine\n{config.read_text()}")
    assert "GET /weather, POST /reports" in home.owner("connections").stdout

    async with serving(home) as model:
        await Caller(model, "weather").result("GET /weather")
        home.owner("connections", "remove", "weather")
        await Caller(model, "weather").refused("NOT_FOUND", "GET /weather")

    assert [entry["name"] for entry in json.loads(home.owner("connections", "--json").stdout)] == ["bank"]
    assert config.read_text().startswith("# mine\n")
    assert "Choose from bank" in home.owner("connections", "remove", "weather", check=False).stderr


async def test_forget_asks_first(home):
    add_connections(home, "weather-py")
    async with serving(home) as model:
        before = await Caller(model, "weather-py").connect()

    assert home.owner("connections", "forget", "weather-py", input="n\n", check=False).returncode == 1
    async with serving(home) as model:
        assert await Caller(model, "weather-py").connect() == before


async def test_in_the_sandbox_every_connection_works_with_no_set_up(home):
    calls = {"weather": "GET /forecast", "weather-py": "GET /weather", "billing": "getBalance", "bank": "get_balance"}
    async with home.serve("--sandbox") as model:
        for name in (await model.ok("get_status"))["connections"]:
            assert await Caller(model, name).capabilities()
        for name, capability in calls.items():
            assert await Caller(model, name).result(capability)


@pytest.mark.parametrize(
    ("name", "mistake", "said"),
    [
        ("weather", {"allow": ["FETCH /weather"]}, "a method and a path"),
        ("weather", {"allow": ["GET /a/**/b"]}, "a method and a path"),
        ("weather", {"allow": ["GET /report*"]}, "a method and a path"),
        ("weather", {"capabilities": ["GET /weather"]}, "agents-chain and agent-auth only"),
        ("billing", {"host_thumbprint": "abc"}, "43 characters"),
        ("billing", {"enrol_path": "@elsewhere/agents"}, "a path below the url"),
        ("billing", {"constraints": {"refund": {"amount": {"maximum": 5}}}}, "maximum for refund.amount"),
        ("billing", {"constraints": {"refund": {"amount": {"max": "5"}}}}, "max or min with a number"),
        ("bank", {"constraints": {"tranfser": {"amount": 1}}}, "not among its capabilities"),
        ("bank", {"constraints": {"transfer": {"currency": ["USD"]}}}, "{ in = [...] }"),
    ],
)
async def test_a_mistake_in_a_connection_is_named_and_nothing_is_sent(rig, name, mistake, said):
    add_connections(rig, name)
    async with rig.serve() as model:
        await model.ok("get_status")
        add_connections(rig, name, **mistake)
        error = await model.refused("NOT_CONFIGURED", "connect", connection=name)

    assert said in error["message"]
    assert not rig.control.requests()
