"""Dialect P, as `agentdoor-fastapi` speaks it. It has no codes, so its `detail` texts are kept exactly."""

import re

from pydantic import Field

from pairwarden_sandbox.services.agentdoor import weather
from pairwarden_sandbox.services.keys import signed_by
from pairwarden_sandbox.services.service import (
    Body,
    Call,
    Knob,
    Refusal,
    Reply,
    Service,
    fingerprint,
    unprocessable,
)
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

service = Service(
    "agentdoor-py",
    token_seconds=Knob(3600, "How long a token lasts."),
    challenge=Knob(None, "A fixed text to have signed."),
)

_AGENTS, _PENDING, _TOKENS = "agentdoor-py/agents", "agentdoor-py/pending", "agentdoor-py/tokens"


class Registration(Body):
    agent_name: str
    public_key: str
    scopes: list[str] = Field(default_factory=list)


class Proof(Body):
    registration_id: str
    challenge: str
    signature: str


class Renewal(Body):
    agent_id: str
    api_key: str
    timestamp: str
    signature: str


@service.route("GET", "/.well-known/agentdoor.json")
def discovery(call: Call) -> Reply:
    return Reply(
        {
            "agentdoor_version": "0.1",
            "service_name": "Sandbox weather (Python)",
            "registration_endpoint": call.endpoint("/register"),
            "verification_endpoint": call.endpoint("/register/verify"),
            "auth_endpoint": call.endpoint("/auth"),
            "scopes": [{"name": name, "description": text} for name, text in weather.SCOPES.items()],
            "token_ttl_seconds": call.knobs["token_seconds"],
        }
    )


@service.route("POST", "/register")
def register(call: Call) -> Reply:
    wanted = call.parse(Registration, unprocessable)
    if unknown := set(wanted.scopes) - weather.SCOPES.keys():
        raise _refuse(400, f"Invalid scopes: {', '.join(sorted(unknown))}")
    registration_id, challenge = (
        f"reg_{call.random_text(22)}",
        call.knobs["challenge"] or call.random_text(43),
    )
    call.world.store.put(_PENDING, registration_id, {**wanted.model_dump(), "challenge": challenge})
    return Reply({"registration_id": registration_id, "challenge": challenge})


@service.route("POST", "/register/verify")
def verify(call: Call) -> Reply:
    proof = call.parse(Proof, unprocessable)
    pending = call.world.store.get(_PENDING, proof.registration_id)
    if pending is None:
        raise _refuse(404, "Registration not found or expired")
    if proof.challenge != pending.pop("challenge"):
        raise _refuse(400, "Challenge mismatch")
    if not signed_by(pending["public_key"], proof.challenge, proof.signature):
        raise _refuse(401, "Invalid signature")
    agent_id, api_key = f"agent_{call.random_text(16)}", call.issue(f"ak_{call.random_text(32)}")
    call.world.store.delete(_PENDING, proof.registration_id)
    call.world.store.put(_AGENTS, agent_id, {**pending, "id": agent_id, "api_key_hash": fingerprint(api_key)})
    return Reply({"agent_id": agent_id, "api_key": api_key})


@service.route("POST", "/auth")
def authenticate(call: Call) -> Reply:
    renewal, now = call.parse(Renewal, unprocessable), call.world.now()
    agent = call.world.store.get(_AGENTS, renewal.agent_id)
    if agent is None:
        raise _refuse(401, "Unknown agent")
    if fingerprint(renewal.api_key) != agent["api_key_hash"]:
        raise _refuse(401, "Invalid API key")
    is_seconds = re.fullmatch("[0-9]{1,20}", renewal.timestamp)
    if not is_seconds or abs(int(renewal.timestamp) - now) > weather.MAX_SKEW_SECONDS:
        raise _refuse(401, "Timestamp outside acceptable range")
    if not signed_by(agent["public_key"], renewal.timestamp, renewal.signature):
        raise _refuse(401, "Invalid signature")
    token, seconds = call.issue(f"agt_{call.random_text(43)}"), call.knobs["token_seconds"]
    call.world.store.put(_TOKENS, fingerprint(token), {"agent_id": agent["id"], "expires": now + seconds})
    return Reply({"token": token, "expires_in": seconds})


@service.route("GET", "/weather")
def read_weather(call: Call) -> Reply:
    return weather.current(call, _admit(call, "weather.read"))


@service.route("POST", "/reports")
def file_report(call: Call) -> Reply:
    return weather.file_report(call, _admit(call, "reports.write"))


@service.control
def agentdoor_py_agents(world: World) -> list[Json]:
    """The agents registered with the Python dialect."""
    return world.store.all(_AGENTS)


@service.control
def agentdoor_py_forget(world: World) -> None:
    """The Python dialect forgets every agent."""
    for agent in agentdoor_py_agents(world):
        world.store.delete(_AGENTS, agent["id"])


def _refuse(status: int, detail: str) -> Refusal:
    return Refusal(status, {"detail": detail})


def _admit(call: Call, scope: str) -> str:
    if not call.bearer:
        raise _refuse(401, "Missing or invalid Authorization header")
    token = call.world.store.get(_TOKENS, fingerprint(call.bearer))
    agent = token and call.world.now() <= token["expires"] and call.world.store.get(_AGENTS, token["agent_id"])
    if not agent:
        raise _refuse(401, "Invalid or expired token")
    if scope not in agent["scopes"]:
        raise _refuse(403, f"Missing required scopes: {scope}")
    return str(agent["id"])
