import json

import pytest

from pairwarden_sandbox.services import CONNECTIONS
from tests.sandbox.services.clients import expect

ELSEWHERE = "http://localhost"
WELL_KNOWN = {
    "agentdoor": "agentdoor.json",
    "agents-chain": "agent-configuration",
    "agent-auth": "agent-configuration",
}
DISCOVERED = [settings for settings in CONNECTIONS.values() if settings["protocol"] in WELL_KNOWN]
OPEN_TO_ALL = [
    "/agentdoor/register",
    "/agentdoor/auth",
    "/agentdoor-py/register",
    "/agentdoor-py/register/verify",
    "/agents-chain/capability/execute",
    "/agents-chain/operator/agents",
    "/agent-auth/api/auth/agent/register",
    "/agentpmt/api/external/auth/session",
    "/agentpmt/api/external/credits/purchase",
]
FIELDS = ["agent_id", "public_key", "signature", "registration_id", "challenge", "wallet_address"]
BAD_BODIES = [b"{", b"[]", b"null", b"\xff", b'{"credits": NaN}', b"[" * 100_000]
BAD_BODIES += [json.dumps(dict.fromkeys(FIELDS, value)).encode() for value in ("\ud800", {}, None)]


@pytest.mark.parametrize("settings", DISCOVERED, ids=lambda settings: settings["path"])
async def test_discovery_stays_under_the_prefix_unless_told_to_point_elsewhere(http, control, settings):
    async def endpoints():
        document = expect(await http.get(f"{settings['path']}/.well-known/{WELL_KNOWN[settings['protocol']]}"), 200)
        named = [value for name, value in document.items() if name.endswith("_endpoint")]
        return [http.base_url.join(url) for url in named or document["endpoints"].values()]

    assert {(url.host, url.path.split("/")[1]) for url in await endpoints()} == {("127.0.0.1", settings["path"][1:])}
    control.tune(settings["path"][1:], endpoints_origin=ELSEWHERE)
    assert {url.host for url in await endpoints()} == {"localhost"}


async def test_every_route_that_a_connection_allows_exists(http):
    for settings in CONNECTIONS.values():
        for method, path in map(str.split, settings.get("allow", [])):
            reply = await http.request(method.replace("*", "GET"), settings["path"] + path)
            assert reply.status_code in (200, 303, 401, 402)


@pytest.mark.parametrize("path", OPEN_TO_ALL)
async def test_a_bad_body_is_the_callers_fault(http, path):
    for content in BAD_BODIES:
        assert (await http.post(path, content=content)).status_code in (400, 404, 413, 422), content[:80]


@pytest.mark.parametrize(
    ("shape", "seconds_in"),
    [
        ("header", lambda reply: int(reply.headers["Retry-After"])),
        ("flat", lambda reply: reply.json()["retry_after"]),
        ("nested", lambda reply: reply.json()["error"]["retry_after"]),
        ("details", lambda reply: reply.json()["error"]["details"]["retry_after"]),
    ],
)
async def test_throttling_lasts_for_the_given_number_of_requests(http, control, shape, seconds_in):
    control.tune("agentdoor", throttled=2, throttle_shape=shape, retry_after=7)
    replies = [await http.get("/agentdoor/weather") for _ in range(3)]
    assert [reply.status_code for reply in replies] == [429, 429, 401]
    assert seconds_in(replies[0]) == 7


async def test_one_service_can_redirect_to_another_origin(http, control):
    control.tune("x402", redirect_to=ELSEWHERE)
    reply = await http.get("/x402/weather")
    assert (reply.status_code, reply.headers["Location"]) == (307, f"{ELSEWHERE}/x402/weather")
    expect(await http.get("/agentdoor/weather"), 401)


def test_a_misspelt_service_or_knob_is_an_error(control):
    with pytest.raises(ValueError, match="no service is named 'x403'"):
        control.tune("x403")
    with pytest.raises(ValueError, match=r"no knob 'price'.*prices"):
        control.tune("x402", price="1")
