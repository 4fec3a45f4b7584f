"""A call that only reads, made directly. It is recorded only if it asks for payment or becomes a job."""

from dataclasses import replace
from functools import partial
from typing import Any

from pairwarden.connections import parts
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.details import KIND, Part, PaymentRequired
from pairwarden.connections.following import Follower
from pairwarden.connections.redirects import Hop
from pairwarden.connections.replies import refusal
from pairwarden.connections.request import Request
from pairwarden.context import AgentContext
from pairwarden.errors import ReplyLost
from pairwarden.http import Reply, with_retries
from pairwarden.results import Intake, Outcome, show, too_large
from pairwarden.store import expiring_records
from pairwarden.text import new_id

FOR_MORE = "call get_call"
KEPT_SECONDS = 3600


class DirectRead:
    """After `run`, either `outcome` is set, or `hop` and `required` say where a recorded call goes on."""

    def __init__(self, adapter: Adapter, request: Request) -> None:
        self.outcome: Outcome | None = None
        self.required: PaymentRequired | None = None
        self.hop: Hop | None = None
        self._adapter = adapter
        self._request = request
        self._part: Part | None = None

    async def run(self) -> None:
        try:
            await with_retries(self._try)
        except ReplyLost as error:
            if error.code == "REPLY_TOO_LARGE":
                raise too_large(error, paid=False) from None
            if self._part is None:
                raise
            self.outcome = parts.outcome_of(self._part)

    async def _try(self) -> None:
        context = self._adapter.link.context
        with Intake(context, enveloped=self._adapter.enveloped) as intake:
            follower = Follower(
                self._adapter,
                replace(self._request, download=intake.download(on_part=partial(self._keep_part, intake))),
            )
            reply = await follower.run(None)
            self.required = payment_required_in(reply, follower, context.clock())
            if self.required or follower.is_polling:
                self.hop = follower.hop
            else:
                self.outcome = follower.about(reply, await intake.keep(follower.read(reply), paid=False))

    async def _keep_part(self, intake: Intake, reply: Reply) -> None:
        if reply.status != 202:
            self._part = await parts.longest(self._part, intake, reply, paid=False)


def payment_required_in(reply: Reply, follower: Follower, now: float) -> PaymentRequired | None:
    """A 402's terms. A redirect does not open a route for payment that the owner has not allowed."""
    required = PaymentRequired.in_reply(reply, now)
    if required is not None and not follower.may_be_paid:
        message = f"{reply.service} redirects to details.location, which asks for payment and is not allowed."
        raise refusal("CAPABILITY_NOT_ALLOWED", message, details=follower.whereabouts)
    return required


async def present_read(context: AgentContext, about: dict[str, Any], outcome: Outcome) -> dict[str, Any]:
    """One that has more pages gets a call id, which lasts an hour."""
    page = await show(context, outcome, 0, FOR_MORE)
    if "next_offset" in page:
        page["call_id"] = call_id = new_id("read")
        kept = {call_id: {"about": about, **outcome.as_dict()}}
        await context.store.cache(lambda tx: expiring_records.keep(tx, context.name, KIND, kept, KEPT_SECONDS))
    return about | page


async def find_read(context: AgentContext, call_id: str, offset: int) -> dict[str, Any] | None:
    if not (kept := await context.store.read(lambda tx: expiring_records.get(tx, context.name, KIND, call_id))):
        return None
    return {"call_id": call_id, **kept.pop("about"), **await show(context, Outcome.from_dict(kept), offset, FOR_MORE)}
