import jwt
import pytest

from pairwarden_sandbox import MACHINE_ID
from tests.sandbox.buyer import ACCOUNT, AGENT, NOW, PAIRINGS, STRANGER, code


async def test_a_proof_must_be_by_the_agent_fresh_and_unused(visitor):
    async def pair(proof, **changes):
        return await visitor.send("POST", PAIRINGS, {**AGENT, "agentProof": proof, **changes})

    assert code(await pair(None)) == "AGENT_PAIRING_PROOF_REQUIRED"
    assert code(await pair(await visitor.proof(STRANGER))) == "AGENT_PAIRING_PROOF_INVALID"
    proof, late = await visitor.proof(), await visitor.proof()
    for signature in ("0x00", "0x" + "00" * 65, "0x" + "ff" * 65):
        assert code(await pair({**proof, "signature": signature})) == "AGENT_PAIRING_PROOF_INVALID"
    assert code(await pair(proof, agentRole="ops")) == "AGENT_PAIRING_PROOF_INVALID"
    assert code(await pair(proof, agentDid=f"did:pkh:eip155:1:{ACCOUNT.address.lower()}")) == "VALIDATION_ERROR"
    assert (await pair(proof))["item"]["status"] == "active"
    assert code(await pair(proof)) == "AGENT_PAIRING_PROOF_INVALID"
    visitor.control.advance_clock(300)
    assert code(await pair(late)) == "AGENT_PAIRING_PROOF_EXPIRED"


async def test_the_token_has_the_documented_claims_and_is_shown_once(buyer):
    claims = jwt.decode(buyer.token, options={"verify_signature": False})
    assert jwt.get_unverified_header(buyer.token)["alg"] == "HS256"
    assert set(claims) == {
        *("iss", "aud", "typ", "ver", "jti", "sid", "pairingId", "machineId", "machineIdentityRef"),
        *("agentAddress", "agentDid", "agentProvider", "agentRole", "delegationPolicyHash"),
        *("delegationPolicy", "iat", "nbf", "exp"),
    }
    assert (claims["iat"], claims["exp"]) == (NOW, NOW + 3600)
    assert buyer.token not in str(await buyer.send("GET", PAIRINGS))
    buyer.token = jwt.encode(claims, "another key, of thirty-two bytes!")
    assert code(await buyer.search()) == "AGENT_AUTH_INVALID"


async def test_expiry_and_a_policy_change_each_need_a_rotation(buyer):
    buyer.control.advance_clock(3600)
    assert code(await buyer.search()) == "AGENT_AUTH_EXPIRED"
    await buyer.rotate()
    assert "item" in await buyer.search()
    buyer.control.edit_pairing(buyer.pairing_id, daily_spend_limit=3)
    assert code(await buyer.search()) == "AGENT_AUTH_INVALID"
    buyer.control.configure(policy_change_code="AGENT_AUTH_EXPIRED")
    assert code(await buyer.search()) == "AGENT_AUTH_EXPIRED"
    await buyer.rotate()
    assert "item" in await buyer.search()
    buyer.control.configure(refuse_tokens="AGENT_AUTH_INVALID")
    assert code(await buyer.search()) == "AGENT_AUTH_INVALID"


@pytest.mark.parametrize("kills", [True, False])
async def test_whether_a_rotation_kills_the_old_token(buyer, kills):
    buyer.control.configure(rotation_kills_token=kills)
    old = buyer.token
    await buyer.rotate()
    buyer.token = old
    assert ("error" in await buyer.search()) is kills


async def test_open_orders_block_revoking_but_not_pausing(buyer):
    path = f"{PAIRINGS}/{buyer.pairing_id}"
    order_id = (await buyer.order("svc_geocode", input={"lat": 1, "lon": 2}))["item"]["id"]
    await buyer.step(order_id, "execute")
    refusal = (await buyer.send("DELETE", path))["error"]
    assert (refusal["code"], refusal["details"]) == ("OPEN_MARKET_ORDERS", {"orderIds": [order_id]})
    assert code(await buyer.send("PATCH", path, {"status": "revoked"})) == "OPEN_MARKET_ORDERS"
    await buyer.send("PATCH", path, {"status": "paused"})
    assert code(await buyer.search()) == "AGENT_PAIRING_INACTIVE"
    await buyer.send("PATCH", path, {"status": "active"})
    await buyer.step(order_id, "confirm")
    assert await buyer.send("DELETE", path) is None
    assert code(await buyer.search()) == "AGENT_AUTH_INVALID"
    assert code(await buyer.send("PATCH", path, {"status": "active"})) == "AGENT_PAIRING_INACTIVE"
    buyer.token = None
    assert code(await buyer.search()) == "AGENT_PAIRING_REQUIRED"


async def test_a_token_works_only_for_its_own_active_machine_and_orders(buyer):
    buyer.control.add_machines(["mach_other"])
    assert code(await buyer.search(machineId="mach_other")) == "AGENT_AUTH_INVALID"
    order_id, _ = await buyer.intent()
    await buyer.pair()
    assert code(await buyer.step(order_id, "execute")) == "NOT_FOUND"
    buyer.control.set_machine(status="blocked")
    assert code(await buyer.search()) == "MACHINE_NOT_ACTIVE"


async def test_an_api_key_can_be_required(visitor):
    visitor.control.configure(api_key="k")
    assert code(await visitor.send("GET", "/machines")) == "AUTH_REQUIRED"
    assert await visitor.send("GET", "/health") == {"ok": True}
    visitor.http.headers["x-api-key"] = "wrong"
    assert code(await visitor.send("GET", "/machines")) == "AUTH_INVALID"
    visitor.http.headers["x-api-key"] = "k"
    assert (await visitor.send("GET", "/machines"))["items"][0]["id"] == MACHINE_ID


async def test_only_the_next_challenge_is_overridden(visitor):
    visitor.control.override_challenges(machine_id="mach_other", message="0x" + "ab" * 32)
    first, second = [(await visitor.send("POST", f"{PAIRINGS}/challenges", AGENT))["item"] for _ in range(2)]
    assert (first["machineId"], first["message"]) == ("mach_other", "0x" + "ab" * 32)
    assert second["machineId"] == MACHINE_ID
