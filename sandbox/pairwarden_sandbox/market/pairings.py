"""Challenges, pairings and their sessions."""

import re
from typing import Literal

from eth_utils.address import to_checksum_address
from pydantic import Field

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.machines import active_machine
from pairwarden_sandbox.market.policy import Policy
from pairwarden_sandbox.market.tokens import start_session
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import recover_text_signer

_AGENT_FIELDS = ("machineId", "agentAddress", "agentDid", "agentProvider", "agentRole")


class Agent(Body):
    agent_address: str = Field(pattern="^0x[0-9a-fA-F]{40}$")
    agent_provider: str = Field(min_length=1)
    agent_role: str = Field(min_length=1)
    agent_did: str | None = None

    def on(self, machine: Json) -> Json:
        address = to_checksum_address(self.agent_address)
        did = self.agent_did or f"did:pkh:eip155:1:{address}"
        if not re.fullmatch(f"did:pkh:eip155:[1-9][0-9]*:{address}", did):
            raise Refusal("VALIDATION_ERROR", "agentDid must be the did:pkh of the checksummed agentAddress.")
        values = (machine["id"], address, did, self.agent_provider, self.agent_role)
        return dict(zip(_AGENT_FIELDS, values, strict=True))


class Proof(Body):
    challenge_id: str
    signature: str


class NewSession(Body):
    agent_proof: Proof | None = None


class NewPairing(Agent, NewSession):
    description: str | None = None
    delegation_policy: Policy = Policy()


class PairingChange(Body):
    status: Literal["active", "paused", "revoked"] | None = None
    description: str | None = None
    delegation_policy: Policy = Policy()


def create_challenge(call: Call) -> Json:
    machine = active_machine(call, call.path["machine"])
    agent = call.body(Agent).on(machine)
    challenge_id, expires = call.world.new_id("chal"), call.now + call.knobs.challenge_lifetime
    lines = [
        "peaqOS Machine Markets: pair an agent",
        f"Machine: {machine['id']} ({machine['identityRef']})",
        f"Agent: {agent['agentAddress']}",
        f"Challenge: {challenge_id}",
        f"Expires: {iso(expires)}",
    ]
    challenge = {
        "challengeId": challenge_id,
        **agent,
        "machineIdentityRef": machine["identityRef"],
        "message": "\n".join(lines),
        "expiresAt": iso(expires),
        "verificationMethod": "eip191",
        **next_override(call),
    }
    issued = {"agent": agent, "message": challenge["message"], "expires": expires}
    call.world.store.put("market/challenge", challenge["challengeId"], issued)
    return {"item": challenge}


def next_override(call: Call) -> Json:
    override = call.world.store.get("settings", "challenges")
    if override is None or override["times"] == 0:
        return {}
    if override["times"] is not None:
        call.world.store.put("settings", "challenges", {**override, "times": override["times"] - 1})
    return dict(override["fields"])


def _verify(call: Call, proof: Proof | None, agent: Json) -> Json:
    """Use up the challenge that the proof answers."""
    if proof is None:
        raise Refusal("AGENT_PAIRING_PROOF_REQUIRED", "agentProof is required.")
    issued = call.world.store.get("market/challenge", proof.challenge_id)
    if issued is None:
        raise Refusal("AGENT_PAIRING_PROOF_INVALID", "The challenge is unknown or already used.")
    if call.now >= issued["expires"]:
        raise Refusal("AGENT_PAIRING_PROOF_EXPIRED", "The challenge has expired.")
    if any(issued["agent"][name] != agent[name] for name in _AGENT_FIELDS):
        raise Refusal("AGENT_PAIRING_PROOF_INVALID", "The challenge was for another machine or agent.")
    if recover_text_signer(issued["message"], proof.signature) != agent["agentAddress"]:
        raise Refusal("AGENT_PAIRING_PROOF_INVALID", "The signature is not by agentAddress.")
    call.world.store.delete("market/challenge", proof.challenge_id)
    return {
        "method": "eip191",
        "signerAddress": agent["agentAddress"],
        "verifiedAt": call.timestamp,
        "challengeExpiresAt": iso(issued["expires"]),
    }


