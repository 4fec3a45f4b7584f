"""Dialect N, as `@agentdoor/express` speaks it."""

from datetime import UTC, datetime
from typing import Any

import jwt
from pydantic import Field, ValidationError

from pairwarden_sandbox.chain import NETWORK_V1, to_units
from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.services.agentdoor import weather
from pairwarden_sandbox.services.keys import signed_by
from pairwarden_sandbox.services.paywall import PAYEE, PAYWALL_KNOBS, sell
from pairwarden_sandbox.services.service import (
    Body,
    BodyT,
    Call,
    Knob,
    Refusal,
    Reply,
    Service,
    fingerprint,
    refuse,
)
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

service = Service(
    "agentdoor",
    token_seconds=Knob(3600, "How long a token lasts."),
    challenge_seconds=Knob(300, "How long a challenge lasts."),
    forecast_price=Knob("0.05", "The price of `GET /forecast`."),
    **PAYWALL_KNOBS,
)

_AGENTS, _CHALLENGES, _OWNERS = "agentdoor/agents", "agentdoor/challenges", "agentdoor/owners"
_MAX_BODY_BYTES = 16 * 1024


class Registration(Body):
    public_key: str = Field(min_length=1)
    scopes_requested: list[str] = Field(min_length=1)
    x402_wallet: str | None = None
    metadata: dict[str, Any] | None = None


class Proof(Body):
    agent_id: str = Field(min_length=1)
    signature: str = Field(min_length=1)


class Renewal(Proof):
    timestamp: str


@service.route("GET", "/.well-known/agentdoor.json")
def discovery(call: Call) -> Reply:
    document = {
        "agentdoor_version": "1.0",
        "service_name": "Sandbox weather",
        "service_description": "Weather now for free, and a forecast for play money",
        "registration_endpoint": call.endpoint("/register"),
        "auth_endpoint": call.endpoint("/auth"),
        "scopes_available": [{"id": name, "description": text} for name, text in weather.SCOPES.items()],
        "auth_methods": ["ed25519-challenge", "x402-wallet", "jwt"],
        "rate_limits": {"registration": "10/1h", "default": "1000/1h"},
        "companion_protocols": {"x402_bazaar": False},
        "payment": {
            "protocol": "x402",
            "version": "2.0",
            "networks": [NETWORK_V1],
            "currency": ["USDC"],
            "deferred": False,
        },
    }
    return Reply(document, headers={"Cache-Control": "public, max-age=3600", "X-AgentDoor-Version": "1.0"})


@service.route("POST", "/register")
def register(call: Call) -> Reply:
    wanted = _parse(call, Registration)
    if unknown := [scope for scope in wanted.scopes_requested if scope not in weather.SCOPES]:
        message = f"Unknown scopes: {', '.join(unknown)}"
        raise refuse(400, "invalid_scopes", message, available_scopes=list(weather.SCOPES))
    if agent := _owner(call.world, "key", wanted.public_key):
        raise refuse(409, "already_registered", "This key is already registered", agent_id=agent["id"])
    agent_id, nonce, now = f"ag_{call.random_text(21)}", call.random_text(32), call.world.now()
    message = f"agentdoor:register:{agent_id}:{int(now)}:{nonce}"
    expires = now + call.knobs["challenge_seconds"]
    call.world.store.put(_CHALLENGES, agent_id, {**wanted.model_dump(), "message": message, "expires": expires})
    challenge = {"nonce": nonce, "message": message, "expires_at": iso(expires)}
    return Reply({"agent_id": agent_id, "challenge": challenge}, 201)


@service.route("POST", "/register/verify")
def verify(call: Call) -> Reply:
    world, proof = call.world, _parse(call, Proof)
    pending = world.store.get(_CHALLENGES, proof.agent_id)
    if pending is None:
        raise refuse(404, "not_found", "No registration is pending for this agent_id")
    if world.now() > pending["expires"]:
        world.store.delete(_CHALLENGES, proof.agent_id)
        raise refuse(410, "challenge_expired", "The challenge has expired; register again")
    if not signed_by(pending["public_key"], pending["message"], proof.signature):
        raise refuse(400, "invalid_signature", "The signature does not match the challenge")
    api_key = call.issue(f"agk_test_{call.random_text(32)}")
    owned = {"key": pending["public_key"], "wallet": pending["x402_wallet"], "api": fingerprint(api_key)}
    if any(value and _owner(world, kind, value) for kind, value in owned.items()):
        raise refuse(409, "DUPLICATE_AGENT", "Another agent has this key or wallet")

    agent = {
        "id": proof.agent_id,
        "status": "active",
        "public_key": pending["public_key"],
        "scopes": pending["scopes_requested"],
        "x402_wallet": pending["x402_wallet"],
        "metadata": pending["metadata"] or {},
    }
    world.store.put(_AGENTS, proof.agent_id, agent)
    world.store.delete(_CHALLENGES, proof.agent_id)
    for kind, value in owned.items():
        world.store.put(_OWNERS, f"{kind}/{value}", {"id": proof.agent_id})
    token, expires_at = _token(call, agent)
    return Reply(
        {
            "agent_id": proof.agent_id,
            "api_key": api_key,
            "scopes_granted": agent["scopes"],
            "token": token,
            "token_expires_at": expires_at,
            "rate_limit": {"requests": 1000, "window": "1h"},
            "x402": {"payment_address": PAYEE, "network": NETWORK_V1, "currency": "USDC"},
        }
    )


