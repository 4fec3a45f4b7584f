"""Selling one reply for an x402 payment, for any service."""

from collections.abc import Callable, Sequence

from pairwarden_sandbox.services.service import Call, Refusal, Reply
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused, decode_payment, encode_header

PAYEE = "0x5e11E25e11E25E11e25e11e25e11e25e11e25E11"
PAYWALL_KNOBS = {"repeat": "refuse", "keep_asking": False, "dear_offer_first": False, "offer": {}}

_SOLD = "services/sold"
_DEAR_FACTOR = 9


def sell(
    call: Call,
    units: int,
    produce: Callable[[Json], Json],
    *,
    version: int = 2,
    payment_headers: Sequence[str] = (),
    receipt_headers: Sequence[str] = (),
) -> Reply:
    """Ask for `units` of USDC, or settle them and answer with `produce(settlement)`.

    The header names given are in addition to the version's own.
    """
    paid_in, receipt_in = (
        ("X-PAYMENT", "X-PAYMENT-RESPONSE") if version == 1 else ("PAYMENT-SIGNATURE", "PAYMENT-RESPONSE")
    )
    offers = _offers(call, units, version)
    header = next(filter(None, map(call.request.headers.get, (*payment_headers, paid_in))), "")
    try:
        _, signed = decode_payment(header)
    except PaymentRefused:
        raise _challenge(call, offers, version, f"{paid_in} header is required") from None

    resource = call.request.url.path
    sale = f"{resource}/{signed.id}"
    if call.knobs["repeat"] == "replay" and (sold := call.world.store.get(_SOLD, sale)):
        return Reply(**sold)
    price = "maxAmountRequired" if version == 1 else "amount"
    offer = next((offer for offer in offers if offer[price] == str(signed.units)), offers[-1])
    try:
        settlement = call.world.x402.settle(header, offer, resource=resource)
    except PaymentRefused as refused:
        raise _challenge(call, offers, version, refused.reason) from None
    if call.knobs["keep_asking"]:
        raise _challenge(call, offers, version, f"{paid_in} header is required")

    receipts = dict.fromkeys((receipt_in, *receipt_headers), encode_header(settlement))
    reply = Reply(produce(settlement), headers=receipts)
    if call.knobs["repeat"] == "replay":
        call.world.store.put(_SOLD, sale, reply._asdict())
    return reply


def _offers(call: Call, units: int, version: int) -> list[Json]:
    prices = [units * _DEAR_FACTOR, units] if call.knobs["dear_offer_first"] else [units]
    url = str(call.request.url)
    return [
        call.world.x402.offer(price, PAYEE, version=version, resource=url) | call.knobs["offer"] for price in prices
    ]


def _challenge(call: Call, offers: list[Json], version: int, reason: str) -> Refusal:
    challenge = {"x402Version": version, "error": reason, "accepts": offers}
    if version == 1:
        return Refusal(402, challenge)
    challenge["resource"] = {"url": str(call.request.url), "mimeType": "application/json"}
    body = challenge if call.knobs.get("challenge_in_body") else {}
    return Refusal(402, body, {"PAYMENT-REQUIRED": encode_header(challenge)})
