"""Asks the owner for an approval through the host's own prompt, in either protocol era.

Only for stdio, where the client is the owner's host. Over HTTP the client may be the agent itself.
"""

import json
from typing import TYPE_CHECKING, Any

import anyio
from mcp import MCPError, types
from mcp.server.context import ServerRequestContext
from mcp_types.version import MODERN_PROTOCOL_VERSIONS

from pairwarden.text import visible

if TYPE_CHECKING:
    from pairwarden.agent import Agent

ANSWER_SECONDS = 35.0
MAX_SHOWN_CHARS = 2000  # nobody can judge more in a prompt; the console and the terminal show all of it

_FORM = {
    "type": "object",
    "properties": {"approve": {"type": "boolean", "title": "Approve", "default": False}},
    "required": ["approve"],
}


async def ask_owner(
    request: ServerRequestContext[Any], params: types.CallToolRequestParams, agent: "Agent", approval_id: str
) -> bool | types.InputRequiredResult:
    """True once the owner has decided, either way. A modern client is handed the question, and calls again."""
    from pairwarden.budget import approvals

    store = agent.context.store
    if not (agent.context.settings.approvals.elicitation and _shows_forms(request)):
        return False
    approval = await store.read(lambda tx: approvals.get(tx, approval_id))
    what = visible(json.dumps(approval.request["what"], ensure_ascii=False))
    if len(what) > MAX_SHOWN_CHARS:
        return False
    message = f"Pairwarden needs your approval. {approval.request['reason']}\n\nThe agent asks for: {what}"
    answer: object = None
    if request.protocol_version in MODERN_PROTOCOL_VERSIONS:
        # The answer is filed under the approval's id, so it cannot count for any other request.
        if (answer := (params.input_responses or {}).get(approval_id)) is None:
            form = types.ElicitRequestFormParams(message=message, requested_schema=_FORM)
            return types.InputRequiredResult(input_requests={approval_id: types.ElicitRequest(params=form)})
    elif request.session.can_send_request:
        with anyio.move_on_after(min(ANSWER_SECONDS, anyio.current_effective_deadline() - anyio.current_time() - 6)):
            try:
                answer = await request.session.elicit_form(message, _FORM, request.request_id)
            except MCPError:
                return False
    if not isinstance(answer, types.ElicitResult) or answer.action == "cancel":
        return False
    approve = answer.action == "accept" and (answer.content or {}).get("approve") is True
    await store.write(lambda tx: approvals.decide(tx, approval_id, approve=approve, by="host prompt"))
    return True


def _shows_forms(request: ServerRequestContext[Any]) -> bool:
    capabilities = request.session.client_capabilities
    elicitation = capabilities.elicitation if capabilities else None
    return elicitation is not None and (elicitation.form is not None or elicitation.url is None)
