"""Tests that take `host` hold the sandbox and `@better-auth/agent-auth` to the same script."""

from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import pytest

from tests.sandbox.services.clients import Key, bearer, connect, expect
from tests.support import real_servers


class Host:
    def __init__(self, http, discovery, human=None):
        self.http, self.human = http, human
        self.issuer, self.endpoints = discovery["issuer"], discovery["endpoints"]
        self.key, self.agent_key, self.agent = Key(), Key(), None

    def token(self, *, signer=None, **changes):
        keys = {"host_public_key": self.key.jwk, "agent_public_key": self.agent_key.jwk}
        issuer = self.agent["host_id"] if self.agent else self.key.thumbprint
        return (signer or self.key).token("host+jwt", **{"iss": issuer, "aud": self.issuer, **keys, **changes})

    def agent_token(self, *, signer=None, typ="agent+jwt", **changes):
        claims = {
            "iss": self.agent["host_id"],
            "sub": self.agent["agent_id"],
            "aud": self.endpoints["execute"],
        }
        return (signer or self.agent_key).token(typ, **claims | changes)

    def register(self, token=None, **body):
        headers = bearer(token or self.token())
        return self.http.post(self.endpoints["register"], json={"name": "a", **body}, headers=headers)

    async def enrol(self, *capabilities, mode="autonomous"):
        self.agent = expect(await self.register(mode=mode, capabilities=capabilities), 200)
        return self.agent

    def status(self, token=None, **query):
        query = {"agent_id": self.agent["agent_id"], **query}
        return self.http.get(self.endpoints["status"], params=query, headers=bearer(token or self.token()))

    def execute(self, capability, token=None, **body):
        headers = bearer(token or self.agent_token())
        return self.http.post(self.endpoints["execute"], json={"capability": capability, **body}, headers=headers)


def grants(agent):
    return {grant["capability"]: grant["status"] for grant in agent["agent_capability_grants"]}


async def discover(http, prefix, human=None):
    return Host(http, expect(await http.get(f"{prefix}/.well-known/agent-configuration"), 200), human)


@pytest.fixture(scope="module", params=["sandbox", "better-auth"])
def real(request):
    with real_servers.agent_auth() if request.param == "better-auth" else nullcontext() as server:
        yield server


@pytest.fixture
async def host(real, sandbox, control):
    ours = SimpleNamespace(
        approve=control.agent_auth_approve,
        deny=control.agent_auth_deny,
        revoke_agents=control.agent_auth_revoke,
        revoke_hosts=partial(control.agent_auth_revoke, "hosts"),
        revoke_grant=partial(control.agent_auth_grant, status="revoked"),
        forget_agents=control.agent_auth_forget,
    )
    async with connect(real or sandbox) as http:
        yield await discover(http, "" if real else "/agent-auth", real or ours)


async def test_registration_refusals(host):
    expect(await host.register(name=""), 400, "VALIDATION_ERROR")
    expect(await host.register(mode="alone"), 400, "VALIDATION_ERROR")
    faults = [{"signer": Key()}, {"aud": "x"}, {"age": -60}, {"age": 65, "life": 600}, {"jti": None}]
    for token in ("nonsense", host.token(host_public_key=None), *(host.token(**fault) for fault in faults)):
        expect(await host.register(token), 401, "invalid_jwt")
    expect(await host.register(host.token(agent_public_key=None)), 400, "invalid_public_key")
    expect(await host.register(capabilities=["fly"]), 400, "invalid_capabilities")
    token = host.token()
    expect(await host.register(token, mode="autonomous"), 200)
    expect(await host.register(token, mode="autonomous"), 401, "jti_replay")
    assert "agent_id" not in expect(await host.register(mode="autonomous"), 409, "agent_exists")


