"""Holds end, and nothing is paid twice or unasked on the way."""

import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, manual_resolution
from tests.money.books import abandon, paid, signed, spent_and_held, supply_reference, unfinished
from tests.support.calls import Buyer
from tests.support.connections import add_connections

HOUR, DAY = 3600, 24 * 3600


async def as_owner(rig, action, *arguments, **options):
    async with rig.runtime() as runtime:
        return await action(runtime, *arguments, **options)


async def freeze(rig, frozen):
    await as_owner(rig, decisions.freeze if frozen else decisions.unfreeze, by="test")


async def test_an_empty_wallet_with_no_node_is_told_of_the_expiry_and_goes_on_once_funded(rig, model):
    wallet = (await model.ok("get_status"))["addresses"]["wallet"]
    rig.control.set_balance(wallet, "0")
    order = await model.order("svc_compute_gpu")
    assert (await model.refused("INSUFFICIENT_FUNDS", "place_order", **order))["charged"] == "unknown"

    await anyio.sleep(20 * 60)
    rig.control.set_balance(wallet, "20")
    expired = await model.refused("PAYMENT_EXPIRED", "place_order", **order)
    assert "clock" not in expired["message"] and "new idempotency_key" in expired["next_step"]
    assert (await spent_and_held(model), await unfinished(model)) == (("4", "0"), [])

    await model.buy("svc_compute_gpu", idempotency_key="again")
    assert paid(rig) == ["4"]
    rig.pass_time(DAY - 20 * 60 + 290)
    assert await spent_and_held(model) == ("8", "0")
    rig.pass_time(20)  # a day after the payment expired
    assert await spent_and_held(model) == ("4", "0")


async def test_a_call_whose_payment_expired_is_not_paid_again_by_a_mere_repeat(rig, model):
    add_connections(rig, "shop")
    shop = Buyer(model, "shop")
    rig.control.set_balance(await shop.wallet(), "0")
    await shop.refused("INSUFFICIENT_FUNDS", "POST /translate")
    await anyio.sleep(20 * 60)
    rig.control.set_balance(await shop.wallet(), "20")

    for _ in range(2):
        await shop.refused("PAYMENT_EXPIRED", "POST /translate")
    await shop.ok("POST /translate", idempotency_key="again")
    assert (signed(rig), paid(rig)) == (["1", "1"], ["1"])


async def test_a_hold_lasts_until_a_minute_after_its_payment_expires_even_if_the_seller_is_gone(rig, model):
    order = await model.order("svc_compute_gpu")
    rig.control.add_fault("POST", "/execute$", lose=True)
    rig.control.add_fault("GET", "/orders", lose=True, times=None)
    await model.refused("OUTCOME_UNKNOWN", "place_order", **order)
    expiry = rig.control.authorizations()[0]["valid_before"]

    await anyio.sleep(expiry + 55 - rig.clock())
    assert await spent_and_held(model) == ("0", "4")
    await anyio.sleep(15)
    assert await spent_and_held(model) == ("4", "0")
    assert [shown["money"] for shown in await unfinished(model)] == ["presumed"]


@pytest.mark.parametrize(("seconds_after_expiry", "held"), [(-50, "4"), (50, "4"), (70, "0")])
async def test_the_chain_frees_a_hold_only_a_minute_after_its_payment_expires(rig, model, seconds_after_expiry, held):
    rig.add_chain()
    order = await model.order("svc_compute_gpu")
    rig.control.add_fault("POST", "/execute$", lose=True)
    rig.control.add_fault("GET", "/orders", lose=True, times=None)
    await model.refused("OUTCOME_UNKNOWN", "place_order", **order)

    rig.pass_time(rig.control.authorizations()[0]["valid_before"] + seconds_after_expiry - rig.clock())
    await model.call("place_order", **order)
    assert await spent_and_held(model) == ("0", held)


async def test_a_result_that_the_seller_kept_is_still_fetched_after_the_payment_has_expired(rig, model):
    order = await model.order("svc_compute_gpu")
    rig.control.add_fault("POST", "/execute$", when="after", lose=True)
    rig.control.add_fault("GET", "/orders", lose=True, times=None)
    await model.refused("OUTCOME_UNKNOWN", "place_order", **order)
    await anyio.sleep(1000)
    rig.control.clear_faults()

    assert (await model.ok("place_order", **order))["paid"]["amount"] == "4"
    assert (signed(rig), await spent_and_held(model)) == (["4"], ("4", "0"))


