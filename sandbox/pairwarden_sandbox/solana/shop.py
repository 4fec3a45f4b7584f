"""An x402 seller that is paid on Solana: in version 2, in version 1 under `/v1`, and on Base too under `/either`."""

from functools import partial

from pairwarden_sandbox.chain import to_units
from pairwarden_sandbox.services.paywall import PAYEE as EVM_PAYEE
from pairwarden_sandbox.services.service import Call, Refusal, Reply, Service
from pairwarden_sandbox.solana.names import is_payment
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused, encode_header

# `offer` changes the Solana offer. With `keep_asking` it cashes a payment and asks again.
# With `cashes` off it refuses every payment, and with `names_transaction` off it sends no receipt.
service = Service("solana-shop", offer={}, keep_asking=False, cashes=True, names_transaction=True)

_HEADERS = {1: ("X-PAYMENT", "X-PAYMENT-RESPONSE"), 2: ("PAYMENT-SIGNATURE", "PAYMENT-RESPONSE")}
_GOODS: dict[str, tuple[str, Json]] = {
    "tides": ("0.02", {"next_high_tide": "14:05", "height_m": 3.4}),
    "wind": ("0.05", {"speed_knots": 12, "from": "SW"}),
    "survey": ("4.00", {"title": "Harbour depth survey", "soundings": 1200}),
}


def _buy(name: str, version: int, on_base_too: bool, call: Call) -> Reply:
    price, goods = _GOODS[name]
    world, url, units = call.world, str(call.request.url), to_units(price)
    paid_in, receipt_in = _HEADERS[version]
    offers = [world.x402.offer(units, EVM_PAYEE)] if on_base_too else []
    offers.append(world.solana.offer(units, version=version, resource=url) | call.knobs["offer"])
    header = call.request.headers.get(paid_in)
    try:
        if not header or not call.knobs["cashes"]:
            raise PaymentRefused(f"{paid_in} header is required")
        if is_payment(header):
            settlement = world.solana.x402.settle(header, offers[-1], resource=call.request.url.path)
        else:
            settlement = world.x402.settle(header, offers[0], resource=call.request.url.path)
        if call.knobs["keep_asking"]:
            raise PaymentRefused(f"{paid_in} header is required")
    except PaymentRefused as refused:
        challenge = {"x402Version": version, "error": refused.reason, "accepts": offers}
        if version == 1:
            raise Refusal(402, challenge) from None
        challenge["resource"] = {"url": url, "mimeType": "application/json"}
        raise Refusal(402, {}, {"PAYMENT-REQUIRED": encode_header(challenge)}) from None
    arguments = call.json if call.request.method == "POST" else dict(call.request.query_params)
    receipt = {receipt_in: encode_header(settlement)} if call.knobs["names_transaction"] else {}
    return Reply(call.deliver(name, settlement["payer"], arguments, {**goods, "request": arguments}), headers=receipt)


for _name in _GOODS:
    service.route("GET POST", f"/{_name}")(partial(_buy, _name, 2, False))
    service.route("GET POST", f"/v1/{_name}")(partial(_buy, _name, 1, False))
    service.route("GET POST", f"/either/{_name}")(partial(_buy, _name, 2, True))
