"""Making a pairing, finding one, and what is never signed for it."""

import httpx
import pytest
from eth_account import Account
from eth_account.messages import encode_defunct
from mcp import types

from pairwarden.owner import pairings
from pairwarden_sandbox import MACHINE_ID
from tests.support.market import SEARCH, live_pairing, rotations
from tests.support.waiting import together

KEY = "0x" + "5a" * 32
CREATE = "/agent-pairings$"


async def pair_by_other_means(rig, **policy):
    """As the owner would with peaq's own tools, using the agent's key."""
    account = Account.from_key(KEY)
    rig.environ["PAIRWARDEN_AGENT_KEY"] = KEY
    identity = {"agentAddress": account.address, "agentProvider": "openai", "agentRole": "ops"}
    url = f"{rig.url}/api/v1/machines/{MACHINE_ID}/agent-pairings"
    async with httpx.AsyncClient(transport=httpx.ASGITransport(rig.sandbox.app)) as client:
        challenge = (await client.post(f"{url}/challenges", json=identity)).json()["item"]
        signature = account.sign_message(encode_defunct(text=challenge["message"])).signature.to_0x_hex()
        proof = {"challengeId": challenge["challengeId"], "signature": signature}
        made = await client.post(url, json=identity | {"agentProof": proof, "delegationPolicy": policy})
    return made.json()["item"]["id"]


async def test_the_policy_defaults_to_the_owners(rig, era):
    rig.configure(limits={"denied_skill_keys": ["gambling"]})
    async with rig.serve(mode=era) as model:
        paired, status = await model.ok("pair"), await model.ok("get_status")
    at_market = live_pairing(rig)
    assert (paired["pairing_id"], paired["status"]) == (at_market["id"], "active")
    assert (paired["policy"]["per_transaction_limit"], paired["policy"]["daily_spend_limit"]) == ("5", "10")
    policy = at_market["delegationPolicy"]
    assert (policy["perTransactionLimit"], policy["dailySpendLimit"], policy["currency"]) == (5, 10, "USD")
    assert policy["deniedSkillKeys"] == ["gambling"]
    assert at_market["agentAddress"] == status["addresses"]["agent"] != status["addresses"]["wallet"]
    assert at_market["agentDid"] == f"did:pkh:eip155:1:{at_market['agentAddress']}"
    assert [pairing["pairing_id"] for pairing in status["pairings"]] == [at_market["id"]]


@pytest.mark.parametrize(("host", "provider"), [("claude-ai", "anthropic"), ("cursor", "mcp")])
async def test_the_provider_and_description_follow_the_host(rig, era, host, provider):
    async with rig.serve(mode=era, client_info=types.Implementation(name=host, version="1")) as model:
        await model.ok("pair")
    assert (live_pairing(rig)["agentProvider"], live_pairing(rig)["description"]) == (provider, host)


async def test_a_requested_challenge_is_the_one_that_is_signed(rig, era):
    async with rig.serve(mode=era) as model:
        challenge = await model.ok("request_challenge")
        assert MACHINE_ID in challenge["message"] and challenge["expires_at"]
        await model.refused("NOT_FOUND", "pair", challenge_id="made_up")
        await model.ok("pair", challenge_id=challenge["challenge_id"])
    assert rig.control.count("POST", "/challenges$") == 1


async def test_an_expired_challenge_says_how_to_get_a_fresh_one(rig):
    async with rig.serve() as model:
        challenge = await model.ok("request_challenge")
        rig.pass_time(600)
        error = await model.refused("AGENT_PAIRING_PROOF_EXPIRED", "pair", challenge_id=challenge["challenge_id"])
        assert "without a challenge_id" in error["next_step"]
        await model.ok("pair")


async def test_pairing_many_times_at_once_makes_one_pairing(rig, era):
    rig.control.add_fault("POST", "", delay=1, times=None)  # so that the calls really overlap
    async with rig.serve(mode=era) as model:
        results = await together(*(model.ok("pair") for _ in range(5)))
    assert {result["pairing_id"] for result in results} == {live_pairing(rig)["id"]}
    assert rotations(rig) == 0


async def test_an_existing_pairing_is_adopted_with_its_policy_and_identity(rig, era):
    existing = await pair_by_other_means(rig, perTransactionLimit=2, currency="USDC")
    async with rig.serve(mode=era) as model:
        paired = await model.ok("pair")
        assert (paired["pairing_id"], paired["policy"]["per_transaction_limit"]) == (existing, "2")
        assert not (await model.quote("svc_compute_gpu"))["allowed"]
        await model.buy("svc_compute_cpu")
        await model.refused("APPROVAL_REQUIRED", "update_pairing", per_transaction_limit="3")
    assert live_pairing(rig)["agentProvider"] == "openai"


async def test_adopting_a_pairing_without_limits_leaves_the_owners_in_force(rig):
    await pair_by_other_means(rig)
    async with rig.serve() as model:
        await model.ok("pair")
        await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cluster"))


