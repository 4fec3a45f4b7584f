"""Purchases that have come to need their owner."""

from pairwarden.owner import audit_log


async def asks_approval(model, tool="place_order", /, **arguments):
    return (await model.refused("APPROVAL_REQUIRED", tool, **arguments))["details"]["approval_id"]


async def wallet_of(model):
    return (await model.ok("get_status"))["addresses"]["wallet"]


async def awaiting_escrow(model, **arguments):
    """The order's arguments, and the instructions for paying it by hand."""
    order = await model.order("svc_charging", **arguments)
    return order, (await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order))["details"]


async def pay_escrow(rig, model, instructions):
    return rig.control.transfer(await wallet_of(model), instructions["escrow_address"], instructions["amount"])


async def in_doubt(rig, model):
    """The error for an order of 0.10 whose seller took the payment and goes on asking for it.

    The seller stays that way, or the server's next try would end the doubt before a slow owner does.
    """
    rig.control.configure(seller_keeps_asking=True)
    answer = await model.call("place_order", **await model.order("svc_price_feed_pro"))
    assert answer["error"]["charged"] == "unknown", answer
    return answer["error"]


async def logged(runtime, event=None):
    entries = reversed((await audit_log.page(runtime, limit=10_000)).entries)
    return [entry for entry in entries if event in (None, entry.event)]