async def four_escrow_orders(model):
    orders = [await model.order("svc_charging", idempotency_key=f"charge-{number}") for number in range(4)]
    errors = [await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order) for order in orders]
    assert await spent_and_held(model) == ("0", "10")
    return errors


async def test_orders_that_nobody_pays_free_the_budget_after_three_days(rig, model):
    await four_escrow_orders(model)
    rig.pass_time(3 * DAY - HOUR)
    await anyio.sleep(5)
    assert await spent_and_held(model) == ("0", "10")

    rig.pass_time(HOUR)
    await anyio.sleep(5)
    assert (await spent_and_held(model), await unfinished(model)) == (("0", "0"), [])


async def test_the_owner_ends_all_unpaid_orders_at_once(live):
    async with live.serve() as model:
        await model.ok("pair")
        await four_escrow_orders(model)

        assert "10.00 USD is free again" in live.owner("orders", "decline", "--yes").stdout
        assert (await spent_and_held(model), await unfinished(model)) == (("0", "0"), [])


async def test_an_owner_who_pays_after_the_hold_has_ended_still_gets_the_goods(rig, model):
    error = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_parking"))
    rig.pass_time(4 * DAY)
    await anyio.sleep(5)
    await supply_reference(rig, error, "receipt-1")
    await anyio.sleep(5)

    assert (await model.ok("get_order", order_id=error["details"]["purchase_id"]))["result"]
    assert await spent_and_held(model) == ("3", "0")


async def test_a_pending_transfer_cannot_be_settled_as_unpaid(rig, model):
    rig.add_chain()
    rig.control.set_mining(False)
    pending = await model.buy("svc_storage")
    await anyio.sleep(86)
    with pytest.raises(PairwardenError, match="waits to be mined"):
        await as_owner(rig, manual_resolution.resolve, pending["purchase_id"], paid=False)

    rig.control.set_mining(True)
    await model.buy("svc_storage")
    assert (paid(rig), await spent_and_held(model)) == (["0.5"], ("0.5", "0"))


async def a_transfer_frozen_before_its_broadcast(rig, model):
    rig.add_chain()
    rig.control.add_fault("POST", "/rpc", containing="eth_sendRawTransaction", stall=True, status=429)
    await abandon(rig, model, await model.order("svc_storage"))
    await freeze(rig, True)
    rig.control.release()
    await anyio.sleep(5)
    rig.pass_time(2 * DAY)
    await freeze(rig, False)
    await anyio.sleep(30)
    [shown] = await unfinished(model)
    assert paid(rig) == [] and "unasked" in shown["problem"]["message"]
    return shown


async def test_a_transfer_that_a_freeze_held_back_is_sent_only_when_asked_again(rig, model):
    await a_transfer_frozen_before_its_broadcast(rig, model)

    assert (await model.buy("svc_storage"))["result"]
    assert (paid(rig), len(rig.control.orders())) == (["0.5"], 1)


async def test_the_nonce_of_a_transfer_that_the_owner_ends_is_used_again(rig, model):
    shown = await a_transfer_frozen_before_its_broadcast(rig, model)
    await as_owner(rig, manual_resolution.resolve, shown["purchase_id"], paid=False)

    assert (await model.buy("svc_storage"))["result"]
    assert (paid(rig), await spent_and_held(model)) == (["0.5"], ("0.5", "0"))


async def test_a_freeze_does_not_overwrite_the_problem_that_an_order_has(rig, model):
    rig.control.set_balance((await model.ok("get_status"))["addresses"]["wallet"], "0")
    order = await model.order("svc_compute_gpu")
    await model.refused("INSUFFICIENT_FUNDS", "place_order", **order)
    await freeze(rig, True)
    await anyio.sleep(60)

    assert (await model.refused("FROZEN", "place_order", **order))["charged"] == "unknown"
    assert [shown["problem"]["code"] for shown in await unfinished(model)] == ["INSUFFICIENT_FUNDS"]
