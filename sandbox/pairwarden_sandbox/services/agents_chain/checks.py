"""The library's twelve checks, in its order. The first failure decides."""

import json

from pairwarden_sandbox.services.agents_chain.billing import AGENTS, CAPABILITIES
from pairwarden_sandbox.services.connections import HOST_THUMBPRINT
from pairwarden_sandbox.services.constraints import holds, is_number, is_primitive
from pairwarden_sandbox.services.keys import read_token, token_signed_by
from pairwarden_sandbox.services.service import Call, Refusal, refuse
from pairwarden_sandbox.store import Json

_USED = "agents-chain/used"
_SKEW_SECONDS, _LONGEST_LIFE_SECONDS = 30, 90


def check_token(call: Call, capability: str) -> Json:
    """Checks 1 to 10. Returns the agent."""
    store, now = call.world.store, call.world.now()
    header, claims = read_token(call.bearer)
    if header.get("alg") != "EdDSA" or header.get("typ") not in ("agent+jwt", "host+jwt"):
        raise _invalid("The bearer token must be a JWT with alg EdDSA and typ agent+jwt")
    agent = store.get(AGENTS, claims["sub"]) if isinstance(claims.get("sub"), str) else None
    if agent is None:
        raise refuse(401, "agent_not_found", "sub names no registered agent")
    if claims.get("iss") != agent["thumbprint"]:
        raise _invalid("iss is not the thumbprint of the agent's key")
    if claims.get("aud") != capability:
        raise refuse(403, "capability_denied", "aud is not the capability being called")
    if claims.get("hostThumbprint") != HOST_THUMBPRINT:
        raise _invalid("hostThumbprint does not name the agent's Host")
    if header["typ"] != "agent+jwt" or not token_signed_by(agent["jwk"], call.bearer):
        raise _invalid("The token is not an agent+jwt signed by the agent's key")
    issued, expires = claims.get("iat"), claims.get("exp")
    if not is_number(issued) or not is_number(expires) or not issued <= now + _SKEW_SECONDS:
        raise _invalid("iat and exp must be numbers, with iat at most 30 seconds ahead")
    if not expires >= now - _SKEW_SECONDS:
        raise refuse(401, "token_expired", "The token has expired")
    if expires - _LONGEST_LIFE_SECONDS > issued:
        raise _invalid("The token lives longer than 90 seconds")
    if not claims.get("jti"):
        raise _invalid("jti is missing")
    if not store.add(_USED, f"{agent['id']}/{claims['jti']}", {}):
        raise refuse(401, "token_replayed", "This token has been used before")
    return agent


def active_grant(agent: Json, capability: str, now: float) -> Json | None:
    """Check 11."""
    grant: Json | None = agent["grants"].get(capability)
    if grant and grant["status"] == "active" and now * 1000 <= grant.get("expiresAt", float("inf")):
        return grant
    return None


def violations(grant: Json, arguments: Json) -> list[Json]:
    """Check 12: at most one violation a field."""
    required = CAPABILITIES[grant["capability"]]["inputSchema"]["required"]
    found = []
    for field, rule in grant.get("constraints", {}).items():
        actual = arguments.get(field)
        if field in arguments:
            broken = _first_broken(rule, actual)
        else:
            broken = ("required", True) if field in required else None
        if broken:
            name, expected = broken
            message = f"{field}: {json.dumps(actual)} breaks the constraint {name} {json.dumps(expected)}"
            found.append(
                {
                    "field": field,
                    "constraint": name,
                    "expected": expected,
                    "actual": actual,
                    "message": message,
                }
            )
    return found


def _first_broken(rule: object, value: object) -> tuple[str, object] | None:
    if not isinstance(rule, dict):
        return None if holds("eq", rule, value) else ("exact", rule)
    for name in ("max", "min", "in", "not_in"):
        if name in rule and not (is_primitive(value) and holds(name, rule[name], value)):
            return name, rule[name]
    return None


def _invalid(message: str) -> Refusal:
    return refuse(401, "token_invalid", message)
