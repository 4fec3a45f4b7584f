"""A call that only reads, made directly. It is recorded only if it asks for payment or becomes a job."""

from dataclasses import replace
from typing import Any

from pairwarden.connections.adapter import Adapter
from pairwarden.connections.details import KIND, Demand
from pairwarden.connections.handover import Handover
from pairwarden.connections.hops import Hop
from pairwarden.connections.replies import refusal
from pairwarden.connections.request import Request
from pairwarden.context import AgentContext
from pairwarden.errors import ReplyLost
from pairwarden.http import Reply, with_retries
from pairwarden.results import Intake, show, too_large
from pairwarden.store import handles
from pairwarden.text import new_id

FOR_MORE = "call get_call"
KEPT_SECONDS = 3600


class DirectRead:
    """After `run`, either `outcome` is set, or `hop` and `demand` say where a recorded call goes on."""

    def __init__(self, adapter: Adapter, request: Request) -> None:
        self.outcome: dict[str, Any] | None = None
        self.demand: Demand | None = None
        self.hop: Hop | None = None
        self._adapter = adapter
        self._request = request

    async def run(self) -> None:
        try:
            await with_retries(self._try)
        except ReplyLost as error:
            raise too_large(error, paid=False) if error.code == "REPLY_TOO_LARGE" else error from None

    async def _try(self) -> None:
        context = self._adapter.link.context
        with Intake(context, enveloped=self._adapter.enveloped) as intake:
            handover = Handover(self._adapter, replace(self._request, download=intake.download()))
            reply = await handover.run(None)
            self.demand = demand_in(reply, handover, context.clock())
            if self.demand or handover.is_polling:
                self.hop = handover.hop
            else:
                self.outcome = handover.about(reply) | await intake.keep(handover.read(reply), paid=False)


def demand_in(reply: Reply, handover: Handover, now: float) -> Demand | None:
    """A 402's terms. A redirect does not open a route for payment that the owner has not allowed."""
    demand = Demand.in_reply(reply, now)
    if demand is not None and not handover.may_be_paid:
        message = f"{reply.service} redirects to details.location, which asks for payment and is not allowed."
        raise refusal("CAPABILITY_NOT_ALLOWED", message, details=handover.whereabouts)
    return demand


async def present_read(context: AgentContext, about: dict[str, Any], outcome: dict[str, Any]) -> dict[str, Any]:
    """One that has more pages gets a call id, which lasts an hour."""
    page = await show(context, outcome, 0, FOR_MORE)
    if "next_offset" in page:
        page["call_id"] = call_id = new_id("read")
        kept = {call_id: {"about": about, **outcome}}
        await context.store.cache(lambda tx: handles.keep(tx, context.name, KIND, kept, KEPT_SECONDS))
    return about | page


async def find_read(context: AgentContext, call_id: str, offset: int) -> dict[str, Any] | None:
    if not (kept := await context.store.read(lambda tx: handles.get(tx, context.name, KIND, call_id))):
        return None
    return {"call_id": call_id, **kept.pop("about"), **await show(context, kept, offset, FOR_MORE)}
