"""The steps of a call whose payment is stored. Nothing here signs.

It may be sent again with the same payment, which can be cashed only once; but not after a final refusal, when the
model may have bought elsewhere.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import anyio

from pairwarden.connections import parts, payment_refusals, redirects, sign_in
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.details import CallDetails, ServerFaults
from pairwarden.connections.errors import end_unrepeated, result_lost
from pairwarden.connections.following import Follower
from pairwarden.connections.redirects import Hop
from pairwarden.errors import Failure, PairwardenError, ReplyLost, ServiceRefusal, StoreUnavailable
from pairwarden.http import Reply
from pairwarden.payments import x402
from pairwarden.payments.method import PaymentHeader
from pairwarden.purchases.attempt import Attempt
from pairwarden.results import Intake, too_large

# An unsettled payment verifies again, so each resend runs the seller's handler again.
PAUSES_AFTER_SERVER_FAULTS = (2.0, 30.0, 120.0)
PAUSES_AFTER_UNREAD_PAYMENTS = (1.0, 3.0)
PROMPT_BODY_BYTES = 64 * 1024


class PaidCall:
    def __init__(
        self, attempt: Attempt, adapter: Adapter, intake: Intake, payment: PaymentHeader, *, sent_before: bool
    ) -> None:
        self._attempt = attempt
        self._adapter = adapter
        self._intake = intake
        self._payment = payment
        self._sent_before = sent_before
        self._settled: bool | None = None  # what the seller has said in a reply's header, and in which transaction
        self._transaction: str | None = None
        request = self._details.request(
            attempt.purchase, intake.download(self._read_head, partial(parts.keep, attempt, intake))
        )
        self._follower = Follower(adapter, request, self._details.hop, self._keep_hop)

    @property
    def _details(self) -> CallDetails:
        return CallDetails.of(self._attempt.purchase)

    async def run(self) -> None:
        attempt, follower = self._attempt, self._follower
        if self._details.refusal is not None:
            if await self._deliver_recovered():
                return
            refusal = self._details.refusal.as_error()
            await self._end_if_cashed(refusal)
            raise payment_refusals.with_hold(refusal, attempt.purchase)
        self._back_off()
        reply = await self._send()
        if sign_in.is_offered(reply) and await self._has_paid(reply) and await follower.sign_in(reply, self._payment):
            reply = await self._send()  # such a seller serves its payer again, for nothing
        if not reply.ok:
            await self._record_settlement()
            if (self._sent_before or self._settled) and await self._deliver_recovered():
                return
        if reply.status == 402 and (follower.hop is None or not follower.was_taken or follower.hop.with_payment):
            await self._explain_second_402(reply)
        outcome = follower.about(reply, await self._intake.keep(await self._result_in(reply), paid=True))
        await attempt.deliver(outcome, self._transaction, says_paid=self._settled is not False, closes=True)

    async def _deliver_recovered(self) -> bool:
        if (outcome := await self._adapter.recover(self._attempt)) is not None:
            await self._attempt.deliver(outcome, self._transaction, closes=True)
        return outcome is not None

    async def _send(self) -> Reply:
        """A facilitator now and then fails to read a good payment, so that refusal is not taken at its word."""
        try:
            for pause in PAUSES_AFTER_UNREAD_PAYMENTS:
                if not payment_refusals.may_pass(reply := await self._follower.run(self._payment)):
                    return reply
                await anyio.sleep(pause)
            return await self._follower.run(self._payment)
        except StoreUnavailable:
            raise
        except PairwardenError as error:
            await self._record_settlement()
            if error.code == "REPLY_TOO_LARGE":
                error.details |= self._follower.whereabouts
                await end_unrepeated(self._attempt, too_large(error, paid=True))
            raise

    async def _result_in(self, reply: Reply) -> Any:
        follower = self._follower
        if follower.only_points(reply) or (redirects.is_redirect(reply) and self._is_sold_elsewhere(reply)):
            return None
        try:
            return follower.read(reply)
        except ReplyLost as error:
            self._count_server_fault(reply, error)
            raise
        except ServiceRefusal as error:
            refusal: PairwardenError = error
            if reply.status == 431 and not follower.was_taken:
                refusal = payment_refusals.too_long(reply, self._payment)
            elif follower.was_taken and not reply.ok:
                message = f"{reply.service} took the call, but does not hand its result over (HTTP {reply.status})."
                refusal = result_lost(message, **error.details | follower.whereabouts)
            await self._end_if_cashed(refusal)
            await self._hold(refusal)

    def _is_sold_elsewhere(self, redirect: Reply) -> bool:
        """A 307 that took the money is all that we get, though it asks for a request that we may not make."""
        return bool(self._settled) and not self._follower.was_taken and redirects.location_in(redirect) is not None

    async def _read_head(self, head: Reply) -> None:
        """A body can take long, or never end. What the headers say of the money must not wait for it."""
        settlement = x402.settlement_in(head)
        transaction, settled = settlement.get("transaction"), settlement.get("success")
        if self._settled or not (settled is True or (head.ok and settlement)):
            return
        self._settled = settled if isinstance(settled, bool) else None
        self._transaction = transaction if isinstance(transaction, str) and transaction else None
        if head.ok and (head.announced_bytes is None or head.announced_bytes > PROMPT_BODY_BYTES):
            with suppress(StoreUnavailable):  # the goods come first
                await self._record_settlement()

    async def _record_settlement(self) -> None:
        await self._attempt.hear_from_seller(self._transaction, says_paid=bool(self._settled))

    async def _keep_hop(self, hop: Hop) -> None:
        self._attempt.note(hop.step, replace(self._details, hop=hop))
        with suppress(StoreUnavailable):  # it travels with a later write, and meanwhile the goods may not wait
            await self._record_settlement()
            if self._attempt.has_unsaved_notes:
                await self._attempt.save(durable=True)

    def _count_server_fault(self, reply: Reply, error: PairwardenError) -> None:
        if reply.status >= 500 and not (self._details.only_reads or self._follower.was_taken):
            count = self._details.server_faults.count + 1 if self._details.server_faults else 1
            faults = ServerFaults(count=count, at=self._attempt.context.clock(), status=reply.status)
            self._attempt.note(details=replace(self._details, server_faults=faults))
            pause = _pause_after(count) or PAUSES_AFTER_SERVER_FAULTS[-1]
            error.details["retry_after_seconds"] = reply.wait or pause

    def _back_off(self) -> None:
        """Only a caller that asks again cuts a pause short, or gets a try after the last."""
        faults, purchase = self._details.server_faults, self._attempt.purchase
        if faults is None or self._follower.was_taken or purchase.asked_at >= faults.at > purchase.created_at:
            return
        self._adapter.link.refuse_if_paused()  # whose error has the wait that the service named
        message = f"The service answered the paid call with HTTP {faults.status}, {faults.count} times so far."
        details = {"http_status": faults.status, "cause_code": "UPSTREAM_UNAVAILABLE"}
        if (pause := _pause_after(faults.count)) is None:
            raise PairwardenError("OUTCOME_UNKNOWN", message, details=details)
        if self._attempt.context.clock() < faults.at + pause - 0.5:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", message, details=details | {"retry_after_seconds": pause})

    async def _explain_second_402(self, reply: Reply) -> NoReturn:
        """Never signs again: the first payment can still be cashed, whatever the seller says."""
        attempt = self._attempt
        error = payment_refusals.of_payment(reply, attempt.purchase, self._payment, attempt.context)
        if await self._has_paid(reply):
            message = "The call is paid, but its result never came and the service will not send it."
            said = error.details.get("service_message")
            await end_unrepeated(attempt, result_lost(message, service_message=said, **self._follower.whereabouts))
        await self._hold(error)

    async def _has_paid(self, second_402: Reply) -> bool:
        reason = payment_refusals.reason_in(second_402)
        return (
            reason != payment_refusals.PENDING and await self._is_cashed()
        ) or reason == payment_refusals.ALREADY_USED

    async def _end_if_cashed(self, refusal: PairwardenError) -> None:
        if await self._is_cashed():
            refusal.message += " It has taken the payment all the same."
            await end_unrepeated(self._attempt, refusal)

    async def _hold(self, refusal: PairwardenError) -> NoReturn:
        """The service said no, and can still cash the payment."""
        if refusal.retry in ("after_change", "never"):
            if self._sent_before and not self._follower.was_taken:
                refusal.message += " An earlier copy of this call may have been served and paid."
            self._attempt.note("refused", replace(self._details, refusal=Failure.of(refusal)))
        raise payment_refusals.with_hold(refusal, self._attempt.purchase)

    async def _is_cashed(self) -> bool:
        attempt = self._attempt
        await self._record_settlement()
        if attempt.purchase.has_unresolved_payment:
            await attempt.check_payment()
        return attempt.purchase.money == "spent"


def _pause_after(faults: int) -> float | None:
    return PAUSES_AFTER_SERVER_FAULTS[faults - 1] if faults <= len(PAUSES_AFTER_SERVER_FAULTS) else None
