"""Workflows: graphs that the agent walks by itself, between a start and an end."""

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.services.agentpmt.catalogue import TOOLS
from pairwarden_sandbox.services.agentpmt.envelope import API, Envelope, check_action, fail, service
from pairwarden_sandbox.services.service import Call, Reply, unprocessable
from pairwarden_sandbox.store import Json

_SESSIONS = "agentpmt/workflow-sessions"
_WORKFLOW: Json = {
    "workflow_id": "68b000000000000000000001",
    "name": "Survey a site",
    "description": "Find an address, take its picture, and tell a person",
}
_GRAPH = {
    "nodes": [
        {"id": "find", "type": "tool", "product_id": TOOLS[1].product_id, "action": "geocode"},
        {"id": "picture", "type": "tool", "product_id": TOOLS[4].product_id, "action": "capture"},
        {"id": "tell", "type": "notify_human"},
    ],
    "edges": [{"from": "find", "to": "picture"}, {"from": "picture", "to": "tell"}],
}


class Start(Envelope):
    instance_id: str


class End(Envelope):
    workflow_session_id: str


@service.route("GET", f"{API}/workflows")
def list_workflows(_: Call) -> Reply:
    return Reply({"workflows": [_WORKFLOW]})


@service.route("POST", f"{API}/workflows/active")
def active(call: Call) -> Reply:
    signed = call.parse(Envelope, unprocessable)
    check_action(call, signed, "workflow_active")
    return Reply({"sessions": call.world.store.all(_SESSIONS, group=signed.wallet)})


@service.route("POST", f"{API}/workflows/{{workflow}}/fetch")
def fetch(call: Call) -> Reply:
    _check(call, call.parse(Envelope, unprocessable), "workflow_fetch", None)
    return Reply({"workflow": {**_WORKFLOW, **_GRAPH}})


@service.route("POST", f"{API}/workflows/{{workflow}}/start")
def start(call: Call) -> Reply:
    signed = call.parse(Start, unprocessable)
    fields = {"instance_id": signed.instance_id}
    _check(call, signed, "workflow_start", fields)
    session_id = call.world.random.randbytes(12).hex()
    session = {"workflow_session_id": session_id, "workflow_id": call.params["workflow"], **fields}
    session["started_at"] = iso(call.world.now())
    call.world.store.put(_SESSIONS, f"{signed.wallet}/{session_id}", session, group=signed.wallet)
    return Reply(call.deliver("workflow_start", signed.wallet, fields, session))


@service.route("POST", f"{API}/workflows/{{workflow}}/end")
def end(call: Call) -> Reply:
    signed = call.parse(End, unprocessable)
    fields = {"workflow_session_id": signed.workflow_session_id}
    _check(call, signed, "workflow_end", fields)
    key = f"{signed.wallet}/{signed.workflow_session_id}"
    if call.world.store.get(_SESSIONS, key) is None:
        raise fail(call, 404, "This wallet has no such workflow session")
    call.world.store.delete(_SESSIONS, key)
    return Reply(call.deliver("workflow_end", signed.wallet, fields, {**fields, "status": "ended"}))


def _check(call: Call, signed: Envelope, action: str, payload: Json | None) -> None:
    check_action(call, signed, action, call.params["workflow"], payload)
    if call.params["workflow"] != _WORKFLOW["workflow_id"]:
        raise fail(call, 404, "No such workflow")
