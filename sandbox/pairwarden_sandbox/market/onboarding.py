"""Registering a machine that is activated on chain: a controller of its DID signs a challenge."""

import re
from typing import Literal

from pydantic import Field

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.pairings import Proof, next_override
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import recover_text_signer


class Identity(Body):
    identity_ref: str

    @property
    def did(self) -> str:
        if not (found := re.fullmatch("(?:did:peaq|peaqos:machine):(0|[1-9][0-9]{0,77})", self.identity_ref)):
            raise Refusal("VALIDATION_ERROR", "identityRef must be did:peaq:<decimal>.")
        return f"did:peaq:{found[1]}"


class NewMachine(Identity):
    display_name: str = Field(min_length=1)
    owner_id: str = Field(min_length=1)
    machine_type: str
    runtime_profile: str
    identity_proof: Proof | None = None


class MachineChange(Body):
    status: Literal["draft", "active", "degraded", "blocked", "archived"]


def create_identity_challenge(call: Call) -> Json:
    did = call.body(Identity).did
    if (activated := call.world.store.get("market/did", did)) is None:
        raise Refusal("MACHINE_NOT_ACTIVATED", "No machine with that DID is activated on chain.")
    challenge_id, expires = call.world.new_id("chal"), iso(call.now + call.knobs.challenge_lifetime)
    lines = ["peaqOS: prove control of a machine", f"Identity: {did}", f"Challenge: {challenge_id}"]
    challenge = {
        "challengeId": challenge_id,
        "identityRef": did,
        "message": "\n".join(lines),
        "expiresAt": expires,
        "verificationMethod": "eip191",
        "controllerAddresses": activated["controllers"],
        **next_override(call),
    }
    call.world.store.put("market/identity-challenge", challenge_id, challenge)
    return {"item": challenge}


def create_machine(call: Call) -> Json:
    body, store = call.body(NewMachine), call.world.store
    if body.identity_proof is None:
        raise Refusal("MACHINE_IDENTITY_PROOF_REQUIRED", "identityProof is required.")
    challenge = store.get("market/identity-challenge", body.identity_proof.challenge_id)
    if challenge is None or Identity.model_validate(challenge).did != body.did:
        raise Refusal("MACHINE_IDENTITY_PROOF_INVALID", "The challenge is unknown, used, or for another identity.")
    if call.timestamp >= challenge["expiresAt"]:
        raise Refusal("MACHINE_IDENTITY_PROOF_EXPIRED", "The challenge has expired.")
    signer = recover_text_signer(challenge["message"], body.identity_proof.signature) or ""
    if signer.lower() not in map(str.lower, call.load("did", body.did)["controllers"]):
        raise Refusal("MACHINE_IDENTITY_PROOF_INVALID", "The signature is not by a controller.")
    if any(machine["identityRef"] == body.did for machine in store.all("market/machine")):
        raise Refusal("MACHINE_IDENTITY_EXISTS", "Another machine has that identity.")
    store.delete("market/identity-challenge", challenge["challengeId"])
    machine = {
        "id": call.world.new_id("mach"),
        **body.model_dump(by_alias=True, exclude={"identity_proof"}),
        "identityRef": body.did,
        "status": "draft",
        "createdAt": call.timestamp,
        "updatedAt": call.timestamp,
    }
    store.put("market/machine", machine["id"], machine)
    return {"item": machine}


def update_machine(call: Call) -> Json:
    machine = call.load("machine", call.path["machine"])
    machine.update(status=call.body(MachineChange).status, updatedAt=call.timestamp)
    call.world.store.put("market/machine", machine["id"], machine)
    return {"item": machine}
