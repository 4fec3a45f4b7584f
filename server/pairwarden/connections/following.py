"""Sends a call, and goes after its result through redirects and polls.

- The call itself is repeated elsewhere only on a route that the owner allows, or for a slash at the end.
- The one payment goes along only at the connection's origin, and to a poll only once it has asked for it.
- A sign-in is given wherever a payment could be: if nothing else is wanted, or to fetch what is paid for.
- Another origin gets a bare GET, and only if the owner listed it.
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

import anyio

from pairwarden.connections import polling, redirects, sign_in
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.link import payment_header
from pairwarden.connections.redirects import Hop
from pairwarden.connections.replies import error_fields, refusal
from pairwarden.connections.request import Request
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import Reply, with_retries
from pairwarden.payments.method import PaymentHeader
from pairwarden.results import Outcome
from pairwarden.text import quoted

FETCH_ATTEMPTS = 6
TURN_SECONDS = 45.0

_NOT_FETCHED = (
    "The result is at location, which was not fetched. Give that address to the user, and do not call again for it. "
    "For later calls, the owner can add its origin to this connection's download_origins."
)


class JobGoesOn(Exception):
    """Ends a turn of polling, so that a long job keeps neither its hold nor the owner from being dealt with."""


class _NotYet(Exception):
    def __init__(self, reply: Reply) -> None:
        super().__init__(f"{reply.service} answered {reply.status}")
        self.reply = reply


class Follower:
    def __init__(
        self,
        adapter: Adapter,
        request: Request,
        hop: Hop | None = None,
        keep_hop: Callable[[Hop], Awaitable[None]] | None = None,
    ) -> None:
        """With no `keep_hop` nothing outlives the caller, so it stops where a job begins."""
        self.hop = hop
        self._adapter = adapter
        self._link = adapter.link
        self._request = request
        self._keep_hop = keep_hop

    @property
    def was_taken(self) -> bool:
        """Whether the service has taken the call, so that only fetching its result is left."""
        return self.hop is not None and self.hop.kind != "moved"

    @property
    def is_polling(self) -> bool:
        return self.hop is not None and self.hop.kind == "poll"

    @property
    def may_be_paid(self) -> bool:
        """Whether a 402 at the place that was reached is one for this call."""
        return self.hop is None or (self.hop.with_credential and self._link.is_ours(self.hop.url))

    async def run(self, payment: PaymentHeader | None) -> Reply:
        """The last reply: the result, a refusal, or a pointer that is not followed."""
        turn_ends = anyio.current_time() + TURN_SECONDS
        while True:
            reply = await self._send(payment)
            is_owed = payment is not None and self.was_taken and (self.hop and not self.hop.with_payment)
            if (is_owed or sign_in.is_all_it_wants(reply)) and await self.sign_in(reply, payment):
                reply = await self._send(payment)
                if sign_in.is_all_it_wants(reply):
                    raise sign_in.refused(self._link)
            if (hop := await self._next_hop(reply, payment is not None)) is None:
                return reply
            if hop != self.hop and self._keep_hop:
                await self._keep_hop(hop)
            self.hop = hop
            if hop.kind == "poll" and reply.ok:
                if self._keep_hop is None:
                    return reply
                await anyio.sleep(polling.pause_before_poll(reply, self._link.context.clock() - hop.since))
                if anyio.current_time() > turn_ends:
                    raise JobGoesOn

    async def sign_in(self, reply: Reply, payment: PaymentHeader | None) -> bool:
        """False unless the reply offers a sign-in that we can give. The proof goes with each request from now on."""
        if not (sign_in.is_offered(reply) and self.may_be_paid and (self.was_taken or self._method)):
            return False
        try:
            proof = await sign_in.prove(self._link, reply, payment.payer if payment else None)
        except PairwardenError as error:
            if error.code == "CHALLENGE_REFUSED" and not sign_in.is_all_it_wants(reply):
                return False
            raise
        self._request = replace(self._request, proof=proof)
        return True

    def read(self, reply: Reply) -> Any:
        """The result in the last reply, or raises the service's refusal."""
        if redirects.is_redirect(reply):
            raise self._not_followed(reply)
        result = self._adapter.read(reply)
        if self.is_polling and (polling.has_failed(reply) or polling.is_unfinished(reply) or reply.status == 202):
            fields = error_fields(reply) | polling.job_in(reply)
            ending = "failed" if polling.has_failed(reply) else "never ended"
            raise ServiceRefusal(
                "ORDER_FAILED",
                f"{reply.service} took the call, and its job {ending}.",
                next_step="Tell the user. To try again on purpose, call with a new idempotency_key.",
                details={"service_message": quoted(fields.get("error") or fields.get("message")), **self.whereabouts},
            )
        return result

    def only_points(self, reply: Reply) -> bool:
        """Whether the last reply says that the call was served, and names a place that we may not fetch."""
        url = redirects.location_in(reply)
        served = self.was_taken or not redirects.keeps_method(reply, self._method)
        return redirects.is_redirect(reply) and served and not (url and self._can_reach(url))

    @property
    def whereabouts(self) -> dict[str, str]:
        return {"location": self.hop.url} if self.hop else {}

    def about(self, reply: Reply, kept: Outcome) -> Outcome:
        """The result, with what it says of the last reply."""
        url = redirects.location_in(reply)
        is_elsewhere = url and (redirects.is_redirect(reply) or polling.starts_job(reply))
        location, next_step = url or self.whereabouts.get("location"), _NOT_FETCHED if is_elsewhere else None
        return replace(kept, http_status=reply.status, location=location, next_step=next_step)

    @property
    def _method(self) -> str | None:
        return self._adapter.method_of(self._request)

    async def _send(self, payment: PaymentHeader | None) -> Reply:
        return await (self._fetch_with_retries(payment) if self.was_taken else self._call(payment))

    async def _call(self, payment: PaymentHeader | None) -> Reply:
        if payment is not None:
            await self._link.context.refuse_if_frozen()  # even a GET moves money now
        return await self._adapter.send(replace(self._request, moved_to=self.hop.url if self.hop else None), payment)

    async def _fetch_with_retries(self, payment: PaymentHeader | None) -> Reply:
        """A GET is harmless to repeat. A job that is new may be unknown for a moment, so 404 is tried again too."""

        async def fetch() -> Reply:
            reply = await self._fetch(payment)
            if reply.status in (404, 429) or reply.status >= 500:
                raise _NotYet(reply)
            return reply

        try:
            return await with_retries(fetch, attempts=FETCH_ATTEMPTS if self._keep_hop else 1, on=_is_worth_fetching)
        except _NotYet as last:
            return last.reply

    async def _fetch(self, payment: PaymentHeader | None) -> Reply:
        assert self.hop is not None
        link, hop, request = self._link, self.hop, self._request
        if not link.is_ours(hop.url):
            return await link.download_elsewhere(hop.url, request.timeout(), request.download)
        if paying := payment_header(payment if hop.with_payment else None):
            await link.context.refuse_if_frozen()

        async def get(credential: dict[str, str]) -> Reply:
            headers = credential | paying | (request.proof if hop.with_credential else {})
            return await link.send(
                "GET", hop.url, headers=headers, timeout=request.timeout(), download=request.download
            )

        return await (self._adapter.with_credential(get) if hop.with_credential else get({}))

    async def _next_hop(self, reply: Reply, is_paid: bool) -> Hop | None:
        hop, now = self.hop, self._link.context.clock()
        if redirects.is_redirect(reply):
            return await self._after_redirect(reply, is_paid)
        if hop is not None and self.was_taken and reply.status == 402:
            may_pay = is_paid and not hop.with_payment and self._link.is_ours(hop.url)
            return hop.model_copy(update={"with_payment": True}) if may_pay else None
        if not (polling.starts_job(reply) or (self.is_polling and polling.is_unfinished(reply))):
            return None
        url = redirects.location_in(reply)
        if hop is not None and self.is_polling:
            url = url if url and self._can_reach(url) else hop.url
            return (
                hop.model_copy(update={"url": url, "redirects": 0})
                if now < hop.since + polling.LONGEST_JOB_SECONDS
                else None
            )
        if (url := url or (hop.url if hop and self.was_taken else None)) is None or not self._can_reach(url):
            return None
        is_anonymous = hop is not None and not hop.with_credential
        return Hop(url=url, kind="poll", status=reply.status, since=now, with_credential=not is_anonymous)

    async def _after_redirect(self, reply: Reply, is_paid: bool) -> Hop | None:
        url, earlier = redirects.location_in(reply), self.hop
        count = earlier.redirects + 1 if earlier else 1
        if url is None or not self._can_reach(url) or count > redirects.MAX_REDIRECTS:
            return None
        if earlier is not None and self.is_polling and reply.status in (307, 308):
            return earlier.model_copy(update={"url": url, "redirects": count})
        hop = Hop(url=url, kind="fetch", status=reply.status, since=self._link.context.clock(), redirects=count)
        method = self._method
        if not self.was_taken and redirects.keeps_method(reply, method):
            if method and (_differs_by_a_slash(reply.url, url) or await self._adapter.may_send(method, url)):
                return hop.model_copy(update={"kind": "moved"})
            if method != "GET":
                return None
        # The model may have chosen where a free call redirects to, so that alone earns no credential.
        is_trusted = is_paid or self.is_polling or await self._adapter.may_send("GET", url)
        return hop.model_copy(update={"with_credential": is_trusted})

    def _can_reach(self, url: str) -> bool:
        return self._link.is_ours(url) or self._link.may_download_from(url)

    def _not_followed(self, reply: Reply) -> PairwardenError:
        url = redirects.location_in(reply)
        details = {"location": quoted(url, redirects.MAX_LOCATION_CHARS), "http_status": reply.status}
        if url is None or (self.hop and self.hop.redirects >= redirects.MAX_REDIRECTS):
            return refusal("SERVICE_REFUSED", f"{reply.service} redirects in a loop, or to nowhere.", details=details)
        if self._link.is_ours(url):
            message = f"{reply.service} has moved this to details.location, which the owner has not allowed."
            return refusal("CAPABILITY_NOT_ALLOWED", message, details=details)
        return refusal(
            "FOREIGN_ENDPOINT",
            f"{reply.service} redirects to another origin, which is not followed.",
            next_step="Ask the owner to correct the connection's url, or if details.location is a download, to add "
            "its origin to the connection's download_origins.",
            details=details,
        )


def _is_worth_fetching(error: BaseException) -> bool | float:
    if isinstance(error, _NotYet):
        return min(error.reply.wait or error.reply.retry_after or 0, polling.LONGEST_PAUSE) or True
    if isinstance(error, NeverSent | ReplyLost):
        if wait := error.details.get("retry_after_seconds"):
            return min(float(wait), polling.LONGEST_PAUSE)
        return error.code == "UPSTREAM_UNAVAILABLE" and error.retry != "after_owner"
    return False


def _differs_by_a_slash(old: str, new: str) -> bool:
    before, after = urlsplit(old), urlsplit(new)
    return before[:2] == after[:2] and before.query == after.query and before.path.rstrip("/") == after.path.rstrip("/")
