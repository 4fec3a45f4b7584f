"""Waiting for the owner's decision, for as long as one call can."""

from typing import TYPE_CHECKING

import anyio
from pydantic import Field

from pairwarden import current_call
from pairwarden.errors import PairwardenError
from pairwarden.tools.arguments import Name
from pairwarden.tools.tool import LOCAL_READ, Call, Result, Tool

if TYPE_CHECKING:
    from pairwarden.budget.approvals import Approval
    from pairwarden.context import AgentContext

WAIT_SECONDS = 35.0
LOOK_SECONDS = 0.5

_NEXT_STEPS = {
    "approved": "Make the call that was refused again, with the same arguments.",
    "used": "It has been used. Make the same call again to get its result.",
    "waiting": "The owner has not decided yet. Call wait_for_owner again, or tell the user and stop.",
    "expired": "If it is still wanted, make the same call again, which asks the owner anew.",
}


class WaitForOwner(Tool):
    """After APPROVAL_REQUIRED, wait a while for the owner to decide. Once approved, repeat your call. Never
    open the owner's link or run the owner's command yourself. Free.
    """

    name, title, hints = "wait_for_owner", "Wait for the owner's decision", LOCAL_READ

    id: Name = Field(description="The approval_id.")

    async def run(self, call: Call) -> Result:
        from pairwarden.budget.approvals import still_needed

        context = call.agent.context
        approval = await wait_for_decision(context, self.id)
        state = approval.state if approval.state == "used" or approval.is_open(context.clock()) else "expired"
        if state == "denied":
            raise await still_needed(context, approval)
        link = await context.approval_link(approval.id) if state == "waiting" else None
        result = {"approval_id": approval.id, "state": state, "next_step": _NEXT_STEPS[state]}
        return result | ({"approval_url": link} if link else {})


def seconds_to_wait() -> float:
    return current_call.patience(WAIT_SECONDS)


async def wait_for_decision(context: "AgentContext", approval_id: str) -> "Approval":
    """The store is asked again and again, because another process may take the decision."""
    until = anyio.current_time() + seconds_to_wait()
    while (approval := await _own(context, approval_id)).is_waiting(context.clock()) and anyio.current_time() < until:  # noqa: ASYNC110
        await anyio.sleep(min(LOOK_SECONDS, until - anyio.current_time()))
    return approval


async def _own(context: "AgentContext", approval_id: str) -> "Approval":
    from pairwarden.budget import approvals

    approval = await context.store.read(lambda tx: approvals.find(tx, approval_id))
    if approval is None or approval.agent != context.name:
        next_step = "Use details.approval_id of the APPROVAL_REQUIRED error, or one from get_status."
        raise PairwardenError("NOT_FOUND", "No approval has that id.", next_step=next_step)
    return approval