@service.route("POST", "/auth")
def authenticate(call: Call) -> Reply:
    renewal = _parse(call, Renewal)
    if abs(_seconds(renewal.timestamp) - call.world.now()) > weather.MAX_SKEW_SECONDS:
        raise refuse(400, "timestamp_invalid", "The timestamp is over 300 seconds from the server's time")
    agent = call.world.store.get(_AGENTS, renewal.agent_id)
    if agent is None:
        raise refuse(404, "agent_not_found", "No agent has this agent_id")
    if agent["status"] != "active":
        raise refuse(403, "agent_inactive", f"The agent is {agent['status']}")
    if not signed_by(agent["public_key"], f"agentdoor:auth:{agent['id']}:{renewal.timestamp}", renewal.signature):
        raise refuse(401, "invalid_signature", "The signature does not match the agent's key")
    token, expires_at = _token(call, agent)
    return Reply({"token": token, "expires_at": expires_at})


@service.route("GET", "/weather")
def read_weather(call: Call) -> Reply:
    return weather.current(call, _admit(call, "weather.read"))


@service.route("POST", "/reports")
def file_report(call: Call) -> Reply:
    return weather.file_report(call, _admit(call, "reports.write"))


@service.route("GET", "/forecast")
def buy_forecast(call: Call) -> Reply:
    agent_id, query = _admit(call, "weather.read"), dict(call.request.query_params)
    forecast = {"city": query.get("city", "Berlin"), "highs_c": [18, 20, 17]}
    units = to_units(call.knobs["forecast_price"])
    return sell(call, units, lambda _: call.deliver("GET /forecast", agent_id, query, forecast))


@service.control
def agentdoor_agents(world: World) -> list[Json]:
    """The agents registered with the Node dialect."""
    return world.store.all(_AGENTS)


@service.control
def agentdoor_suspend(world: World, suspended: bool = True) -> None:
    """Suspend every agent of the Node dialect, or let them back in."""
    for agent in agentdoor_agents(world):
        world.store.put(_AGENTS, agent["id"], {**agent, "status": "suspended" if suspended else "active"})


@service.control
def agentdoor_forget(world: World) -> None:
    """The Node dialect forgets every agent."""
    for agent in agentdoor_agents(world):
        world.store.delete(_AGENTS, agent["id"])


def _parse(call: Call, model: type[BodyT]) -> BodyT:
    if len(call.raw) > _MAX_BODY_BYTES:
        raise Refusal(413, "<pre>Payload Too Large</pre>")
    if not isinstance(call.json, dict | list):
        raise Refusal(400, "<pre>Bad Request</pre>")

    def malformed(error: ValidationError) -> Refusal:
        field = next(iter(error.errors()[0]["loc"]), "The body")
        return refuse(400, "invalid_request", f"{field} is missing or malformed")

    return call.parse(model, malformed)


def _seconds(timestamp: str) -> float:
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        moment = None
    # Python reads some runs of digits as dates, and Unix seconds must never pass.
    if moment is None or timestamp.isdigit():
        raise refuse(400, "invalid_request", "timestamp must be an ISO 8601 date")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _owner(world: World, kind: str, value: str) -> Json | None:
    entry = world.store.get(_OWNERS, f"{kind}/{value}")
    return world.store.get(_AGENTS, entry["id"]) if entry else None


def _token(call: Call, agent: Json) -> tuple[str, str]:
    now = int(call.world.now())
    expires = now + call.knobs["token_seconds"]
    about = {name: agent[name] for name in ("scopes", "public_key", "metadata")}
    claims = {"sub": agent["id"], "agent_id": agent["id"], **about, "reputation": 50, "iss": "agentdoor"}
    token = jwt.encode({**claims, "iat": now, "exp": expires}, call.world.secret("agentdoor"), "HS256")
    return call.issue(token), iso(expires)


def _caller(call: Call) -> Json | None:
    """Suspension stops an API key at once, but a token only when it expires."""
    if call.bearer.startswith("agk_"):
        agent = _owner(call.world, "api", fingerprint(call.bearer))
        return agent if agent and agent["status"] == "active" else None
    try:
        secret = call.world.secret("agentdoor")
        claims = jwt.decode(call.bearer, secret, ["HS256"], options={"verify_exp": False, "verify_iat": False})
    except jwt.PyJWTError:
        return None
    return call.world.store.get(_AGENTS, claims["sub"]) if call.world.now() < claims["exp"] else None


def _admit(call: Call, scope: str) -> str:
    agent = _caller(call)
    if agent is None:
        raise refuse(401, "unauthorized", "Not an agent")
    if scope not in agent["scopes"]:
        raise refuse(403, "forbidden", f"Needs {scope}")
    return str(agent["id"])
