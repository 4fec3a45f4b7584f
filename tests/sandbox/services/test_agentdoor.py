"""Tests that take `node` or `python` hold the sandbox and the real server to the same script."""

import re
import time
from contextlib import closing, nullcontext
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import anyio
import jwt
import pytest
from eth_account import Account

from pairwarden_sandbox import Sandbox
from tests.sandbox.services.clients import Key, bearer, challenge, connect, expect, pay
from tests.support import real_servers


class Door:
    def __init__(self, http, prefix, discovery, operator):
        self.http, self.prefix, self.discovery, self.operator = http, prefix, discovery, operator
        self.key = Key()

    def register(self, **body):
        return self.http.post(self.discovery["registration_endpoint"], json=body)

    def verify(self, **body):
        return self.http.post(self.discovery["registration_endpoint"] + "/verify", json=body)

    def auth(self, **body):
        return self.http.post(self.discovery["auth_endpoint"], json=body)

    def weather(self, credential):
        return self.http.get(f"{self.prefix}/weather", headers=bearer(credential))

    def report(self, credential):
        return self.http.post(f"{self.prefix}/reports", json={"sky": "clear"}, headers=bearer(credential))


class NodeDoor(Door):
    async def begin(self, key=None, **more):
        key = key or self.key
        begun = expect(await self.register(public_key=key.public, scopes_requested=["weather.read"], **more), 201)
        return {"agent_id": begun["agent_id"], "signature": key.sign(begun["challenge"]["message"])}

    async def enrol(self):
        return expect(await self.verify(**await self.begin()), 200)

    def renew(self, agent_id, *, key=None, ahead=0, timestamp=None):
        timestamp = timestamp or (datetime.now(UTC) + timedelta(seconds=ahead)).isoformat()
        signature = (key or self.key).sign(f"agentdoor:auth:{agent_id}:{timestamp}")
        return self.auth(agent_id=agent_id, timestamp=timestamp, signature=signature)


class PythonDoor(Door):
    async def enrol(self, **scopes):
        begun = expect(await self.register(agent_name="a", public_key=self.key.public, **scopes), 200)
        return expect(await self.verify(**begun, signature=self.key.sign(begun["challenge"])), 200)

    def renew(self, agent, *, key=None, timestamp=None):
        timestamp = timestamp or str(int(time.time()))
        return self.auth(**agent, timestamp=timestamp, signature=(key or self.key).sign(str(timestamp)))


async def discover(kind, http, prefix, operator=None):
    return kind(http, prefix, expect(await http.get(f"{prefix}/.well-known/agentdoor.json"), 200), operator)


@pytest.fixture(scope="module", params=["sandbox", "express"])
def node_server(request):
    with real_servers.agentdoor_express() if request.param == "express" else nullcontext() as server:
        yield server


@pytest.fixture(scope="module", params=["sandbox", "fastapi"])
def python_server(request):
    with real_servers.agentdoor_fastapi() if request.param == "fastapi" else nullcontext() as server:
        yield server


@pytest.fixture
async def node(node_server, sandbox, control):
    ours = SimpleNamespace(suspend_agents=control.agentdoor_suspend, forget_agents=control.agentdoor_forget)
    async with connect(node_server or sandbox) as http:
        yield await discover(NodeDoor, http, "" if node_server else "/agentdoor", node_server or ours)


@pytest.fixture
async def python(python_server, sandbox, control):
    ours = SimpleNamespace(forget_agents=control.agentdoor_py_forget, expire_tokens=lambda: control.advance_clock(3601))
    async with connect(python_server or sandbox) as http:
        yield await discover(PythonDoor, http, "" if python_server else "/agentdoor-py", python_server or ours)


