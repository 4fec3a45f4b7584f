"""Selling one reply for an x402 payment, for any service."""

from collections.abc import Callable, Sequence

from pairwarden_sandbox import solana
from pairwarden_sandbox.services.service import Call, Knob, Refusal, Reply
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused, decode_payment, encode_header

PAYEE = "0x5e11E25e11E25E11e25e11e25e11e25e11e25E11"
PAYWALL_KNOBS = {
    "repeat": Knob("refuse", "A settled payment that is sent again gets 402, or with `replay` the first reply."),
    "keep_asking": Knob(False, "It settles the payment, delivers nothing and answers 402."),
    "dear_offer_first": Knob(False, "An offer at nine times the price comes first."),
    "offer": Knob({}, "Fields that replace those of each offer, such as `payTo`, `asset` or `network`."),
    "networks": Knob(["base"], "The chains of its offers, in order: `base`, `solana`."),
}

_SOLD = "services/sold"
_EXPENSIVE_FACTOR = 9


def sell(
    call: Call,
    units: int,
    produce: Callable[[Json], Json],
    *,
    version: int = 2,
    payment_headers: Sequence[str] = (),
    receipt_headers: Sequence[str] = (),
    networks: Sequence[str] = (),
) -> Reply:
    """Ask for `units` of USDC, or settle them and answer with `produce(settlement)`.

    The header names given are in addition to the version's own. `networks`, of base and solana, overrides the knob.
    """
    paid_in, receipt_in = (
        ("X-PAYMENT", "X-PAYMENT-RESPONSE") if version == 1 else ("PAYMENT-SIGNATURE", "PAYMENT-RESPONSE")
    )
    offers = _offers(call, units, version, networks or call.knobs["networks"])
    header = next(filter(None, map(call.request.headers.get, (*payment_headers, paid_in))), "")
    on_solana = solana.is_payment(header)
    try:
        signed = call.world.solana.x402.read(header) if on_solana else decode_payment(header)[1]
    except PaymentRefused:
        raise _challenge(call, offers, version, f"{paid_in} header is required") from None

    resource = call.request.url.path
    sale = f"{resource}/{signed.id}"
    if call.knobs["repeat"] == "replay" and (sold := call.world.store.get(_SOLD, sale)):
        return Reply(**sold)
    price = "maxAmountRequired" if version == 1 else "amount"
    alike = [offer for offer in offers if str(offer["network"]).startswith("solana") == on_solana] or offers
    offer = next((offer for offer in alike if offer[price] == str(signed.units)), alike[-1])
    try:
        settlement = (call.world.solana.x402 if on_solana else call.world.x402).settle(header, offer, resource=resource)
    except PaymentRefused as refused:
        raise _challenge(call, offers, version, refused.reason) from None
    if call.knobs["keep_asking"]:
        raise _challenge(call, offers, version, f"{paid_in} header is required")

    receipts = dict.fromkeys((receipt_in, *receipt_headers), encode_header(settlement))
    reply = Reply(produce(settlement), headers=receipts)
    if call.knobs["repeat"] == "replay":
        call.world.store.put(_SOLD, sale, reply._asdict())
    return reply


def _offers(call: Call, units: int, version: int, networks: Sequence[str]) -> list[Json]:
    prices = [units * _EXPENSIVE_FACTOR, units] if call.knobs["dear_offer_first"] else [units]
    world, url = call.world, str(call.request.url)
    return [
        (
            world.solana.offer(price, version=version, resource=url)
            if network == "solana"
            else world.x402.offer(price, PAYEE, version=version, resource=url)
        )
        | call.knobs["offer"]
        for price in prices
        for network in networks
    ]


def _challenge(call: Call, offers: list[Json], version: int, reason: str) -> Refusal:
    challenge = {"x402Version": version, "error": reason, "accepts": offers}
    if version == 1:
        return Refusal(402, challenge)
    challenge["resource"] = {"url": str(call.request.url), "mimeType": "application/json"}
    body = challenge if call.knobs.get("challenge_in_body") else {}
    return Refusal(402, body, {"PAYMENT-REQUIRED": encode_header(challenge)})
