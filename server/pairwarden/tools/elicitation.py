"""Asks the owner for an approval through the host's own prompt, in either protocol era.

Only for stdio, where the client is the owner's host. Over HTTP the client may be the agent itself.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import anyio
from mcp import MCPError, types
from mcp.server.context import ServerRequestContext
from mcp_types.version import MODERN_PROTOCOL_VERSIONS
from pydantic import ValidationError

from pairwarden.redaction import scrub
from pairwarden.text import visible

if TYPE_CHECKING:
    from pairwarden.agent import Agent
    from pairwarden.budget.approvals import Approval
    from pairwarden.store.transaction import Transaction

ANSWER_SECONDS = 35.0
ACT_SECONDS = 6.0  # of the call's time, kept for acting on the answer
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

    context = agent.context
    if not (context.settings.approvals.elicitation and _shows_forms(request)):
        return False
    message = _question(await context.store.read(lambda tx: approvals.get(tx, approval_id)))
    if len(message) > MAX_SHOWN_CHARS:
        return False
    answer: object
    if request.protocol_version not in MODERN_PROTOCOL_VERSIONS:
        answer = await _wait_for_answer(request, message)
    # The answer is filed under the approval's id, so it cannot count for any other request.
    elif (answer := (params.input_responses or {}).get(approval_id)) is None:
        form = types.ElicitRequestFormParams(message=message, requested_schema=_FORM)
        return types.InputRequiredResult(input_requests={approval_id: types.ElicitRequest(params=form)})

    def take_answer(tx: "Transaction") -> bool:
        approval = approvals.get(tx, approval_id)
        if approval.state != "waiting" or not approval.is_open(tx.now):
            return True  # decided in the terminal or the console while the prompt was up, and that stands
        if not isinstance(answer, types.ElicitResult) or answer.action == "cancel":
            return False
        approve = answer.action == "accept" and (answer.content or {}).get("approve") is True
        approvals.decide(tx, approval_id, approve=approve, by="host prompt")
        return True

    return await context.store.write(take_answer)


def _question(approval: "Approval") -> str:
    from pairwarden.owner import wording

    facts, what = wording.request_facts(approval), approval.request["what"]
    if "input" in what:
        facts.append(("Input", wording.exact_json(what["input"], indent=None)))
    lines = [f"{label}: {visible(value)}" for label, value in facts]
    return scrub("\n".join([f"Pairwarden needs your approval. {approval.request['reason']}", "", *lines]))


async def _wait_for_answer(request: ServerRequestContext[Any], message: str) -> types.ElicitResult | None:
    seconds_left = anyio.current_effective_deadline() - anyio.current_time()
    if request.session.can_send_request:
        with anyio.move_on_after(min(ANSWER_SECONDS, seconds_left - ACT_SECONDS)), suppress(MCPError, ValidationError):
            return await request.session.elicit_form(message, _FORM, request.request_id)
    return None


def _shows_forms(request: ServerRequestContext[Any]) -> bool:
    capabilities = request.session.client_capabilities
    elicitation = capabilities.elicitation if capabilities else None
    return elicitation is not None and (elicitation.form is not None or elicitation.url is None)
