"""Selling as the reference middleware does: verify, run the handler, and settle any status below 400.

A payment that is not settled yet verifies again, so each resend runs the handler again.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps

from pairwarden_sandbox.chain import to_units
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.services.service import Call, Handler, Knob, Refusal, Reply, Service, Step
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused, decode_payment, encode_header

service = Service(
    "studio",
    job_seconds=Knob(20, "How long a render or a video takes."),
    job_fails=Knob(False, "Such a job ends as failed."),
    files_origin=Knob(None, "The origin to which `POST /exports` redirects."),
)

PRICE, APPRAISAL_PRICE = "0.02", "0.3"

_DEPOSITS = "studio/deposits"


def paid(handler: Handler) -> Handler:
    @wraps(handler)
    def guarded(call: Call) -> Reply | Step:
        verify(call)
        return _settle_after(call, partial(handler, call))

    return guarded


def verify(call: Call, extensions: Json | None = None) -> Json:
    """The payment's whole object, or raises the 402."""
    header = call.request.headers.get("payment-signature")
    try:
        if header is None:
            raise PaymentRefused("Payment required")
        call.world.x402.verify(header, _offer(call), resource=call.request.url.path)
    except PaymentRefused as refused:
        raise _challenge(call, refused.reason, extensions) from None
    return decode_payment(header)[0]


def settle(call: Call, reply: Reply) -> Reply:
    header = call.request.headers["payment-signature"]
    try:
        settlement = call.world.x402.settle(header, _offer(call), resource=call.request.url.path)
    except PaymentRefused as refused:
        raise _challenge(call, refused.reason, None) from None
    return reply._replace(headers={**reply.headers, "PAYMENT-RESPONSE": encode_header(settlement)})


def ran(call: Call, result: Json | None = None) -> Json:
    """Books that the handler ran."""
    return call.deliver(call.request.path_params["path"], None, dict(call.request.query_params), result or {})


def _settle_after(call: Call, step: Callable[[], Reply | Step]) -> Reply | Step:
    if not isinstance(outcome := step(), Reply):
        return partial(_settle_after, call, outcome)
    return settle(call, outcome) if outcome.status < 400 else outcome


def _offer(call: Call) -> Json:
    if call.request.url.path.endswith("/appraisals"):
        return call.world.x402.offer(to_units(APPRAISAL_PRICE), _deposit_address(call))
    return call.world.x402.offer(to_units(PRICE), PAYEE)


def _deposit_address(call: Call) -> str:
    """As with a card processor: each 402 has a new one, and any that was given out can be paid."""
    with suppress(PaymentRefused):
        named = decode_payment(call.request.headers.get("payment-signature", ""))[1].payee
        if call.world.store.get(_DEPOSITS, named.lower()):
            return named.lower()
    call.world.store.put(_DEPOSITS, address := f"0x{call.world.random.randbytes(20).hex()}", {"open": True})
    return address


def _challenge(call: Call, reason: str, extensions: Json | None) -> Refusal:
    challenge = {"x402Version": 2, "error": reason, "resource": {"url": str(call.request.url)}}
    challenge |= {"accepts": [_offer(call)], **({"extensions": extensions} if extensions else {})}
    return Refusal(402, {}, {"PAYMENT-REQUIRED": encode_header(challenge)})