async def test_an_autonomous_agent_gets_the_defaults_at_once_and_nothing_more(host):
    agent = await host.enrol("get_balance", "close_account", "fly")
    assert (agent["status"], grants(agent)) == ("active", {"get_balance": "active"})
    assert " ".join(sorted(agent)) == "agent_capability_grants agent_id host_id mode name status"
    done = expect(await host.execute("get_balance", arguments={"account": "a"}), 200)
    assert done == {"data": {"capability": "get_balance", "arguments": {"account": "a"}}}
    assert expect(await host.execute("get_balance", args={"account": "a"}), 200)["data"]["arguments"] == {}
    expect(await host.execute("close_account"), 403, "capability_not_granted")
    expect(await host.execute("fly"), 404, "capability_not_found")
    expect(await host.execute(5), 400, "VALIDATION_ERROR")

    listed = expect(await host.http.get(host.endpoints["capabilities"], headers=bearer(host.agent_token())), 200)
    assert listed["capabilities"][0] == {
        "name": "get_balance",
        "description": "Read the balance of an account",
        "grant_status": "granted",
        "input_fields": [{"name": "account", "type": "string"}],
    }
    described = expect(await host.http.get(host.endpoints["describe_capability"], params={"name": "transfer"}), 200)
    assert described.keys() == {"name", "description", "input"}
    expect(await host.execute("transfer"), 200)
    assert grants(expect(await host.status(), 200)) == {"get_balance": "active", "transfer": "active"}


async def test_agent_tokens(host):
    await host.enrol()
    faults = [
        {"signer": Key()},
        {"typ": "JWT"},
        {"iss": host.key.thumbprint},
        {"aud": "get_balance"},
        {"age": -60},
        {"age": 65, "life": 600},
        {"life": 1},
        {"jti": None},
    ]
    for fault in faults:
        expect(await host.execute("get_balance", host.agent_token(**fault)), 401, "invalid_jwt")
    expect(await host.execute("get_balance", host.agent_token(sub="nobody")), 401, "agent_not_found")
    expect(await host.execute("get_balance", host.token()), 401, "unauthorized")
    anonymous = await host.http.post(host.endpoints["execute"], json={"capability": "get_balance"})
    expect(anonymous, 401, "unauthorized")
    assert anonymous.headers["WWW-Authenticate"].startswith('AgentAuth discovery="http://127.0.0.1')
    token = host.agent_token()
    expect(await host.execute("get_balance", token), 200)
    expect(await host.execute("get_balance", token), 401, "jti_replay")


@pytest.mark.parametrize(("with_kid", "status"), [(True, 200), (False, 401)])
async def test_a_thumbprint_names_the_host_only_if_it_was_the_keys_kid(host, with_kid, status):
    if with_kid:
        host.key.jwk["kid"] = host.key.thumbprint
    await host.enrol()
    expect(await host.status(host.token(iss=host.key.thumbprint)), status)


async def test_constraints(host):
    rules = {
        "amount": {"min": 1, "max": 100},
        "currency": {"in": ["USD"]},
        "to": {"not_in": ["x"]},
        "fast": True,
    }
    odd = {"name": "get_balance", "constraints": {"account": {"like": "a"}}}
    agent = await host.enrol({"name": "transfer", "constraints": rules}, odd)
    assert agent["agent_capability_grants"][0]["constraints"] == rules
    expect(await host.execute("transfer", arguments={"amount": 100, "currency": "USD", "fast": True}), 200)
    refused = await host.execute("transfer", arguments={"amount": 101, "to": "x", "fast": 1})
    assert expect(refused, 403, "constraint_violated")["violations"] == [
        {"field": "amount", "constraint": {"max": 100}, "actual": 101},
        {"field": "currency", "constraint": {"in": ["USD"]}},
        {"field": "to", "constraint": {"not_in": ["x"]}, "actual": "x"},
        {"field": "fast", "constraint": {"eq": True}, "actual": 1},
    ]
    expect(await host.execute("get_balance"), 400, "unknown_constraint_operator")


