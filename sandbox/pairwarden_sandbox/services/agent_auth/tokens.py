"""Who is calling: a host, or one of its agents."""

from typing import NamedTuple

from pairwarden_sandbox.services.agent_auth.bank import AGENTS, HOSTS, issuer, service
from pairwarden_sandbox.services.constraints import is_number
from pairwarden_sandbox.services.keys import read_token, token_signed_by
from pairwarden_sandbox.services.service import Call, Refusal, refuse
from pairwarden_sandbox.store import Json

_USED = "agent-auth/used"
_MAX_AGE_SECONDS = 60


class Caller(NamedTuple):
    host: Json | None = None
    agent: Json | None = None
    narrowed_to: object = None


def unauthorized(call: Call, code: str, message: str) -> Refusal:
    discovery = f"{call.origin}/{service.name}/.well-known/agent-configuration"
    challenge = {"WWW-Authenticate": f'AgentAuth discovery="{discovery}"'}
    return Refusal(401, {"error": code, "message": message}, challenge)


def invalid(call: Call) -> Refusal:
    return unauthorized(call, "invalid_jwt", "The token is invalid or has expired")


def find_host(call: Call, name: object) -> Json | None:
    """By id, or by the `kid` that its key was registered with: never by thumbprint as such."""
    hosts = call.world.store.all(HOSTS) if name else []
    return next((host for host in hosts if name in (host["id"], host["jwk"].get("kid"))), None)


def verify(call: Call, jwk: Json, claims: Json) -> None:
    """Signature, audience and age, with no tolerance for clocks."""
    now = int(call.world.now())
    issued, expires = claims.get("iat"), claims.get("exp", now + 1)
    fresh = is_number(issued) and now - _MAX_AGE_SECONDS <= issued <= now and is_number(expires) and now < expires
    if not (fresh and _meant_for_us(call, claims) and token_signed_by(jwk, call.bearer)):
        raise invalid(call)


def use_once(call: Call, owner: str, claims: Json) -> None:
    if not claims.get("jti"):
        raise invalid(call)
    if not call.world.store.add(_USED, f"{owner}/{claims['jti']}", {}):
        raise unauthorized(call, "jti_replay", "This token has been used before")


def identify(call: Call, *, pending_host: bool = False) -> Caller:
    """Nobody, when the request has nothing that looks like a token."""
    if call.bearer.count(".") != 2:
        return Caller()
    header, claims = read_token(call.bearer)
    if header.get("typ") not in ("host+jwt", "agent+jwt") or not _meant_for_us(call, claims):
        raise invalid(call)
    if header["typ"] == "agent+jwt":
        return Caller(agent=_agent(call, claims), narrowed_to=claims.get("capabilities"))
    host = find_host(call, claims.get("iss"))
    if host is None or not (host["status"] == "active" or (pending_host and host["status"] == "pending")):
        raise unauthorized(call, "agent_not_found", "No active host has this iss")
    verify(call, host["jwk"], claims)
    return Caller(host=host)


def _agent(call: Call, claims: Json) -> Json:
    if not isinstance(claims.get("sub"), str):
        raise invalid(call)
    agent = call.world.store.get(AGENTS, claims["sub"])
    if agent is None:
        raise unauthorized(call, "agent_not_found", "No agent has this sub")
    if claims.get("iss", agent["host_id"]) != agent["host_id"]:
        raise invalid(call)
    if agent["status"] != "active":
        raise refuse(403, f"agent_{agent['status']}", f"The agent is {agent['status']}")
    verify(call, agent["jwk"], claims)
    use_once(call, agent["id"], claims)
    return agent


def _meant_for_us(call: Call, claims: Json) -> bool:
    ours, audience = (call.origin, issuer(call), f"{issuer(call)}/capability/execute"), claims.get("aud")
    return any(name in ours for name in (audience if isinstance(audience, list) else [audience]))
