"""Pairing tokens: issuing one, and the checks that every market write makes on it."""

import hashlib
import json

import jwt
from jwt.types import Options

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.machines import active_machine
from pairwarden_sandbox.store import Json

_ISSUER, _AUDIENCE = "peaqos-machine-market", "machine-agent"
# PyJWT would judge these by the wall clock.
_TIMES_CHECKED_HERE: Options = {"verify_exp": False, "verify_nbf": False, "verify_iat": False}


class AgentBody(Body):
    machine_id: str
    agent_pairing_id: str


def _policy_hash(pairing: Json) -> str:
    return hashlib.sha256(json.dumps(pairing["delegationPolicy"], sort_keys=True).encode()).hexdigest()


def start_session(call: Call, pairing: Json, machine: Json) -> str:
    """Note a new session on the pairing and return its token, which is kept nowhere."""
    issued = int(call.now)
    expires = issued + call.knobs.token_lifetime
    token_id, session_id = call.world.new_id("tok"), call.world.new_id("sess")
    claims = {
        "iss": _ISSUER,
        "aud": _AUDIENCE,
        "typ": "agent-pairing-session",
        "ver": 1,
        "jti": token_id,
        "sid": session_id,
        "pairingId": pairing["id"],
        "machineId": machine["id"],
        "machineIdentityRef": machine["identityRef"],
        **{name: pairing[name] for name in ("agentAddress", "agentDid", "agentProvider", "agentRole")},
        "delegationPolicyHash": _policy_hash(pairing),
        "delegationPolicy": pairing["delegationPolicy"],
        "iat": issued,
        "nbf": issued,
        "exp": expires,
    }
    token = jwt.encode(claims, call.world.secret("market"), "HS256")
    call.world.echo.remember(token)
    pairing.update(
        hasAuthToken=True,
        tokenLastFour=token[-4:],
        sessionId=session_id,
        sessionTokenId=token_id,
        sessionIssuedAt=iso(issued),
        sessionExpiresAt=iso(expires),
    )
    return token


def authenticate(call: Call) -> Json:
    """The active pairing that the call's token speaks for."""
    claims = _claims(call)
    pairing = call.load("pairing", claims["pairingId"])
    if pairing["status"] == "revoked":
        raise Refusal(call.knobs.revoked_code, "The pairing has been revoked.")
    if pairing["status"] != "active":
        raise Refusal("AGENT_PAIRING_INACTIVE", f"The pairing is {pairing['status']}.")
    if call.knobs.rotation_kills_token and claims["jti"] != pairing["sessionTokenId"]:
        raise Refusal("AGENT_AUTH_INVALID", "A newer session has replaced this token.")
    if claims["delegationPolicyHash"] != _policy_hash(pairing):
        raise Refusal(call.knobs.policy_change_code, "The token was issued under another policy.")
    active_machine(call, pairing["machineId"])
    return pairing


def authenticate_for(call: Call, body: AgentBody) -> Json:
    """The same, for a request that also names the machine and the pairing."""
    if call.token is None:
        pairings = call.world.store.all("market/pairing", group=body.machine_id)
        if all(pairing["status"] != "active" for pairing in pairings):
            raise Refusal("AGENT_PAIRING_REQUIRED", "The machine has no active agent pairing.")
    pairing = authenticate(call)
    if (pairing["machineId"], pairing["id"]) != (body.machine_id, body.agent_pairing_id):
        raise Refusal("AGENT_AUTH_INVALID", "The token is for another machine or pairing.")
    return pairing


def _claims(call: Call) -> Json:
    if call.token is None:
        raise Refusal("AGENT_AUTH_REQUIRED", "The x-agent-pairing-token header is required.")
    if call.knobs.refuse_tokens:
        raise Refusal(call.knobs.refuse_tokens, "The token is not accepted.")
    key = call.world.secret("market")
    try:
        claims = jwt.decode(call.token, key, ["HS256"], _TIMES_CHECKED_HERE, audience=_AUDIENCE, issuer=_ISSUER)
    except jwt.InvalidTokenError:
        raise Refusal("AGENT_AUTH_INVALID", "The token is not valid.") from None
    if call.now >= claims["exp"] or call.world.store.get("market/expired-token", claims["jti"]):
        raise Refusal("AGENT_AUTH_EXPIRED", "The token has expired.")
    if call.now < claims["nbf"]:
        raise Refusal("AGENT_AUTH_INVALID", "The token is not valid yet.")
    return claims
