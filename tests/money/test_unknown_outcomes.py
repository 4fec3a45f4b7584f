"""What cannot be known keeps its hold, until the chain or the owner says what happened."""

import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import refunds
from tests.money.books import PAYMENT_EXPIRY, as_owner, paid, resolve, signed, spent_and_held, unfinished

SERVICE = "svc_compute_gpu"


async def into_the_dark(rig, model, when):
    """An order whose payment goes out, before or after which the market answers no more."""
    order = await model.order(SERVICE)
    rig.control.add_fault("POST", "/execute$", when=when, lose=True)
    rig.control.add_fault("GET", "/orders", lose=True, times=None)
    return order, await model.refused("OUTCOME_UNKNOWN", "place_order", **order)


async def test_a_seller_that_takes_the_payment_and_keeps_asking_gets_one_signature(rig, model):
    rig.control.configure(seller_keeps_asking=True)
    order, started = await model.order(SERVICE), anyio.current_time()
    error = await model.refused("PAYMENT_REQUIRED", "place_order", **order)
    assert anyio.current_time() - started < 5
    assert error["charged"] == "unknown"

    rig.pass_time(200)
    await model.refused("PAYMENT_REQUIRED", "place_order", **await model.order(SERVICE))
    assert await spent_and_held(model) == ("0", "4")

    rig.pass_time(48 * 3600)
    await model.refused("PAYMENT_EXPIRED", "place_order", **await model.order(SERVICE))
    assert signed(rig) == ["4"]
    assert await spent_and_held(model) == ("0", "0")


async def test_an_unknown_outcome_is_reported_and_finishes_when_the_market_is_back(rig, model):
    _, error = await into_the_dark(rig, model, "after")
    [shown] = await unfinished(model)
    assert error["charged"] == shown["problem"]["charged"] == "unknown"
    assert f"orders resolve {shown['purchase_id']}" in error["next_step"]
    assert await spent_and_held(model) == ("0", "4")

    rig.control.clear_faults()
    await anyio.sleep(30)
    assert await unfinished(model) == []
    assert (await model.buy(SERVICE))["replayed"]
    assert signed(rig) == paid(rig) == ["4"]


async def test_the_chain_confirms_that_a_payment_was_used(rig, model):
    rig.add_chain()
    _, error = await into_the_dark(rig, model, "after")

    assert error["charged"] == "yes"
    assert await spent_and_held(model) == ("4", "0")


async def test_a_second_signature_needs_the_first_to_expire_and_the_chain_to_say_it_was_unused(rig, model):
    rig.add_chain()
    order, _ = await into_the_dark(rig, model, "before")
    rig.pass_time(200)
    await model.refused("OUTCOME_UNKNOWN", "place_order", **order)
    assert await spent_and_held(model) == ("0", "4")

    rig.pass_time(200)
    await anyio.sleep(30)
    assert await spent_and_held(model) == ("0", "0")
    rig.control.clear_faults()
    await model.buy(SERVICE)
    assert (signed(rig), paid(rig)) == (["4", "4"], ["4"])


async def test_without_a_node_an_expired_payment_counts_as_spent_until_the_owner_frees_it(rig, model):
    _, error = await into_the_dark(rig, model, "before")
    with pytest.raises(PairwardenError, match="can still cash"):
        await resolve(rig, error, paid=False)

    rig.pass_time(PAYMENT_EXPIRY)
    rig.control.clear_faults()
    expired = await model.refused("PAYMENT_EXPIRED", "place_order", **await model.order(SERVICE))
    assert expired["charged"] == "unknown"
    assert await spent_and_held(model) == ("4", "0")

    await resolve(rig, error, paid=False)
    assert await spent_and_held(model) == ("0", "0")
    await model.buy(SERVICE)
    assert paid(rig) == ["4"]


async def test_the_owner_confirms_a_payment_and_the_call_then_says_so(rig, model):
    order, error = await into_the_dark(rig, model, "after")
    await resolve(rig, error, paid=True)

    assert (await model.refused("RESULT_LOST", "place_order", **order))["charged"] == "yes"
    assert await spent_and_held(model) == ("4", "0")
    assert signed(rig) == ["4"]


@pytest.mark.parametrize("has_node", [False, True])
async def test_a_seller_that_fails_after_charging_is_paid_once_and_counted(rig, model, has_node):
    if has_node:
        rig.add_chain()
    rig.control.set_service(SERVICE, failure="Out of memory.")
    order = await model.order(SERVICE)
    for _ in range(2):
        assert (await model.refused("ORDER_FAILED", "place_order", **order))["charged"] == "yes"

    assert paid(rig) == ["4"]
    assert await spent_and_held(model) == ("4", "0")


async def test_a_seller_that_cancels_the_order_can_still_cash_its_payment(rig, model):
    order, _ = await into_the_dark(rig, model, "before")
    rig.control.set_order_status(rig.control.orders()[0]["id"], "cancelled")
    rig.control.clear_faults()

    assert (await model.refused("ORDER_FAILED", "place_order", **order))["charged"] == "unknown"
    assert await spent_and_held(model) == ("0", "4")


async def test_a_sellers_word_that_it_refunded_frees_no_budget(rig, model):
    rig.control.configure(refunds_move_money=False)
    bought = await model.buy(SERVICE, keep_open=True)
    await model.ok("dispute_order", order_id=bought["order_id"], reason="Wrong result.")
    rig.control.refund_order(bought["order_id"])

    assert (await model.ok("get_order", order_id=bought["order_id"]))["payment"]["status"] == "refunded"
    assert await spent_and_held(model) == ("4", "0")

    await as_owner(rig, refunds.confirm_received, bought["purchase_id"])
    assert await spent_and_held(model) == ("0", "0")


async def test_a_transfer_that_is_not_mined_keeps_its_hold_and_is_never_replaced(rig, model):
    rig.add_chain()
    rig.control.set_mining(False)
    await model.buy("svc_storage")
    await anyio.sleep(100)
    [shown] = await unfinished(model)
    assert shown["problem"]["code"] == "OUTCOME_UNKNOWN"
    assert await spent_and_held(model) == ("0", "0.5")

    rig.control.set_mining(True)
    assert (await model.buy("svc_storage"))["replayed"]
    assert paid(rig) == ["0.5"]