async def test_device_approval(host):
    agent = await host.enrol("close_account", mode="delegated")
    approval = agent["approval"]
    assert (agent["status"], grants(agent)) == ("pending", {"close_account": "pending"})
    assert (approval["method"], approval["expires_in"], approval["interval"]) == (
        "device_authorization",
        300,
        5,
    )
    assert approval["verification_uri_complete"].startswith(approval["verification_uri"] + "?agent_id=")
    expect(await host.execute("close_account"), 403, "agent_pending")
    assert expect(await host.status(), 200)["status"] == "pending"
    again = await host.enrol("close_account", mode="delegated")
    assert again["agent_id"] == agent["agent_id"]

    host.human.approve(again["approval"]["user_code"])
    polled = expect(await host.status(), 200)
    assert (polled["status"], grants(polled)) == ("active", {"close_account": "active"})
    expect(await host.execute("close_account"), 200)
    host.agent_key = Key()
    expect(await host.register(mode="autonomous"), 400, "unsupported_mode")
    assert (await host.enrol("get_balance", mode="delegated"))["status"] == "active"


async def test_denial(host):
    host.human.deny((await host.enrol("transfer", mode="delegated"))["approval"]["user_code"])
    polled = expect(await host.status(), 200)
    assert (polled["status"], grants(polled)) == ("rejected", {"transfer": "denied"})
    expect(await host.execute("transfer"), 403, "agent_rejected")
    expect(await host.register(), 409, "agent_exists")


async def test_a_host_revokes_its_own_agent_and_no_other(host):
    stranger = Host(host.http, {"issuer": host.issuer, "endpoints": host.endpoints})
    await stranger.enrol()
    revoke = partial(host.http.post, host.endpoints["revoke"], json={"agent_id": (await host.enrol())["agent_id"]})
    expect(await revoke(), 401, "unauthorized")
    expect(await revoke(headers=bearer(stranger.token())), 403, "unauthorized")
    expect(await host.status(stranger.token()), 403, "unauthorized")
    expect(await host.status(agent_id="nobody"), 404, "agent_not_found")
    assert expect(await revoke(headers=bearer(host.token())), 200)["status"] == "revoked"
    expect(await host.execute("transfer"), 403, "agent_revoked")
    assert (await host.enrol())["status"] == "active"


async def test_the_operator_takes_access_away(host):
    await host.enrol()
    host.human.revoke_grant("transfer")
    expect(await host.execute("transfer"), 403, "grant_revoked")
    host.human.revoke_agents()
    expect(await host.execute("get_balance"), 403, "agent_revoked")
    host.human.revoke_hosts()
    expect(await host.register(), 403, "host_revoked")
    host.human.forget_agents()
    expect(await host.execute("get_balance"), 401, "agent_not_found")


@pytest.mark.parametrize("is_real", [False, True], ids=["sandbox", "better-auth"])
async def test_a_closed_server_refuses_unknown_hosts(is_real, sandbox, control):
    control.tune("agent-auth", dynamic_hosts=False)
    with real_servers.agent_auth(dynamic_hosts=False) if is_real else nullcontext(sandbox) as server:
        async with connect(server) as http:
            host = await discover(http, "" if is_real else "/agent-auth")
            expect(await host.register(), 403, "dynamic_host_registration_disabled")


async def test_the_page_approves_only_with_the_right_code(http, control):
    host = await discover(http, "/agent-auth")
    approval = (await host.enrol(mode="delegated"))["approval"]
    page = approval["verification_uri"]
    assert approval["user_code"] in (await http.get(approval["verification_uri_complete"])).text
    assert "<b>" not in (await http.get(page, params={"code": '"><b>'})).text
    assert (await http.post(page, data={"action": "approve", "code": "AAAA-AAAA"})).status_code == 404
    assert (await http.post(page, data={"action": "approve", "code": approval["user_code"]})).status_code == 200
    expect(await host.execute("transfer"), 200)


async def test_an_expired_agent_is_refused(http, control):
    host = await discover(http, "/agent-auth")
    await host.enrol()
    control.agent_auth_expire()
    expect(await host.execute("transfer"), 403, "agent_expired")


async def test_a_user_code_expires(http, control):
    approval = (await (await discover(http, "/agent-auth")).enrol(mode="delegated"))["approval"]
    control.advance_clock(301)
    with pytest.raises(LookupError):
        control.agent_auth_approve(approval["user_code"])
