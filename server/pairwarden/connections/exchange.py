"""The steps of a recorded call: send it and, if the answer is a standard 402, pay once and send it again.

A call that may have had an effect is never sent twice. A paid one is, with the same payment, because
that payment can be cashed only once.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from pairwarden.connections.replies import error_fields
from pairwarden.errors import PairwardenError, ReplyLost, StoreUnavailable
from pairwarden.http import Reply
from pairwarden.payments import x402
from pairwarden.payments.terms import Quoted
from pairwarden.payments.witness import check_funds, fate_of
from pairwarden.purchases.attempt import Attempt
from pairwarden.text import quoted

SENDING, ASKED_TO_PAY, PAYING = "sending", "asked to pay", "paying"


@dataclass(frozen=True)
class Request:
    capability: str
    arguments: dict[str, Any]
    call_id: str | None = None  # the same for every send of a recorded call


Send = Callable[[Request, x402.Authorization | None], Awaitable[Reply]]
Read = Callable[[Reply], Any]


async def exchange(attempt: Attempt, send: Send, read: Read) -> None:
    purchase = attempt.purchase
    request = Request(purchase.intent.operation, purchase.intent.input, purchase.id)
    payment = await attempt.payment()
    if not isinstance(payment, x402.Authorization):
        challenge = purchase.intent.plan.get("challenge") or await _send_unpaid(attempt, request, send, read)
        if challenge is None:
            return
        payment = await _pay(attempt, challenge)
    reply = await send(request, payment)
    if reply.status == 402:
        await _explain_second_402(attempt, reply, payment, resent=purchase.sealed_payment is not None)
    await attempt.deliver({"result": read(reply)}, x402.settlement_in(reply).get("transaction"))


async def _send_unpaid(attempt: Attempt, request: Request, send: Send, read: Read) -> dict[str, Any] | None:
    """Delivers the result, or gives the service's x402 terms."""
    if attempt.purchase.committed:
        raise PairwardenError(
            "OUTCOME_UNKNOWN",
            "The call was sent and its answer never came, so it is not sent again.",
            details={"note": "To send it again on purpose, use a new idempotency_key."},
        )
    await attempt.step(SENDING, committed=not attempt.purchase.intent.plan["only_reads"])
    try:
        reply = await send(request, None)
        challenge = x402.challenge_in(reply)
        result = None if challenge else read(reply)
    except (ReplyLost, StoreUnavailable):
        raise
    except PairwardenError:
        await attempt.step(SENDING, committed=False)  # turned away, so it had no effect
        raise
    if challenge:
        await attempt.step(ASKED_TO_PAY, committed=False)
    else:
        await attempt.deliver({"result": result})
    return challenge


async def _pay(attempt: Attempt, challenge: dict[str, Any]) -> x402.Authorization:
    context, purchase = attempt.context, attempt.purchase
    offer = x402.choose_offer(challenge, Quoted(purchase.intent.price or None), context.settings)
    terms = offer.terms.as_dict() | {"rail": "x402"}

    async def sign() -> x402.Authorization:
        await check_funds(context, offer.terms.token, offer.terms.amount)
        return await x402.authorize(context, offer, purchase.id)

    return await attempt.pay_once(PAYING, offer.terms.amount, terms, sign)


async def _explain_second_402(attempt: Attempt, reply: Reply, payment: x402.Authorization, *, resent: bool) -> None:
    """Never signs again: the first payment can still be cashed, whatever the seller says."""
    said = x402.settlement_in(reply).get("errorReason") or (x402.challenge_in(reply) or error_fields(reply)).get(
        "error"
    )
    details = {"service_message": quoted(said)}
    if resent and ("already_used" in str(said) or await fate_of(attempt.context, payment) == "used"):
        message = "The call was paid, but its result never came and the service will not send it again."
        await attempt.give_up(PairwardenError("RESULT_LOST", message, details=details))
    raise PairwardenError(
        "PAYMENT_REJECTED", "The service answered a signed payment with another 402.", details=details
    )
