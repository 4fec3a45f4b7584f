"""The account's owner: device approval, by a page or by a control, and taking access away."""

from html import escape
from urllib.parse import parse_qsl

from pairwarden_sandbox.services.agent_auth.bank import AGENTS, CAPABILITIES, HOSTS, service
from pairwarden_sandbox.services.service import Call, Reply
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_PAGE = "/device/capabilities"
_CODE_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ23456789"


def open_approval(call: Call, agent: Json) -> Json:
    """Gives the agent a new code; the caller stores the agent."""
    code = "-".join("".join(call.world.random.choices(_CODE_LETTERS, k=4)) for _ in range(2))
    agent |= {"user_code": code, "code_expires": call.world.now() + call.knobs["approval_seconds"]}
    page = call.endpoint(_PAGE, absolute=True)
    return {
        "method": "device_authorization",
        "device_code": call.issue(call.random_text(32)),
        "verification_uri": page,
        "verification_uri_complete": f"{page}?agent_id={agent['id']}&code={code}",
        "user_code": code,
        "expires_in": call.knobs["approval_seconds"],
        "interval": call.knobs["interval"],
    }


def set_status(world: World, agent: Json, status: str) -> None:
    for grant in agent["grants"].values():
        if status == "revoked" or grant["status"] == "pending":
            grant["status"] = "denied" if status == "rejected" else status
    world.store.put(AGENTS, agent["id"], {**agent, "status": status})


@service.route("GET", _PAGE)
def approval_page(call: Call) -> Reply:
    code = escape(call.request.query_params.get("code", ""))
    return Reply(
        '<!doctype html><title>Sandbox bank</title><form method="post">'
        f'<label>Code <input name="code" value="{code}"></label> '
        '<button name="action" value="approve">Approve</button> '
        '<button name="action" value="deny">Deny</button></form>'
    )


@service.route("POST", _PAGE)
def answer_on_page(call: Call) -> Reply:
    form = dict(parse_qsl(call.raw.decode(errors="replace")))
    decide = agent_auth_approve if form.get("action") == "approve" else agent_auth_deny
    try:
        decide(call.world, form.get("code", ""))
    except LookupError:
        return Reply("<p>No agent is waiting with this code. It may have expired.</p>", 404)
    return Reply("<p>Done. You can close this page.</p>")


@service.control
def agent_auth_agents(world: World) -> list[Json]:
    """The registered agents."""
    return world.store.all(AGENTS)


@service.control
def agent_auth_approve(world: World, user_code: str) -> None:
    """Act as the person who approves a waiting agent."""
    agent = _waiting(world, user_code)
    set_status(world, agent, "active")
    host = world.store.get(HOSTS, agent["host_id"]) or {}
    world.store.put(HOSTS, agent["host_id"], {**host, "status": "active", "owned": True})


@service.control
def agent_auth_deny(world: World, user_code: str) -> None:
    """Act as the person who denies a waiting agent."""
    set_status(world, _waiting(world, user_code), "rejected")


@service.control
def agent_auth_revoke(world: World, what: str = "agents") -> None:
    """Revoke all `agents`, or all `hosts`."""
    if what == "agents":
        for agent in agent_auth_agents(world):
            set_status(world, agent, "revoked")
    elif what == "hosts":
        for host in world.store.all(HOSTS):
            world.store.put(HOSTS, host["id"], {**host, "status": "revoked"})
    else:
        raise ValueError("what is 'agents' or 'hosts'")


@service.control
def agent_auth_expire(world: World) -> None:
    """Every agent gets the specification's 403 `agent_expired`. None expires by itself."""
    for agent in agent_auth_agents(world):
        world.store.put(AGENTS, agent["id"], {**agent, "status": "expired"})


@service.control
def agent_auth_grant(world: World, capability: str, constraints: Json | None = None, *, status: str = "active") -> None:
    """Set every agent's grant of a capability."""
    if capability not in CAPABILITIES:
        raise ValueError(f"the capabilities are {', '.join(CAPABILITIES)}")
    for agent in agent_auth_agents(world):
        agent["grants"][capability] = {"status": status, "constraints": constraints}
        world.store.put(AGENTS, agent["id"], agent)


@service.control
def agent_auth_forget(world: World) -> None:
    """The service forgets every agent."""
    for agent in agent_auth_agents(world):
        world.store.delete(AGENTS, agent["id"])


def _waiting(world: World, user_code: str) -> Json:
    for agent in agent_auth_agents(world):
        if agent["status"] == "pending" and agent["user_code"] == user_code and world.now() <= agent["code_expires"]:
            return agent
    raise LookupError("no agent is waiting with this code")
