import asyncio
import time

import anyio
import pytest

from pairwarden_sandbox.services import HOST_JWK, HOST_THUMBPRINT
from pairwarden_sandbox.services.keys import thumbprint
from tests.sandbox.services.clients import Key, bearer, expect

INVOICE = {"customerId": "cus_1", "amount": 10}


class Agent:
    def __init__(self, http):
        self.http, self.key = http, Key()

    def token(self, capability, *, signer=None, typ="agent+jwt", **changes):
        claims = dict.fromkeys(["sub", "iss"], self.key.thumbprint)
        claims |= {"aud": capability, "hostThumbprint": HOST_THUMBPRINT, **changes}
        return (signer or self.key).token(typ, **claims)

    def call(self, capability, args=None, token=None):
        body, headers = (
            {"capability": capability, "args": args or {}},
            bearer(token or self.token(capability)),
        )
        return self.http.post("/agents-chain/capability/execute", json=body, headers=headers)

    def status(self):
        return self.http.get("/agents-chain/agent/status", headers=bearer(self.token("status")))


@pytest.fixture
async def agent(http):
    agent = Agent(http)
    enrolled = expect(await http.post("/agents-chain/operator/agents", json=agent.key.jwk), 200)
    assert enrolled == {"agent_id": agent.key.thumbprint, "host_thumbprint": thumbprint(HOST_JWK)}
    return agent


async def suspended(control, call):
    """Start a call, and return it with the access request that it opened."""
    before = control.agents_chain_requests()
    task = asyncio.ensure_future(call)
    with anyio.fail_after(60):
        while not (new := [request for request in control.agents_chain_requests() if request not in before]):
            assert not task.done(), task.result().text
            await anyio.sleep(0.01)
    return task, new[0]["id"]


async def test_the_checks_run_in_order(agent):
    """Every fault is present at first, and each is fixed once it has been the one reported."""
    faults = [
        ({"sub": "nobody"}, 401, "agent_not_found", "sub"),
        ({"iss": "other"}, 401, "token_invalid", "iss"),
        ({"aud": ["refund"]}, 403, "capability_denied", "aud"),
        ({"hostThumbprint": None}, 401, "token_invalid", "hostThumbprint"),
        ({"signer": Key()}, 401, "token_invalid", "signed"),
        ({"typ": "host+jwt"}, 401, "token_invalid", "agent+jwt"),
        ({"iat": "now"}, 401, "token_invalid", "numbers"),
        ({"exp": time.time() - 40}, 401, "token_expired", "expired"),
        ({"life": 91}, 401, "token_invalid", "90 seconds"),
        ({"jti": None}, 401, "token_invalid", "jti"),
        ({}, 403, "capability_denied", "grant"),
    ]
    expect(await agent.call("refund", token=agent.token("refund", typ="JWT", sub="nobody")), 401, "token_invalid")
    for first, (_, status, code, word) in enumerate(faults):
        changes = {name: value for fault, *_ in faults[first:] for name, value in fault.items()}
        reply = await agent.call("refund", token=agent.token("refund", **changes))
        assert word in expect(reply, status, code)["message"]


@pytest.mark.parametrize(("age", "status"), [(-25, 200), (-90, 401), (65, 200), (95, 401)])
async def test_clocks_may_differ_by_30_seconds(agent, age, status):
    expect(await agent.call("getBalance", token=agent.token("getBalance", age=age)), status)


async def test_a_token_is_used_up_even_when_the_call_is_refused(agent):
    token = agent.token("refund")
    expect(await agent.call("refund", token=token), 403, "capability_denied")
    expect(await agent.call("refund", token=token), 401, "token_replayed")


@pytest.mark.parametrize(
    ("changes", "broken"),
    [
        ({"amount": 1000.0, "currency": "EUR", "draft": True, "other": None}, {}),
        ({"amount": 1001}, {"amount": "max"}),
        ({"amount": 0}, {"amount": "min"}),
        ({"amount": "5"}, {"amount": "max"}),
        ({"amount": True}, {"amount": "max"}),
        ({"currency": None}, {"currency": "in"}),
        ({"customerId": ["cus_1"]}, {"customerId": "not_in"}),
        ({"draft": 1}, {"draft": "exact"}),
        ({"currency": "GBP", "customerId": "cus_blocked"}, {"currency": "in", "customerId": "not_in"}),
    ],
)
async def test_constraints(agent, control, changes, broken):
    body = expect(await agent.call("createInvoice", INVOICE | changes), 403 if broken else 200)
    assert {fault["field"]: fault["constraint"] for fault in body.get("structuredViolations", [])} == broken
    assert len(control.book("service_calls")) == (not broken)


