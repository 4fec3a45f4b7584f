"""What an agent can call."""

from typing import Any

from pydantic import Field, ValidationError

from pairwarden_sandbox.services.agents_chain.billing import CAPABILITIES, service
from pairwarden_sandbox.services.agents_chain.checks import active_grant, check_token, violations
from pairwarden_sandbox.services.agents_chain.operator import ask, collect_answer
from pairwarden_sandbox.services.service import Body, Call, Refusal, Reply, Step, refuse
from pairwarden_sandbox.store import Json

_ENDPOINTS = {
    "capabilities": "/capability/list",
    "execute": "/capability/execute",
    "status": "/agent/status",
    # The library advertises these too, and nothing serves them.
    "register": "/agent/register",
    "describe_capability": "/capability/describe",
    "reactivate": "/agent/reactivate",
    "revoke": "/agent/revoke",
    "rotate_key": "/agent/rotate-key",
    "request_capability": "/agent/request-capability",
    "introspect": "/agent/introspect",
}


class Execution(Body):
    capability: str
    args: dict[str, Any] = Field(default_factory=dict)


@service.route("GET", "/.well-known/agent-configuration")
def discovery(call: Call) -> Reply:
    document: Json = {
        "version": "1.0-draft",
        "provider_name": "billing-service",
        "issuer": f"{call.origin}/{service.name}",
        "algorithms": ["Ed25519"],
        "default_capabilities": list(CAPABILITIES),
    }
    if call.knobs["list_endpoints"]:
        document["modes"] = ["delegated", "autonomous"]
        document["approval_methods"] = ["device_authorization"]
        document["endpoints"] = {name: call.endpoint(path) for name, path in _ENDPOINTS.items()}
    return Reply(document)


@service.route("GET", "/capability/list")
def list_capabilities(call: Call) -> Reply:
    _require_our_convention(call)
    listed = [
        {"name": name, "description": about["description"], "inputSchema": about["inputSchema"]}
        for name, about in CAPABILITIES.items()
    ]
    return Reply({"capabilities": listed})


@service.route("GET", "/agent/status")
def status(call: Call) -> Reply:
    _require_our_convention(call)
    agent = check_token(call, "status")
    return Reply({"agent_id": agent["id"], "status": "active", "grants": list(agent["grants"].values())})


@service.route("POST", "/capability/execute")
def execute(call: Call) -> Reply | Step:
    wanted = call.parse(Execution, _malformed)
    agent = check_token(call, wanted.capability)
    aware, can_ask = call.knobs["constraint_aware"], call.knobs["access_requests"]
    asks_by_name = aware and can_ask and wanted.capability == "request_permission"
    if asks_by_name:
        try:
            wanted = Execution.model_validate(wanted.args)
        except ValidationError as error:
            raise _malformed(error) from None
    grant = active_grant(agent, wanted.capability, call.world.now())
    broken = violations(grant, wanted.args) if grant else []
    if grant and not broken:
        return _run(call, agent, wanted, "not_required")
    if can_ask and wanted.capability in CAPABILITIES and (asks_by_name or not aware):
        return _suspend(call, agent, wanted)

    texts = [violation["message"] for violation in broken]
    reason = "; ".join(texts) or f"No active grant for {wanted.capability}"
    if aware:
        constraints = grant["constraints"] if grant else {}
        return _envelope(wanted, "constraint_violated", reason, violations=broken, activeConstraints=constraints)
    if broken:
        raise refuse(403, "constraint_violated", reason, violations=texts, structuredViolations=broken)
    raise refuse(403, "capability_denied", reason)


def _suspend(call: Call, agent: Json, wanted: Execution) -> Step:
    """The token was checked on arrival; it may expire while the operator thinks."""
    request_id = ask(call, agent["id"], wanted.capability, wanted.args)

    def resume() -> Reply | Step:
        answer = collect_answer(call.world, request_id)
        if answer == "pending":
            return resume
        if answer == "approved":
            return _run(call, agent, wanted, answer)
        reason = f"Access request {answer}"
        if call.knobs["constraint_aware"]:
            return _envelope(wanted, answer, reason)
        if call.knobs["plain_access_errors"]:
            raise Refusal(500, {"ok": False, "error": reason})
        raise refuse(403, f"access_request_{answer}", reason)

    return resume


def _run(call: Call, agent: Json, wanted: Execution, permission: str) -> Reply:
    result = {**wanted.args, **CAPABILITIES[wanted.capability]["result"]}
    result = call.deliver(wanted.capability, agent["id"], wanted.args, result)
    if call.knobs["constraint_aware"]:
        return _envelope(wanted, permission, "The call succeeded", result=result)
    return Reply(result)


def _envelope(wanted: Execution, permission: str, guidance: str, **more: object) -> Reply:
    about = {"permission": permission, "guidance": guidance, "capability": wanted.capability}
    return Reply({"success": "result" in more, **about, **more})


def _require_our_convention(call: Call) -> None:
    if not call.knobs["serve_grants"]:
        raise refuse(404, "not_found", "This endpoint is advertised but not served")


def _malformed(_: ValidationError) -> Refusal:
    return refuse(400, "invalid_request", "The body must be {capability: text, args: object}")