async def test_an_adopted_pairing_with_the_owners_own_policy_follows_the_settings(rig):
    await pair_by_other_means(rig, perTransactionLimit=5, dailySpendLimit=10, currency="USD")
    async with rig.serve() as model:
        await model.ok("pair")
        rig.configure(limits={"daily": "20"})
        await model.ok("search_market", **SEARCH)
    assert live_pairing(rig)["delegationPolicy"]["dailySpendLimit"] == 20


async def test_a_second_pairing_of_our_address_is_no_way_round_a_revocation(rig):
    first = await pair_by_other_means(rig)
    await pair_by_other_means(rig)
    async with rig.serve() as model:
        ours = (await model.ok("pair"))["pairing_id"]
        assert ours == first
        rig.control.edit_pairing(ours, status="revoked")
        await model.refused("APPROVAL_REQUIRED", "pair")
        await model.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)


async def test_a_fresh_home_does_not_forget_that_its_key_was_revoked(rig):
    rig.control.edit_pairing(await pair_by_other_means(rig), status="revoked")
    async with rig.serve() as model:
        await model.refused("APPROVAL_REQUIRED", "pair")
    assert len(rig.control.pairings()) == 1


async def test_our_pairing_is_found_on_a_later_page(rig):
    for _ in range(3):
        rig.control.edit_pairing(await pair_by_other_means(rig), status="revoked")
    existing = await pair_by_other_means(rig)
    rig.control.configure(max_page_size=1)
    async with rig.serve() as model:
        assert (await model.ok("pair"))["pairing_id"] == existing
    assert rig.control.count("GET", CREATE) == 4


@pytest.mark.parametrize("times", [1, 3], ids=["once", "on every try"])
async def test_a_lost_reply_to_pairing_leaves_one_pairing(rig, era, times):
    rig.control.add_fault("POST", CREATE, when="after", lose=True)
    if times > 1:
        rig.control.add_fault("POST", "/sessions$", when="after", lose=True, times=times)
    async with rig.serve(mode=era) as model:
        assert (await model.call("pair"))["ok"] == (times == 1)
        await model.buy("svc_price_feed")
    assert rig.control.pending_faults() == 0
    assert len(rig.control.pairings()) == 1


@pytest.mark.parametrize(
    "fields",
    [
        {"machine_id": "mach_other"},
        {"agent_address": "0x" + "11" * 20},
        {"agent_did": "did:pkh:eip155:1:0x" + "11" * 20},
        {"verification_method": "eip712"},
        {"message": "0x" + "ab" * 32},
        {"message": "agentpmt-external\nwallet:0x11\naction:invoke"},
        {"message": "shop.example wants you to sign in with your Ethereum account:\n0x11"},
    ],
    ids=["machine", "agent", "did", "method", "digest", "agentpmt", "sign-in"],
)
@pytest.mark.parametrize("rotating", [False, True], ids=["pairing", "rotating"])
async def test_a_challenge_that_could_be_misused_is_not_signed(rig, fields, rotating):
    async with rig.serve() as model:
        if rotating:
            await model.ok("pair")
            rig.pass_time(3600)
        rig.control.clear_requests()
        rig.control.override_challenges(**fields)
        tool, arguments = ("search_market", SEARCH) if rotating else ("pair", {})
        await model.refused("CHALLENGE_REFUSED", tool, **arguments)
    assert [request["path"].rsplit("/")[-1] for request in rig.control.requests("POST")] == ["challenges"]


async def test_no_wording_is_required_of_a_challenge(rig):
    rig.control.override_challenges(message="Bitte bestätigen: Kopplung Nummer 4711")
    async with rig.serve() as model:
        assert (await model.ok("pair"))["status"] == "active"


async def test_only_the_owners_machines_can_be_named(rig, era):
    rig.control.add_machines(["mach_second", "mach_foreign"])
    rig.configure(market={"machines": [MACHINE_ID, "mach_second"]})
    async with rig.serve(mode=era) as model:
        error = await model.refused("INVALID_ARGUMENTS", "pair")
        assert error["details"]["machines"] == [MACHINE_ID, "mach_second"]
        for tool in ("pair", "request_challenge", "revoke_pairing", "list_orders", "list_services"):
            await model.refused("MACHINE_NOT_ALLOWED", tool, machine_id="mach_foreign")
        assert rig.control.count() == 0
        await model.ok("pair", machine_id="mach_second")
        await model.ok("search_market", machine_id="mach_second", **SEARCH)
        error = await model.refused("AGENT_PAIRING_REQUIRED", "search_market", machine_id=MACHINE_ID, **SEARCH)
        assert error["next_step"] == "Call pair first."


async def test_a_pairing_found_with_restored_keys_says_how_to_raise_its_old_limit(rig):
    await pair_by_other_means(rig, perTransactionLimit=1, dailySpendLimit=2, currency="USD")
    async with rig.serve() as model:
        assert "pairings set-policy --reset" in (await model.ok("pair"))["next_step"]
        order = await model.order("svc_compute_cpu")
        error = await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **order)
        assert "pairings set-policy --reset" in error["next_step"]
        async with rig.runtime() as runtime:
            await pairings.follow_settings(runtime, await pairings.choose(runtime, None))
        await model.ok("place_order", **order)
        assert "next_step" not in await model.ok("pair")