async def test_an_absent_argument_passes_unless_required_and_unknown_operators_are_ignored(agent, control):
    refused = expect(await agent.call("createInvoice", {"customerId": "c"}), 403, "constraint_violated")
    assert [fault["field"] for fault in refused["structuredViolations"]] == ["amount"]
    control.agents_chain_grant("refund", {"invoiceId": {"eq": "a"}, "amount": {"max": 1}})
    expect(await agent.call("refund", {"invoiceId": "b"}), 200)


async def test_grants_lapse_and_enrolling_again_does_not_restore_them(agent, control, http):
    control.agents_chain_grant("refund", seconds=-1)
    control.agents_chain_grant("getBalance", status="revoked")
    expect(await http.post("/agents-chain/operator/agents", json=agent.key.jwk), 200)
    expect(await agent.call("refund"), 403, "capability_denied")
    expect(await agent.call("getBalance"), 403, "capability_denied")
    assert {"capability": "getBalance", "status": "revoked"} in expect(await agent.status(), 200)["grants"]
    control.agents_chain_forget()
    expect(await agent.status(), 401, "agent_not_found")


@pytest.mark.parametrize("changes", [{"d": "AA"}, {"x": "AA"}, {"x": 5}, {"crv": "P-256"}, {"kty": None}])
async def test_only_a_public_ed25519_key_is_enrolled(http, changes):
    expect(await http.post("/agents-chain/operator/agents", json=Key().jwk | changes), 400, "invalid_request")


async def test_the_barest_server_lists_no_endpoints_and_no_grants(agent, control, http):
    control.tune("agents-chain", list_endpoints=False, serve_grants=False)
    assert "endpoints" not in expect(await http.get("/agents-chain/.well-known/agent-configuration"), 200)
    expect(await agent.status(), 404)
    expect(await agent.call("getBalance"), 200)


@pytest.mark.parametrize(("scope", "granted"), [("call", False), ("capability", True)])
async def test_an_approved_call_runs_once_although_its_token_has_expired(agent, control, scope, granted):
    control.tune("agents-chain", access_requests=True)
    task, request_id = await suspended(control, agent.call("refund", {"invoiceId": "i"}))
    control.advance_clock(200)
    assert control.book("service_calls") == []
    control.agents_chain_approve(request_id, scope)
    assert expect(await task, 200) == {"invoiceId": "i", "status": "refunded"}
    assert len(control.book("service_calls")) == 1
    control.advance_clock(-200)
    assert ({"capability": "refund", "status": "active"} in expect(await agent.status(), 200)["grants"]) is granted


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("ending", ["denied", "expired"])
async def test_a_denied_or_expired_call_never_runs(agent, control, ending, plain):
    control.tune("agents-chain", access_requests=True, plain_access_errors=plain)
    task, request_id = await suspended(control, agent.call("createInvoice", INVOICE | {"amount": 5000}))
    control.agents_chain_deny(request_id) if ending == "denied" else control.advance_clock(300)
    expect(await task, *((500, f"Access request {ending}") if plain else (403, f"access_request_{ending}")))
    with pytest.raises(LookupError):
        control.agents_chain_approve(request_id)
    assert control.book("service_calls") == []


async def test_an_eleventh_request_expires_the_oldest(agent, control):
    control.tune("agents-chain", access_requests=True)
    oldest, *others = [(await suspended(control, agent.call("refund")))[0] for _ in range(11)]
    expect(await oldest, 403, "access_request_expired")
    assert len(control.agents_chain_requests()) == 10
    control.advance_clock(300)
    await asyncio.gather(*others)


async def test_the_constraint_aware_envelope_returns_refusals_and_asks_by_name(agent, control):
    control.tune("agents-chain", constraint_aware=True, access_requests=True)
    passed = expect(await agent.call("createInvoice", INVOICE), 200)
    assert (passed["success"], passed["permission"], passed["result"]["amount"]) == (True, "not_required", 10)
    expensive = INVOICE | {"amount": 5000}
    refused = expect(await agent.call("createInvoice", expensive), 200)
    assert (refused["success"], refused["permission"]) == (False, "constraint_violated")
    assert refused["activeConstraints"]["amount"]["max"] == 1000
    asking = agent.call("request_permission", {"capability": "createInvoice", "args": expensive})
    task, request_id = await suspended(control, asking)
    control.agents_chain_approve(request_id)
    assert expect(await task, 200)["permission"] == "approved"
