"""The steps of a recorded call: send it and, if the answer is a standard 402, pay once and send it again.

A free call that may have had an effect is never sent twice. Once the service has taken a call, the place of its
result is stored, and any later turn goes on from there.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from pairwarden.connections import parts, payees, payment_refusals, polling
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.details import CallDetails, PaymentRequired
from pairwarden.connections.errors import end_unrepeated, unanswered
from pairwarden.connections.following import Follower, JobGoesOn
from pairwarden.connections.paying import PaidCall
from pairwarden.connections.reads import payment_required_in
from pairwarden.connections.redirects import Hop
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, StoreUnavailable
from pairwarden.payments import offers, x402
from pairwarden.payments.method import PaymentHeader
from pairwarden.payments.terms import Quoted
from pairwarden.purchases.attempt import Attempt
from pairwarden.results import Intake, Outcome, too_large
from pairwarden.text import time_text

SENDING = "sending"
FRESH_TERMS_SECONDS = 5.0  # older terms are asked for again: a payment for a price that has moved only ties up budget


async def exchange(attempt: Attempt, adapter: Adapter) -> None:
    """A job that goes on leaves the purchase unfinished and due, so the next turn follows within seconds."""
    with Intake(attempt.context, enveloped=adapter.enveloped, waits_for_room=True) as intake, suppress(JobGoesOn):
        try:
            await _Exchange(attempt, adapter, intake).run()
        except PairwardenError as error:
            if isinstance(error, StoreUnavailable) or not parts.is_all_there_is(attempt.purchase, error):
                raise
            await parts.hand_over(attempt)
        else:
            if attempt.purchase.outcome and (part := CallDetails.of(attempt.purchase).part):
                await parts.discard(attempt, part.file)


class _Exchange:
    def __init__(self, attempt: Attempt, adapter: Adapter, intake: Intake) -> None:
        self._attempt = attempt
        self._context = attempt.context
        self._adapter = adapter
        self._intake = intake
        request = self._details.request(attempt.purchase, intake.download(on_part=partial(parts.keep, attempt, intake)))
        self._follower = Follower(adapter, request, self._details.hop, self._keep_hop)

    @property
    def _details(self) -> CallDetails:
        return CallDetails.of(self._attempt.purchase)

    async def run(self) -> None:
        attempt = self._attempt
        if isinstance(payment := await attempt.present(), PaymentHeader):
            await PaidCall(attempt, self._adapter, self._intake, payment, sent_before=True).run()
        elif attempt.purchase.committed and not (attempt.is_first or self._follower.was_taken):
            await end_unrepeated(attempt, self._unanswered("Pairwarden stopped while it waited for the answer."))
        elif required := self._fresh_terms() or await self._send_free(None):
            await self._meet(required)

    def _unanswered(self, cause: str, /, **details: Any) -> PairwardenError:
        error, until = unanswered(cause, **details), self._attempt.purchase.created_at + self._adapter.approval_seconds
        if self._adapter.approval_seconds and self._context.clock() < until:
            error.message += (
                f" If the service's operator was asked, it may still be approved and run, until {time_text(until)}."
            )
            error.next_step = (
                f"Do not call again before {time_text(until)}, or it may run twice. Then: {error.next_step}"
            )
            error.details["may_run_until"] = time_text(until)
        return error

    def _fresh_terms(self) -> PaymentRequired | None:
        stored = self._details.payment_required
        is_fresh = stored and 0 <= self._context.clock() - stored.seen_at <= FRESH_TERMS_SECONDS
        return stored if is_fresh and not self._attempt.purchase.committed else None

    async def _keep_hop(self, hop: Hop) -> None:
        self._attempt.note(hop.step, replace(self._details, hop=hop))
        if hop.kind != "moved":
            await self._attempt.save(durable=not self._details.only_reads)

    async def _send_free(self, payment: PaymentHeader | None) -> PaymentRequired | None:
        """Delivers the result, or gives the service's x402 terms. `payment` is for nothing, if there is one."""
        attempt, follower = self._attempt, self._follower
        if not follower.was_taken:
            attempt.note(SENDING)
        if not self._details.only_reads:
            await attempt.act(attempt.purchase.step)
        try:
            reply = await follower.run(payment)
            required = payment_required_in(reply, follower, self._context.clock())
            only_points = not self._details.only_reads and follower.only_points(reply)
            result = None if required or only_points else follower.read(reply)
        except StoreUnavailable:
            raise
        except PairwardenError as error:
            await self._deliver(await self._left_after(error))
            return None
        if required is None:
            await self._deliver(follower.about(reply, await self._intake.keep(result, paid=False)))
            return None
        attempt.note("asked to pay", replace(self._details, paywall=follower.hop if follower.was_taken else None))
        await attempt.take_back()
        if payment is not None:
            raise payment_refusals.of_free_offer(reply)
        return required

    async def _deliver(self, outcome: Outcome) -> None:
        await self._attempt.deliver(outcome, closes=True)

    async def _left_after(self, error: PairwardenError) -> Outcome:
        """What can still be delivered of a free call that met this error. Raises if there is nothing."""
        attempt, hop, has_effect = self._attempt, self._follower.hop, not self._details.only_reads
        if error.code == "REPLY_TOO_LARGE":
            error = too_large(error, paid=False)
            await (end_unrepeated(attempt, error) if has_effect else attempt.give_up(error))
        if has_effect and hop is not None and hop.kind == "fetch" and self._details.part is None:
            next_step = f"The call has run. Its answer is at location, and could not be fetched ({error.code})."
            return Outcome(http_status=hop.status, location=hop.url, result=None, next_step=next_step)
        if has_effect and hop is not None and hop.kind == "poll":
            await self._leave_job(error, hop)
        if has_effect and isinstance(error, ReplyLost):
            await end_unrepeated(attempt, self._unanswered(error.message, **error.details | {"cause_code": error.code}))
        if error.code in self._adapter.final_refusals:
            await attempt.give_up(error)
        await attempt.take_back()  # turned away, so it had no effect
        raise error

    async def _leave_job(self, error: PairwardenError, hop: Hop) -> NoReturn:
        """The call was taken, so no failure from here on may read as a refusal that had no effect."""
        attempt = self._attempt
        is_passing = isinstance(error, NeverSent | ReplyLost) or error.code == "FROZEN"
        if is_passing and self._context.clock() < hop.since + polling.LONGEST_JOB_SECONDS:
            raise error
        if "http_status" in error.details and error.details["http_status"] >= 300:
            cause = f"The service took the call, and its job could not be followed ({error.code})."
            error = unanswered(cause, location=hop.url)
        await end_unrepeated(attempt, error)

    async def _meet(self, required: PaymentRequired) -> None:
        attempt, context = self._attempt, self._context
        if not attempt.still_wanted:
            raise PairwardenError("PURCHASE_ABANDONED", "The service named its price too long after the call was made.")
        self._adapter.may_ask_to_pay = True
        method, purchase = await self._choose(required), attempt.purchase
        approved = await payees.as_approved(
            context, purchase.intent, purchase.id, required, method.terms, partial(self._send_free, None)
        )
        if attempt.purchase.outcome is not None:  # asked once more, the service gave it for nothing
            return
        if approved is not required:
            required, method = approved, await self._choose(approved)
        await method.preflight()
        if method.terms.amount:
            attempt.note(details=replace(self._details, offered_seconds=required.offered_seconds))
            await attempt.pay(method)
            header = await attempt.present()
            assert isinstance(header, PaymentHeader)
            await PaidCall(attempt, self._adapter, self._intake, header, sent_before=False).run()
        else:
            await context.audit("signature", attempt.purchase.id, what="x402 payment", **method.terms.as_dict())
            await self._send_free((await method.sign()).present())

    async def _choose(self, required: PaymentRequired) -> x402.X402Method:
        try:
            quoted = Quoted(self._attempt.purchase.intent.price or None)
            return await offers.choose(self._context, required.challenge, quoted, required.clock_lead)
        except PairwardenError as error:
            if error.code == "PRICE_CHANGED":
                error.next_step = "Call again to accept the new price, with max_price if it must not rise further."
            raise
