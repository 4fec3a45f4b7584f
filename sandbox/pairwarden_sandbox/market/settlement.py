"""Where an order's money ends up: with the seller, or back with the buyer."""

from decimal import Decimal

from pairwarden_sandbox.chain import word
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.order import Order
from pairwarden_sandbox.store import Json


def release_payment(call: Call) -> Json:
    order = Order.of_caller(call)
    if order.status not in ("delivered", "confirmed", "disputed") or not order.execution:
        raise Refusal("ORDER_NOT_DELIVERED", f"The order is {order.status}.")
    if not order.funds:
        raise Refusal("VALIDATION_ERROR", "The order has no payment to release.")
    release(call, order)
    order.save(call, "confirmed" if order.status == "disputed" else None)
    return {"item": order.payment}


def refund_payment(call: Call) -> Json:
    order = Order.of_caller(call)
    if order.status in ("delivered", "confirmed") or order.payment.get("status") == "released":
        raise Refusal("ORDER_CLOSED", "What was delivered is refunded only after a dispute.")
    refund(call, order)
    return {"item": order.payment}


def release(call: Call, order: Order) -> None:
    if order.payment["status"] != "released":
        _pass_on(call, order, order.payment["rail"].get("payeeAddress"), "release")
        order.payment.update(status="released", updatedAt=call.timestamp)


def refund(call: Call, order: Order) -> None:
    if order.payment.get("status") in (None, "not_required", "intent_created"):
        raise Refusal("VALIDATION_ERROR", "The order has no payment to refund.")
    if order.payment["status"] == "refunded":
        return
    if call.knobs.refunds_move_money and (tx_hash := _pass_on(call, order, order.funds.get("payer"), "refund")):
        order.payment["refund"] = {"transactionHash": tx_hash}
    order.count(call, Decimal(0))
    order.save(call, None if order.status == "failed" else "cancelled", payment="refunded")


def _pass_on(call: Call, order: Order, recipient: str | None, kind: str) -> str | None:
    """Move the funds from whoever holds them, where they are the sandbox's to move."""
    funds = order.funds
    if not funds.get("on_play_chain") or recipient is None or recipient.lower() == funds["holder"].lower():
        return None
    holder, units = funds["holder"], funds["units"]
    if "mint" in funds:
        tx_hash = call.world.solana.ledger.move(holder, recipient, funds["mint"], units, kind=kind, resource=order.id)
    else:
        tx_hash = word(call.world.random.getrandbits(256))
        call.world.chain.transfer(holder, recipient, units, tx_hash=tx_hash, kind=kind, resource=order.id)
    funds["holder"] = recipient
    return tx_hash
