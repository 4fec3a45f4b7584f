"""What the service's human does, out of the agent's sight: enrol it, grant, and answer access requests."""

from pairwarden_sandbox.services.agents_chain.billing import AGENTS, CAPABILITIES, DEFAULT_GRANTS, service
from pairwarden_sandbox.services.connections import HOST_THUMBPRINT
from pairwarden_sandbox.services.keys import is_public_jwk, thumbprint
from pairwarden_sandbox.services.service import Call, Reply, refuse
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_REQUESTS = "agents-chain/requests"
_MOST_PENDING = 10


@service.route("POST", "/operator/agents")
def enrol_over_http(call: Call) -> Reply:
    try:
        return Reply(agents_chain_enrol(call.world, call.json))
    except ValueError as error:
        raise refuse(400, "invalid_request", str(error)) from None


@service.control
def agents_chain_enrol(world: World, jwk: Json, agent_id: str | None = None) -> Json:
    """Enrol a public key. Doing it again changes nothing, so it cannot bring back a grant that was taken away."""
    if not is_public_jwk(jwk):
        raise ValueError("Send the agent's public Ed25519 JWK: kty, crv and x, without d.")
    agent_id = agent_id or thumbprint(jwk)
    grants = {grant["capability"]: grant for grant in DEFAULT_GRANTS}
    world.store.add(AGENTS, agent_id, {"id": agent_id, "jwk": jwk, "thumbprint": thumbprint(jwk), "grants": grants})
    return {"agent_id": agent_id, "host_thumbprint": HOST_THUMBPRINT}


@service.control
def agents_chain_grant(
    world: World,
    capability: str,
    constraints: Json | None = None,
    *,
    status: str = "active",
    seconds: float | None = None,
    agent_id: str | None = None,
) -> None:
    """Replace the grant of one agent, or of all."""
    if capability not in CAPABILITIES:
        raise ValueError(f"the capabilities are {', '.join(CAPABILITIES)}")
    grant: Json = {"capability": capability, "status": status}
    if constraints:
        grant["constraints"] = constraints
    if seconds is not None:
        grant["expiresAt"] = int((world.now() + seconds) * 1000)
    for agent in world.store.all(AGENTS):
        if agent_id in (None, agent["id"]):
            agent["grants"][capability] = grant
            world.store.put(AGENTS, agent["id"], agent)


@service.control
def agents_chain_forget(world: World) -> None:
    """The service forgets every agent."""
    for agent in world.store.all(AGENTS):
        world.store.delete(AGENTS, agent["id"])


@service.control
def agents_chain_requests(world: World) -> list[Json]:
    """The access requests that wait for an answer, oldest first."""
    return [request for request in world.store.all(_REQUESTS) if _status(world, request) == "pending"]


@service.control
def agents_chain_approve(world: World, request_id: str, scope: str = "call") -> None:
    """`call` lets this one call through; `capability` also grants it from now on, without constraints."""
    if scope not in ("call", "capability"):
        raise ValueError("scope is 'call' or 'capability'")
    request = _answer(world, request_id, "approved")
    if scope == "capability":
        agents_chain_grant(world, request["capability"], agent_id=request["agent_id"])


@service.control
def agents_chain_deny(world: World, request_id: str) -> None:
    """Deny a waiting access request."""
    _answer(world, request_id, "denied")


def ask(call: Call, agent_id: str, capability: str, arguments: Json) -> str:
    world = call.world
    waiting = [request for request in agents_chain_requests(world) if request["agent_id"] == agent_id]
    if len(waiting) >= _MOST_PENDING:
        _answer(world, waiting[0]["id"], "expired")
    request_id, expires = world.new_id("areq"), world.now() + call.knobs["request_seconds"]
    about = {"agent_id": agent_id, "capability": capability, "args": arguments}
    world.store.put(_REQUESTS, request_id, {"id": request_id, **about, "status": "pending", "expires": expires})
    return request_id


def collect_answer(world: World, request_id: str) -> str:
    """`pending`, or else, this one time, `approved`, `denied` or `expired`."""
    status = _status(world, world.store.get(_REQUESTS, request_id))
    if status != "pending":
        world.store.delete(_REQUESTS, request_id)
    return status


def _status(world: World, request: Json | None) -> str:
    if request is None or (request["status"] == "pending" and world.now() >= request["expires"]):
        return "expired"
    return str(request["status"])


def _answer(world: World, request_id: str, status: str) -> Json:
    request = world.store.get(_REQUESTS, request_id)
    if request is None or _status(world, request) != "pending":
        raise LookupError(f"no access request {request_id} is waiting")
    world.store.put(_REQUESTS, request_id, {**request, "status": status})
    return request