async def test_node_registration(node):
    key, scopes = node.key, ["weather.read"]
    assert node.discovery["agentdoor_version"] == "1.0"
    assert [scope["id"] for scope in node.discovery["scopes_available"]] == [*scopes, "reports.write"]
    expect(await node.register(scopes_requested=scopes), 400, "invalid_request")
    expect(await node.register(public_key=key.public, scopes_requested=[]), 400, "invalid_request")
    expect(await node.register(agent_name="a", public_key=key.public, scopes=scopes), 400, "invalid_request")
    refused = expect(await node.register(public_key=key.public, scopes_requested=["x"]), 400, "invalid_scopes")
    assert refused["available_scopes"] == [*scopes, "reports.write"]

    begun = expect(await node.register(public_key=key.public, scopes_requested=scopes), 201)
    agent_id, message = begun["agent_id"], begun["challenge"]["message"]
    assert re.fullmatch(r"ag_[\w-]{21}", agent_id)
    assert re.fullmatch(rf"agentdoor:register:{agent_id}:\d{{10}}:{begun['challenge']['nonce']}", message)
    signature = key.sign(message)
    expect(await node.verify(agent_id=agent_id), 400, "invalid_request")
    expect(await node.verify(agent_id="ag_unknown", signature=signature), 404, "not_found")
    for wrong in (Key().sign(message), key.sign(message + " "), signature.rstrip("=")):
        expect(await node.verify(agent_id=agent_id, signature=wrong), 400, "invalid_signature")

    agent = expect(await node.verify(agent_id=agent_id, signature=signature), 200)
    assert re.fullmatch(r"agk_test_[\w-]{32}", agent["api_key"])
    assert (agent["scopes_granted"], agent["rate_limit"]) == (scopes, {"requests": 1000, "window": "1h"})
    claims = jwt.decode(agent["token"], options={"verify_signature": False})
    assert " ".join(sorted(claims)) == "agent_id exp iat iss metadata public_key reputation scopes sub"
    assert abs(datetime.fromisoformat(agent["token_expires_at"]).timestamp() - claims["exp"]) < 30
    expect(await node.verify(agent_id=agent_id, signature=signature), 404, "not_found")
    again = await node.register(public_key=key.public, scopes_requested=scopes)
    assert expect(again, 409, "already_registered")["agent_id"] == agent_id


async def test_node_refuses_a_second_agent_for_a_key_or_wallet(node):
    wallet = Account.create().address
    first, same_key = await node.begin(x402_wallet=wallet), await node.begin()
    same_wallet = await node.begin(Key(), x402_wallet=wallet)
    expect(await node.verify(**first), 200)
    expect(await node.verify(**same_key), 409, "DUPLICATE_AGENT")
    expect(await node.verify(**same_wallet), 409, "DUPLICATE_AGENT")


@pytest.mark.parametrize(("content", "status"), [("{", 400), ('"' + "x" * 17_000 + '"', 413)], ids=["broken", "big"])
async def test_node_answers_an_unreadable_body_in_html(node, content, status):
    path, headers = node.discovery["registration_endpoint"], {"Content-Type": "application/json"}
    reply = await node.http.post(path, content=content, headers=headers)
    assert (reply.status_code, reply.headers["content-type"].split(";")[0]) == (status, "text/html")


async def test_node_tokens_and_calls(node):
    agent = await node.enrol()
    agent_id, api_key = agent["agent_id"], agent["api_key"]
    expect(await node.renew(agent_id, timestamp=str(int(time.time()))), 400, "invalid_request")
    expect(await node.renew(agent_id, ahead=400), 400, "timestamp_invalid")
    expect(await node.renew(agent_id, ahead=-310), 400, "timestamp_invalid")
    expect(await node.renew("ag_unknown"), 404, "agent_not_found")
    expect(await node.renew(agent_id, key=Key()), 401, "invalid_signature")
    renewed = expect(await node.renew(agent_id, ahead=290), 200)
    assert renewed.keys() == {"token", "expires_at"}

    for credential in (api_key, renewed["token"]):
        assert expect(await node.weather(credential), 200)["agent_id"] == agent_id
        expect(await node.report(credential), 403, "forbidden")
        expect(await node.weather(credential[:-4]), 401, "unauthorized")
    lower_case = await node.http.get(f"{node.prefix}/weather", headers={"Authorization": f"bearer {api_key}"})
    expect(lower_case, 401, "unauthorized")

    node.operator.suspend_agents()
    expect(await node.weather(api_key), 401, "unauthorized")
    expect(await node.weather(renewed["token"]), 200)
    expect(await node.renew(agent_id), 403, "agent_inactive")
    node.operator.forget_agents()
    expect(await node.weather(renewed["token"]), 401, "unauthorized")
    expect(await node.renew(agent_id), 404, "agent_not_found")
    assert (await node.enrol())["agent_id"] != agent_id


@pytest.mark.parametrize("real", [False, True], ids=["sandbox", "express"])
@pytest.mark.slow
async def test_node_challenge_expires_once_and_is_then_unknown(real, sandbox, control):
    control.tune("agentdoor", challenge_seconds=1)
    with real_servers.agentdoor_express(challenge_seconds=1) if real else nullcontext(sandbox) as server:
        async with connect(server) as http:
            door = await discover(NodeDoor, http, "" if real else "/agentdoor")
            proof = await door.begin()
            await anyio.sleep(1.1)
            expect(await door.verify(**proof), 410, "challenge_expired")
            expect(await door.verify(**proof), 404, "not_found")


