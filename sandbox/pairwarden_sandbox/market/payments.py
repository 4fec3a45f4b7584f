"""Payment intents, and x402 from proof to settlement."""

from decimal import Decimal

from pairwarden_sandbox import solana
from pairwarden_sandbox.market.call import Body, Call, Refusal
from pairwarden_sandbox.market.catalogue import find_service
from pairwarden_sandbox.market.order import AWAITING_PAYMENT, CLOSED, Order
from pairwarden_sandbox.market.policy import check_limits
from pairwarden_sandbox.market.rails import intent_rail
from pairwarden_sandbox.market.transfers import accept_transfer, order_with_intent
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused, decode_payment


class RailChoice(Body):
    type: str | None = None
    payer_address: str | None = None


class NewIntent(Body):
    rail: RailChoice = RailChoice()


class SignedPayment(Body):
    payment_signature: str


class X402Proof(Body):
    payment: SignedPayment


def create_intent(call: Call) -> Json:
    order, choice = Order.of_caller(call), call.body(NewIntent).rail
    if order.status in (*CLOSED, "disputed"):
        raise order.closed()
    if order.payment and order.status not in AWAITING_PAYMENT:
        return {"item": order.payment}
    rails = order.item["payment"]["supportedRails"]
    if choice.type not in (None, *rails):
        raise Refusal("VALIDATION_ERROR", f"rail.type must be one of {', '.join(rails)}.")
    order.payment = order.payment or {
        "id": call.world.new_id("pay"),
        "orderId": order.id,
        "machineId": order.item["machineId"],
        "createdAt": call.timestamp,
    }
    if rails == ["not-required"]:
        order.payment["rail"] = {"type": "not-required"}
        order.save(call, payment="not_required")
        return {"item": order.payment}
    # The provider names its price now, which need not be the price that it quoted.
    service = find_service(call.world, order.item["serviceId"])
    price, pairing = service.price_of(order.item["input"]), call.load("pairing", order.item["agentPairingId"])
    check_limits(call, pairing, price, service.currency, counted=Decimal(order.counted))
    if call.knobs.daily_counts == "created":
        order.count(call, max(price, Decimal(order.budgeted)))
    rail, order.offers = intent_rail(call, service, choice.type or rails[0], price)
    if choice.payer_address:
        rail["payerAddress"] = choice.payer_address
    order.payment["rail"] = rail
    if price:
        order.payment.update(amount=float(price), currency=service.currency)
    order.save(call, "payment_pending", payment="intent_created")
    return {"item": order.payment}


def get_payment(call: Call) -> Json:
    payment = Order.load(call, call.path["order"]).payment
    if not payment and call.knobs.missing_payment == "not-found":
        raise Refusal("NOT_FOUND", "The order has no payment.")
    return {"item": payment or None}


def submit_proof(call: Call) -> Json:
    order = order_with_intent(call)
    if order.offers:
        _accept_authorization(call, order, call.body(X402Proof).payment.payment_signature)
    else:
        accept_transfer(call, order)
    return {"item": order.payment}


def _accept_authorization(call: Call, order: Order, header: str) -> None:
    if order.funds:
        return
    offer = _offer_answered(call, order, header)
    if solana.is_payment(header):
        payer = call.world.solana.x402.verify(header, offer).payer
    else:
        payer = call.world.x402.verify(header, offer, resource=order.id).payer
    order.payment["proof"] = {
        "chain": offer["network"],
        "token": "USDC",
        "payerAddress": payer,
        "verifiedAt": call.timestamp,
        "verificationMode": "recorded",
    }
    if call.knobs.x402_settles_at == "proof":
        settle_x402(call, order, header)
    order.count(call, max(Decimal(str(order.payment["amount"])), Decimal(order.budgeted)))
    order.save(call, "ready", payment="held")


def settle_x402(call: Call, order: Order, header: str) -> None:
    """Cash the authorization. The caller saves the order."""
    offer, on_solana = _offer_answered(call, order, header), solana.is_payment(header)
    settlement = (call.world.solana.x402 if on_solana else call.world.x402).settle(header, offer, resource=order.id)
    order.funds = {
        "payer": settlement["payer"],
        "holder": offer["payTo"],
        "units": int(_units_asked(offer)),
        "on_play_chain": True,
        **({"mint": offer["asset"]} if on_solana else {}),
    }
    settled = {"status": "settled", "response": settlement, "payerAddress": settlement["payer"]}
    order.payment["proof"] |= {
        "transactionHash": settlement["transaction"],
        "metadata": {"network": settlement["network"], "paymentSettlement": settled},
    }


def _offer_answered(call: Call, order: Order, header: str) -> Json:
    on_solana = solana.is_payment(header)
    units = call.world.solana.x402.read(header).units if on_solana else decode_payment(header)[1].units
    if not (offers := [offer for offer in order.offers if str(offer["network"]).startswith("solana") == on_solana]):
        raise PaymentRefused("network_mismatch")
    return next((offer for offer in offers if _units_asked(offer) == str(units)), offers[-1])


def _units_asked(offer: Json) -> str:
    return str(offer.get("amount") or offer.get("maxAmountRequired") or 0)


def payment_refusal(refused: PaymentRefused) -> Refusal:
    return Refusal("PAYMENT_REQUIRED", f"The payment was refused: {refused.reason}.", {"reason": refused.reason})
