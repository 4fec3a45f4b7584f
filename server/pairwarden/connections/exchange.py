"""The steps of a recorded call: send it and, if the answer is a standard 402, pay once and send it again.

A free call that may have had an effect is never sent twice. A paid one is, with the same payment, because
that payment can be cashed only once; but not after a final refusal, when the model may have bought elsewhere.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NoReturn

from pairwarden.budget.ledger import DAY
from pairwarden.connections import payment_refusals
from pairwarden.connections.details import CallDetails, Demand
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal, StoreUnavailable
from pairwarden.http import Reply
from pairwarden.payments import offers, x402
from pairwarden.payments.terms import Quoted
from pairwarden.payments.way import Fate
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import handles
from pairwarden.store.transaction import Transaction

SENDING = "sending"
FRESH_TERMS_SECONDS = 5.0  # older terms are asked for again: a payment for a price that has moved only ties up budget
NOT_REPEATED = "not repeated"  # the kind of handle that leads from a call's fingerprint to its bad end


@dataclass(frozen=True)
class Request:
    capability: str
    arguments: dict[str, Any]
    call_id: str | None = None  # the same for every send of a recorded call
    skip_input_check: bool = False


Send = Callable[[Request, x402.Authorization | None], Awaitable[Reply]]
Read = Callable[[Reply], Any]


async def exchange(attempt: Attempt, send: Send, read: Read) -> None:
    await _Exchange(attempt, send, read).run()


async def end_unrepeated(attempt: Attempt, error: PairwardenError) -> NoReturn:
    """Ends a call that did, or may have done, its work. For a day, the same call without a key gets this error."""

    def note(tx: Transaction, purchase: Purchase) -> Purchase:
        handles.keep(tx, purchase.agent, NOT_REPEATED, {purchase.fingerprint: purchase.id}, DAY)
        return purchase

    await attempt.write(note)
    await attempt.give_up(error)


def result_lost(message: str, **details: Any) -> PairwardenError:
    next_step = "Tell the user. To pay for it again on purpose, call with a new idempotency_key."
    return PairwardenError("RESULT_LOST", message, next_step=next_step, details=details)


class _Exchange:
    def __init__(self, attempt: Attempt, send: Send, read: Read) -> None:
        self._attempt = attempt
        self._context = attempt.context
        self._intent = intent = attempt.purchase.intent
        self._request = Request(intent.operation, intent.input, attempt.purchase.id, self._details.skip_input_check)
        self._send = send
        self._read = read
        self._sent_before = attempt.purchase.sealed_payment is not None

    @property
    def _details(self) -> CallDetails:
        return CallDetails.of(self._attempt.purchase)

    async def run(self) -> None:
        payment = await self._attempt.payment()
        if isinstance(payment, x402.Authorization):
            await self._send_paid(payment)
        elif self._attempt.purchase.committed:
            await self._end_unanswered("Pairwarden stopped while it waited for the answer.", {})
        elif demand := self._fresh_demand() or await self._send_free(None):
            await self._meet(demand)

    def _fresh_demand(self) -> Demand | None:
        stored = self._details.demand
        return stored if stored and 0 <= self._context.clock() - stored.seen_at <= FRESH_TERMS_SECONDS else None

    async def _send_free(self, payment: x402.Authorization | None) -> Demand | None:
        """Delivers the result, or gives the service's x402 terms. `payment` is for nothing, if there is one."""
        attempt, has_effect = self._attempt, not self._details.only_reads
        attempt.note(SENDING)
        if has_effect:
            await attempt.act(SENDING)
        try:
            reply = await self._send(self._request, payment)
            demand = Demand.in_reply(reply, self._context.clock())
            result = None if demand else self._read(reply)
        except StoreUnavailable:
            raise
        except PairwardenError as error:
            if has_effect and isinstance(error, ReplyLost):
                await self._end_unanswered(error.message, error.details | {"cause_code": error.code})
            await attempt.take_back()  # turned away, so it had no effect
            raise
        if demand is None:
            await attempt.deliver({"result": result}, closes=True)
            return None
        attempt.note("asked to pay")
        await attempt.take_back()
        if payment is not None:
            raise payment_refusals.of_free_offer(reply)
        return demand

    async def _end_unanswered(self, cause: str, details: dict[str, Any]) -> NoReturn:
        error = PairwardenError(
            "OUTCOME_UNKNOWN",
            f"{cause} The call may have had its effect, so it is not sent again. Nothing was paid.",
            next_step="Find out whether it took effect, from a capability that only reads or from the user. "
            "If it did not, call again with a new idempotency_key.",
            retry="after_change",
            details=details,
        )
        await end_unrepeated(self._attempt, error)

    async def _meet(self, demand: Demand) -> None:
        attempt, context = self._attempt, self._context
        if not attempt.still_wanted:
            raise PairwardenError("PURCHASE_ABANDONED", "The service named its price too long after the call was made.")
        way = await self._choose(demand)
        await way.check()
        if way.terms.amount:
            await self._send_paid(await attempt.pay(way))
        else:
            await context.audit("signature", attempt.purchase.id, what="x402 payment", **way.terms.as_dict())
            await self._send_free(await way.sign(attempt.purchase.id))

    async def _choose(self, demand: Demand) -> offers.X402Way:
        try:
            quoted = Quoted(self._intent.price or None)
            return await offers.choose(self._context, demand.challenge, quoted, demand.clock_lead)
        except PairwardenError as error:
            if error.code == "PRICE_CHANGED":
                error.next_step = "Call again to accept the new price, with max_price if it must not rise further."
            raise

    async def _send_paid(self, payment: x402.Authorization) -> None:
        attempt = self._attempt
        if self._details.refusal is not None:
            refusal = PairwardenError.from_dict(self._details.refusal)
            await self._end_if_cashed(refusal)
            raise payment_refusals.with_hold(refusal, attempt.purchase)
        await self._context.refuse_if_frozen()  # even a GET moves money now
        reply = await self._send(self._request, payment)
        settlement = x402.settlement_in(reply)
        if not reply.ok and settlement.get("success") is True and payment.trusts_seller:
            await attempt.paid("seller", settlement.get("transaction"))
        if reply.status == 402:
            await self._explain_second_402(payment, reply)
        try:
            result = self._read(reply)
        except ServiceRefusal as error:
            await self._end_if_cashed(error)
            await self._hold(error)
        await attempt.deliver({"result": result}, settlement.get("transaction"), closes=True)

    async def _explain_second_402(self, payment: x402.Authorization, reply: Reply) -> NoReturn:
        """Never signs again: the first payment can still be cashed, whatever the seller says."""
        error = payment_refusals.of_payment(reply, self._attempt.purchase, payment, self._context)
        reason = error.details.get("reason")
        if reason == payment_refusals.ALREADY_USED or (reason != payment_refusals.PENDING and await self._is_cashed()):
            message = "The call is paid, but its result never came and the service will not send it."
            await end_unrepeated(
                self._attempt, result_lost(message, service_message=error.details.get("service_message"))
            )
        await self._hold(error)

    async def _end_if_cashed(self, refusal: PairwardenError) -> None:
        if await self._is_cashed():
            refusal.message += " It has taken the payment all the same."
            await end_unrepeated(self._attempt, refusal)

    async def _hold(self, refusal: PairwardenError) -> NoReturn:
        """The service said no, and can still cash the payment."""
        if refusal.retry in ("after_change", "never"):
            if self._sent_before:
                refusal.message += " An earlier copy of this call may have been served and paid."
            self._attempt.note("refused", self._details.changed(refusal=refusal.as_dict()))
        raise payment_refusals.with_hold(refusal, self._attempt.purchase)

    async def _is_cashed(self) -> bool:
        if (
            self._attempt.purchase.stage is not Stage.PAID
            and (found := await self._attempt.finding()).fate is Fate.USED
        ):
            await self._attempt.paid("chain", found.transaction)
        return self._attempt.purchase.money == "spent"