async def test_python_registration(python):
    key = python.key
    assert python.discovery["agentdoor_version"] == "0.1"
    assert python.discovery["verification_endpoint"] == python.discovery["registration_endpoint"] + "/verify"
    [fault] = expect(await python.register(public_key=key.public), 422)["detail"]
    assert fault == {
        "type": "missing",
        "loc": ["body", "agent_name"],
        "msg": "Field required",
        "input": {"public_key": key.public},
    }
    expect(await python.register(agent_name="a", public_key=key.public, scopes=["x"]), 400, "Invalid scopes: x")
    begun = expect(await python.register(agent_name="a", public_key=key.public), 200)
    assert re.fullmatch(r"[\w-]{43}", begun["challenge"])
    proof = {**begun, "signature": key.sign(begun["challenge"])}
    expect(await python.verify(**proof | {"challenge": "other"}), 400, "Challenge mismatch")
    for wrong in (Key().sign(begun["challenge"]), proof["signature"].rstrip("=")):
        expect(await python.verify(**proof | {"signature": wrong}), 401, "Invalid signature")
    agent = expect(await python.verify(**proof), 200)
    assert agent.keys() == {"agent_id", "api_key"}
    expect(await python.verify(**proof), 404, "Registration not found or expired")
    assert (await python.enrol())["agent_id"] != agent["agent_id"]


async def test_python_tokens_and_calls(python):
    agent, now = await python.enrol(scopes=["weather.read"]), int(time.time())
    expect(await python.renew(agent | {"agent_id": "agent_x"}), 401, "Unknown agent")
    expect(await python.renew(agent | {"api_key": "ak_x"}), 401, "Invalid API key")
    for timestamp in (str(now - 310), str(now + 400), datetime.now(UTC).isoformat()):
        expect(await python.renew(agent, timestamp=timestamp), 401, "Timestamp outside acceptable range")
    expect(await python.renew(agent, timestamp=now), 422)
    expect(await python.renew(agent, key=Key()), 401, "Invalid signature")
    renewed = expect(await python.renew(agent), 200)
    assert (renewed["token"][:4], renewed["expires_in"]) == ("agt_", 3600)

    assert expect(await python.weather(renewed["token"]), 200)["agent_id"] == agent["agent_id"]
    expect(await python.report(renewed["token"]), 403, "Missing required scopes: reports.write")
    expect(await python.weather(agent["api_key"]), 401, "Invalid or expired token")
    expect(await python.http.get(f"{python.prefix}/weather"), 401, "Missing or invalid Authorization header")
    python.operator.expire_tokens()
    expect(await python.weather(renewed["token"]), 401, "Invalid or expired token")
    python.operator.forget_agents()
    expect(await python.renew(agent), 401, "Unknown agent")


async def test_python_ignores_the_other_dialects_scopes(python):
    token = expect(await python.renew(await python.enrol(scopes_requested=["weather.read"])), 200)["token"]
    expect(await python.weather(token), 403, "Missing required scopes: weather.read")
    token = expect(await python.renew(await python.enrol(scopes=["reports.write"])), 200)["token"]
    assert expect(await python.report(token), 201)["report"] == {"sky": "clear"}


async def test_a_token_expires_by_the_sandboxs_clock_and_the_api_key_does_not(http, control):
    door = await discover(NodeDoor, http, "/agentdoor")
    agent = await door.enrol()
    control.advance_clock(3600)
    expect(await door.weather(agent["token"]), 401, "unauthorized")
    expect(await door.weather(agent["api_key"]), 200)


async def test_the_forecast_needs_both_a_credential_and_a_payment(http, control):
    headers = bearer((await (await discover(NodeDoor, http, "/agentdoor")).enrol())["api_key"])
    [offer] = challenge(await http.get("/agentdoor/forecast", headers=headers))["accepts"]
    payment = {"PAYMENT-SIGNATURE": pay(offer, Account.create())}
    expect(await http.get("/agentdoor/forecast", headers=payment), 401, "unauthorized")
    assert control.payments() == []
    assert "highs_c" in expect(await http.get("/agentdoor/forecast", headers=headers | payment), 200)
    assert [paid["amount"] for paid in control.payments()] == ["0.05"]


async def test_a_second_sandbox_on_the_same_folder_knows_the_agent_but_not_its_api_key(tmp_path):
    with closing(Sandbox(tmp_path)) as first, closing(Sandbox(tmp_path)) as second:
        async with connect(first) as here, connect(second) as there:
            agent = await (await discover(NodeDoor, here, "/agentdoor")).enrol()
            for credential in (agent["api_key"], agent["token"]):
                expect(await there.get("/agentdoor/weather", headers=bearer(credential)), 200)
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert agent["agent_id"].encode() in stored
    assert agent["api_key"].encode() not in stored


async def test_echo_repeats_the_credential_in_results_and_errors(http, control):
    door = await discover(NodeDoor, http, "/agentdoor")
    api_key = (await door.enrol())["api_key"]
    assert api_key not in (await door.weather(api_key)).text
    control.echo_secrets()
    assert api_key in expect(await door.weather(api_key), 200)["debug"]
    assert api_key in expect(await door.report(api_key), 403, "forbidden")["message"]
