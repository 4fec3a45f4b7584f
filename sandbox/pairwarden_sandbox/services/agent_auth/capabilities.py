"""Listing and running capabilities."""

from typing import Any

from pydantic import Field

from pairwarden_sandbox.services.agent_auth import tokens
from pairwarden_sandbox.services.agent_auth.bank import (
    AGENTS,
    API,
    CAPABILITIES,
    DEFAULT_CAPABILITIES,
    malformed,
    service,
)
from pairwarden_sandbox.services.constraints import OPERATORS, holds
from pairwarden_sandbox.services.service import Body, Call, Refusal, Reply, refuse
from pairwarden_sandbox.store import Json


class Execution(Body):
    capability: str
    arguments: dict[str, Any] = Field(default_factory=dict)


@service.route("GET", f"{API}/capability/list")
def list_capabilities(call: Call) -> Reply:
    granted = _grant_statuses(call)
    listed = [
        {
            "name": name,
            "description": about["description"],
            **granted[name],
            "input_fields": [
                {"name": field, "type": kind["type"]} for field, kind in about["input"]["properties"].items()
            ],
        }
        for name, about in CAPABILITIES.items()
    ]
    return Reply({"capabilities": listed, "has_more": False})


@service.route("GET", f"{API}/capability/describe")
def describe(call: Call) -> Reply:
    name = _existing(call.request.query_params.get("name", ""))
    return Reply({"name": name, **CAPABILITIES[name], **_grant_statuses(call)[name]})


@service.route("POST", f"{API}/capability/execute")
def execute(call: Call) -> Reply:
    _, agent, narrowed_to = tokens.identify(call)
    wanted = call.parse(Execution, malformed)
    if agent is None:
        raise tokens.unauthorized(call, "unauthorized", "Authentication required")
    name = _existing(wanted.capability)
    if name in DEFAULT_CAPABILITIES and name not in agent["grants"]:
        # The package grants a host's default on first use, asked for or not.
        agent["grants"][name] = {"status": "active", "constraints": None}
        call.world.store.put(AGENTS, agent["id"], agent)
    grant = agent["grants"].get(name, {})
    if grant.get("status") == "revoked":
        raise refuse(403, "grant_revoked", f"The grant for {name} is revoked")
    if grant.get("status") != "active" or (isinstance(narrowed_to, list) and name not in narrowed_to):
        raise refuse(403, "capability_not_granted", f"The agent has no active grant for {name}")
    _enforce(grant["constraints"] or {}, wanted.arguments)
    return Reply({"data": call.deliver(name, agent["id"], wanted.arguments, wanted.model_dump())})


def _enforce(constraints: Json, arguments: Json) -> None:
    rules = [
        (field, operator, expected)
        for field, rule in constraints.items()
        for operator, expected in (rule if isinstance(rule, dict) else {"eq": rule}).items()
    ]
    if unknown := [operator for _, operator, _ in rules if operator not in OPERATORS]:
        raise refuse(400, "unknown_constraint_operator", "A constraint cannot be read", operators=unknown)
    violations = [
        {"field": field, "constraint": {operator: expected}}
        | ({"actual": arguments[field]} if field in arguments else {})
        for field, operator, expected in rules
        if not holds(operator, expected, arguments.get(field))
    ]
    if violations:
        raise refuse(403, "constraint_violated", "The arguments break the grant", violations=violations)


def _existing(name: str) -> str:
    if name not in CAPABILITIES:
        raise refuse(404, "capability_not_found", f"No capability is named {name}")
    return name


def _grant_statuses(call: Call) -> dict[str, Json]:
    """A token is optional here, and a bad one counts as none."""
    try:
        host, agent, _ = tokens.identify(call)
    except Refusal:
        host = agent = None
    if not host and not agent:
        return {name: {} for name in CAPABILITIES}
    held = DEFAULT_CAPABILITIES
    if agent:
        held = tuple(name for name, grant in agent["grants"].items() if grant["status"] == "active")
    return {name: {"grant_status": "granted" if name in held else "not_granted"} for name in CAPABILITIES}
