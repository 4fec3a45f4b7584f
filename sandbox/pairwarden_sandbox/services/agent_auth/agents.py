"""Discovery, and an agent's life: register, poll, revoke."""

from typing import Any, Literal

from pydantic import Field

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.services.agent_auth import tokens
from pairwarden_sandbox.services.agent_auth.bank import (
    AGENTS,
    API,
    CAPABILITIES,
    DEFAULT_CAPABILITIES,
    HOSTS,
    issuer,
    malformed,
    service,
)
from pairwarden_sandbox.services.agent_auth.human import open_approval, set_status
from pairwarden_sandbox.services.keys import is_public_jwk, read_token
from pairwarden_sandbox.services.service import Body, Call, Reply, refuse
from pairwarden_sandbox.store import Json

_ENDPOINTS = {
    "register": "/agent/register",
    "capabilities": "/capability/list",
    "describe_capability": "/capability/describe",
    "execute": "/capability/execute",
    "status": "/agent/status",
    "revoke": "/agent/revoke",
}


class Constrained(Body):
    name: str
    constraints: dict[str, str | int | float | bool | dict[str, Any]] | None = None


class Registration(Body):
    name: str = Field(min_length=1)
    mode: Literal["delegated", "autonomous"] = "delegated"
    capabilities: list[str | Constrained] = Field(default_factory=list)


class Revocation(Body):
    agent_id: str | None = None


@service.route("GET", "/.well-known/agent-configuration")
def discovery(call: Call) -> Reply:
    endpoints = {name: call.endpoint(API + path, absolute=True) for name, path in _ENDPOINTS.items()}
    return Reply(
        {
            "version": "1.0-draft",
            "provider_name": "Sandbox bank",
            "description": "Accounts with play money",
            "issuer": issuer(call),
            "default_location": endpoints["execute"],
            "algorithms": ["Ed25519"],
            "modes": call.knobs["modes"],
            "approval_methods": ["device_authorization"],
            "endpoints": endpoints,
        }
    )


@service.route("POST", f"{API}/agent/register")
def register(call: Call) -> Reply:
    store, wanted = call.world.store, call.parse(Registration, malformed)
    header, claims = read_token(call.bearer)
    if header.get("typ") != "host+jwt":
        raise tokens.invalid(call)
    host = _host(call, claims)
    if wanted.mode not in call.knobs["modes"] or (wanted.mode == "autonomous" and host["owned"]):
        raise refuse(400, "unsupported_mode", f"This host cannot register an agent as {wanted.mode}")
    if wanted.mode == "autonomous":
        host["status"] = "active"
    store.put(HOSTS, host["id"], host)
    jwk = claims.get("agent_public_key")
    if not is_public_jwk(jwk):
        raise refuse(400, "invalid_public_key", "agent_public_key must be a public Ed25519 JWK")

    grants = _grants(wanted, host)
    agent = next((old for old in store.all(AGENTS) if (old["host_id"], old["jwk"]) == (host["id"], jwk)), None)
    if agent and agent["status"] != "pending":
        raise refuse(409, "agent_exists", "This host already has an agent with this key")
    agent = agent or {
        "id": call.random_text(32),
        "host_id": host["id"],
        "jwk": jwk,
        "name": wanted.name,
        "mode": wanted.mode,
        "status": "pending" if any(grant["status"] == "pending" for grant in grants.values()) else "active",
        "grants": grants,
        "created_at": iso(call.world.now()),
    }
    approval = {"approval": open_approval(call, agent)} if agent["status"] == "pending" else {}
    store.put(AGENTS, agent["id"], agent)
    return Reply({**_described(agent), **approval})


@service.route("GET", f"{API}/agent/status")
def status(call: Call) -> Reply:
    caller = tokens.identify(call, pending_host=True)
    agent = caller.agent or _agent_of(call, caller, call.request.query_params.get("agent_id"))
    return Reply({**_described(agent), "created_at": agent["created_at"]})


@service.route("POST", f"{API}/agent/revoke")
def revoke(call: Call) -> Reply:
    caller = tokens.identify(call)
    agent = _agent_of(call, caller, call.parse(Revocation, malformed).agent_id)
    # The package wipes the key, so that it can register again as a new agent.
    set_status(call.world, {**agent, "jwk": None}, "revoked")
    return Reply({"agent_id": agent["id"], "status": "revoked"})


def _host(call: Call, claims: Json) -> Json:
    known = tokens.find_host(call, claims.get("iss"))
    if known and known["status"] == "revoked":
        raise refuse(403, "host_revoked", "The host is revoked")
    if not known and not call.knobs["dynamic_hosts"]:
        raise refuse(403, "dynamic_host_registration_disabled", "Only known hosts may register agents")
    jwk: Any = known["jwk"] if known else claims.get("host_public_key")
    if not is_public_jwk(jwk):
        raise tokens.invalid(call)
    tokens.verify(call, jwk, claims)
    host = known or next((host for host in call.world.store.all(HOSTS) if host["jwk"] == jwk), None)
    # The package files the token under whichever name it found the host by.
    tokens.use_once(call, known["id"] if known else str(claims.get("iss")), claims)
    return host or {"id": call.random_text(32), "jwk": jwk, "status": "pending", "owned": False}


def _grants(wanted: Registration, host: Json) -> dict[str, Json]:
    """An autonomous agent has nobody to ask, so whatever is beyond the defaults is dropped in silence."""
    items = [Constrained(name=item) if isinstance(item, str) else item for item in wanted.capabilities]
    asked = {item.name: item.constraints for item in items} or dict.fromkeys(DEFAULT_CAPABILITIES)
    if wanted.mode == "autonomous":
        asked = {name: constraints for name, constraints in asked.items() if name in DEFAULT_CAPABILITIES}
    if unknown := [name for name in asked if name not in CAPABILITIES]:
        raise refuse(400, "invalid_capabilities", "Unknown capabilities", invalid_capabilities=unknown)
    trusted = wanted.mode == "autonomous" or host["owned"]
    return {
        name: {
            "status": "active" if trusted and name in DEFAULT_CAPABILITIES else "pending",
            "constraints": rules,
        }
        for name, rules in asked.items()
    }


def _agent_of(call: Call, caller: tokens.Caller, agent_id: str | None) -> Json:
    if not caller.host and not caller.agent:
        raise refuse(401, "unauthorized", "Authentication required")
    agent = call.world.store.get(AGENTS, agent_id) if agent_id else caller.agent
    if agent is None and not agent_id:
        raise refuse(400, "invalid_request", "A host must give agent_id")
    if agent is None:
        raise refuse(404, "agent_not_found", "No agent has this id")
    if agent != caller.agent and not (caller.host and caller.host["id"] == agent["host_id"]):
        raise refuse(403, "unauthorized", "This agent is not the caller's")
    return agent


def _described(agent: Json) -> Json:
    grants = []
    for name, grant in agent["grants"].items():
        shown = {"capability": name, "status": grant["status"]}
        if grant["status"] == "active":
            shown |= CAPABILITIES[name] | ({"constraints": grant["constraints"]} if grant["constraints"] else {})
        grants.append(shown)
    about = {name: agent[name] for name in ("host_id", "name", "mode", "status")}
    return {"agent_id": agent["id"], **about, "agent_capability_grants": grants}
