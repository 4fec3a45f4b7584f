"""Asks the owner for an approval through the host: in its own prompt, or by having it open the link.

The prompt is only for stdio, where the client is the owner's host. Over HTTP the client may be the agent itself.
The link is safe with any client, since agreeing to open it decides nothing.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import anyio
from mcp import MCPError, types
from mcp.server.context import ServerRequestContext
from mcp.types.version import MODERN_PROTOCOL_VERSIONS
from pydantic import ValidationError

from pairwarden.redaction import scrub
from pairwarden.text import visible
from pairwarden.tools.waiting import seconds_to_wait, wait_for_decision

if TYPE_CHECKING:
    from pairwarden.agent import Agent
    from pairwarden.budget.approvals import Approval
    from pairwarden.context import AgentContext
    from pairwarden.store.transaction import Transaction

READING_SECONDS = 1.0  # some hosts answer by themselves, with no prompt. Nobody reads one faster than this
MAX_SHOWN_CHARS = 2000  # nobody can judge more in a prompt; the link and the terminal show all of it

_FORM = {
    "type": "object",
    "properties": {"approve": {"type": "boolean", "title": "Approve", "default": False}},
    "required": ["approve"],
}

Request = ServerRequestContext[Any]
Outcome = bool | types.InputRequiredResult


async def ask_owner(
    request: Request, params: types.CallToolRequestParams, agent: "Agent", approval_id: str, *, trusted: bool = True
) -> Outcome:
    """True once the owner has decided, either way. A client of MCP 2026-07-28 gets the question, and calls again."""
    from pairwarden.budget import approvals
    from pairwarden.owner import passkeys

    context, capabilities = agent.context, request.session.client_capabilities
    if not (context.settings.approvals.elicitation and capabilities and (modes := capabilities.elicitation)):
        return False
    approval = await context.store.read(lambda tx: approvals.get(tx, approval_id))
    has_form = modes.form is not None or modes.url is None
    link = await context.approval_link(approval_id) if modes.url is not None else None
    # Without a passkey the page may have no button, so a host's form is the shorter way.
    if link and (not has_form or await context.store.read(lambda tx: passkeys.any_at(tx, link))):
        return await _send_to_link(request, params, context, approval, link)
    return trusted and has_form and await _ask_in_form(request, params, context, approval)


async def _send_to_link(
    request: Request, params: types.CallToolRequestParams, context: "AgentContext", approval: "Approval", link: str
) -> Outcome:
    message, session = f"Pairwarden needs your approval. {approval.request['reason']}", request.session
    question = types.ElicitRequestURLParams(message=message, url=link)
    answer = await _answer(
        request, params, approval, question, lambda: session.elicit_url(message, link, approval.id, request.request_id)
    )
    if isinstance(answer, types.InputRequiredResult):
        return answer
    if answer is not None and answer.action == "accept":
        approval = await wait_for_decision(context, approval.id)
    if approval.state != "waiting" and request.protocol_version not in MODERN_PROTOCOL_VERSIONS:
        await session.send_elicit_complete(approval.id, request.request_id)
    return approval.state != "waiting"


async def _ask_in_form(
    request: Request, params: types.CallToolRequestParams, context: "AgentContext", approval: "Approval"
) -> Outcome:
    from pairwarden.budget import approvals

    if len(message := _question(approval)) > MAX_SHOWN_CHARS:
        return False
    asked_at = _asked_at(params, approval, context.clock())
    question = types.ElicitRequestFormParams(message=message, requested_schema=_FORM)
    answer = await _answer(
        request, params, approval, question, lambda: request.session.elicit_form(message, _FORM, request.request_id)
    )
    if isinstance(answer, types.InputRequiredResult):
        return answer.model_copy(update={"request_state": repr(asked_at)})
    verdict = _verdict(answer) if context.clock() >= asked_at + READING_SECONDS else None

    def take_answer(tx: "Transaction") -> bool:
        if not approvals.get(tx, approval.id).is_waiting(tx.now):
            return True  # decided somewhere else while the prompt was up, and that stands
        if verdict is not None:
            approvals.decide(tx, approval.id, approve=verdict, by="host prompt")
        return verdict is not None

    return await context.store.write(take_answer)


async def _answer(
    request: Request,
    params: types.CallToolRequestParams,
    approval: "Approval",
    question: types.ElicitRequestParams,
    ask_now: Callable[[], Awaitable[types.ElicitResult]],
) -> types.ElicitResult | types.InputRequiredResult | None:
    if request.protocol_version in MODERN_PROTOCOL_VERSIONS:
        # The answer is filed under the approval's id, so it cannot count for any other request.
        if (answer := (params.input_responses or {}).get(approval.id)) is None:
            return types.InputRequiredResult(input_requests={approval.id: types.ElicitRequest(params=question)})
        return answer if isinstance(answer, types.ElicitResult) else None
    if request.session.can_send_request:
        with anyio.move_on_after(seconds_to_wait()), suppress(MCPError, ValidationError):
            return await ask_now()
    return None


def _asked_at(params: types.CallToolRequestParams, approval: "Approval", now: float) -> float:
    """A client of MCP 2026-07-28 hands the time back with its answer. Without it, the answer counts as instant."""
    if approval.id in (params.input_responses or {}):
        with suppress(ValueError):
            return float(params.request_state or now)
    return now


def _verdict(answer: types.ElicitResult | None) -> bool | None:
    """Some hosts accept a form that they never showed, and leave it empty. That is nobody's decision."""
    if answer is None or answer.action == "cancel":
        return None
    ticked = (answer.content or {}).get("approve") if answer.action == "accept" else False
    return None if ticked is None else ticked is True


def _question(approval: "Approval") -> str:
    from pairwarden.owner import wording

    facts, what = wording.request_facts(approval), approval.request["what"]
    if "input" in what:
        facts.append(("Input", wording.exact_json(what["input"], indent=None)))
    lines = [f"{label}: {visible(value)}" for label, value in facts]
    return scrub("\n".join([f"Pairwarden needs your approval. {approval.request['reason']}", "", *lines]))