def create_pairing(call: Call) -> Json:
    machine = active_machine(call, call.path["machine"])
    body = call.body(NewPairing)
    agent, policy = body.on(machine), body.delegation_policy
    if call.knobs.agent_providers and body.agent_provider not in call.knobs.agent_providers:
        raise Refusal("VALIDATION_ERROR", "agentProvider is not one that this market knows.")
    if not call.knobs.null_limits and None in (policy.per_transaction_limit, policy.daily_spend_limit):
        raise Refusal("VALIDATION_ERROR", "Both limits must be numbers.")
    pairing = {
        "id": call.world.new_id("pair"),
        **agent,
        "status": "active",
        "description": body.description,
        "verification": _verify(call, body.agent_proof, agent),
        "delegationPolicy": body.delegation_policy.model_dump(by_alias=True),
        "createdAt": call.timestamp,
    }
    return _with_new_token(call, pairing, machine)


def create_session(call: Call) -> Json:
    machine = active_machine(call, call.path["machine"])
    pairing = _addressed(call)
    if pairing["status"] != "active":
        raise Refusal("AGENT_PAIRING_INACTIVE", f"The pairing is {pairing['status']}.")
    pairing["verification"] = _verify(call, call.body(NewSession).agent_proof, pairing)
    return _with_new_token(call, pairing, machine)


def list_pairings(call: Call) -> Json:
    page = call.stored_page("pairing", group=call.load("machine", call.path["machine"])["id"])
    return page | {"items": [each for each in page["items"] if call.knobs.lists_revoked or each["status"] != "revoked"]}


def update_pairing(call: Call) -> Json:
    pairing, change = _addressed(call), call.body(PairingChange)
    if pairing["status"] == "revoked":
        raise Refusal("AGENT_PAIRING_INACTIVE", "The pairing has been revoked.")
    if change.status == "revoked":
        _refuse_while_orders_are_open(call, pairing)
    return {"item": apply_change(call, pairing, change)}


def revoke_pairing(call: Call) -> None:
    pairing = _addressed(call)
    _refuse_while_orders_are_open(call, pairing)
    apply_change(call, pairing, PairingChange(status="revoked"))


def apply_change(call: Call, pairing: Json, change: PairingChange) -> Json:
    pairing["delegationPolicy"] |= change.delegation_policy.model_dump(by_alias=True, exclude_unset=True)
    pairing["status"] = change.status or pairing["status"]
    pairing["hasAuthToken"] = pairing["status"] != "revoked"
    if "description" in change.model_fields_set:
        pairing["description"] = change.description
    return _save(call, pairing)


def _refuse_while_orders_are_open(call: Call, pairing: Json) -> None:
    if still_open := call.world.store.all("market/open", group=pairing["id"]):
        details = {"orderIds": [order["id"] for order in still_open]}
        raise Refusal("OPEN_MARKET_ORDERS", "The pairing has open orders.", details)


def _addressed(call: Call) -> Json:
    pairing = call.load("pairing", call.path["pairing"])
    if pairing["machineId"] != call.path["machine"] or (
        pairing["status"] == "revoked" and not call.knobs.lists_revoked
    ):
        raise Refusal("NOT_FOUND", "The machine has no such pairing.")
    return pairing


def _with_new_token(call: Call, pairing: Json, machine: Json) -> Json:
    token = start_session(call, pairing, machine)
    return {"item": {**_save(call, pairing), "pairingToken": token}}


def _save(call: Call, pairing: Json) -> Json:
    pairing["updatedAt"] = call.timestamp
    call.world.store.put("market/pairing", pairing["id"], pairing, group=pairing["machineId"])
    return pairing
