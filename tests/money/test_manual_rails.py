"""Rails that a person pays: escrow, Solana and cards."""

import anyio
import pytest

from pairwarden.errors import PairwardenError
from tests.money.books import paid, resolve, signed, spent_and_held, supply_reference, unfinished

OWNERS_WALLET = "0x" + "ab" * 20


async def ask_for_payment(model, service):
    order = await model.order(service)
    return order, await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order)


@pytest.mark.parametrize(
    ("service", "price", "instructions"),
    [("svc_map_tiles", "0.75", {"chain", "token_address", "payee"}), ("svc_parking", "3", {"payment_url"})],
)
async def test_the_owner_pays_as_told_and_the_purchase_resumes(rig, model, service, price, instructions):
    order, error = await ask_for_payment(model, service)
    assert error["details"]["amount"] == price and instructions <= set(error["details"])
    assert f"orders pay {error['details']['purchase_id']}" in error["next_step"]
    rig.pass_time(48 * 3600)
    await ask_for_payment(model, service)
    assert await spent_and_held(model) == ("0", price)

    await supply_reference(rig, error, "receipt-1")
    await anyio.sleep(10)
    assert [made["status"] for made in rig.control.orders()] == ["confirmed"]
    assert (await model.ok("place_order", **order))["paid"]["transaction"] == "receipt-1"
    assert await spent_and_held(model) == (price, "0")
    assert signed(rig) == []


async def test_escrow_is_released_only_when_the_order_is_confirmed(rig, model):
    order, error = await ask_for_payment(model, "svc_charging")
    await supply_reference(rig, error, rig.control.transfer(OWNERS_WALLET, error["details"]["escrow_address"], "2.5"))
    delivered = await model.ok("place_order", **order)
    assert delivered["status"] == "delivered"
    assert [payment["kind"] for payment in rig.control.payments()] == ["transfer"]

    assert (await model.ok("confirm_order", order_id=delivered["order_id"]))["payment"]["status"] == "released"
    assert [payment["kind"] for payment in rig.control.payments()] == ["transfer", "release"]
    assert await spent_and_held(model) == ("2.5", "0")


async def test_a_wrong_reference_asks_for_the_right_one_and_not_for_more_money(rig, model):
    order, error = await ask_for_payment(model, "svc_charging")
    right = rig.control.transfer(OWNERS_WALLET, error["details"]["escrow_address"], "2.5")
    await supply_reference(rig, error, "mistyped")
    again = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order)
    assert again["charged"] == "yes" and "not to pay again" in again["next_step"]

    await supply_reference(rig, error, right)
    await model.ok("place_order", **order)
    assert await spent_and_held(model) == ("2.5", "0")


async def test_an_owner_who_will_not_pay_frees_the_hold(rig, model):
    _, error = await ask_for_payment(model, "svc_parking")
    await resolve(rig, error, paid=False)

    assert await unfinished(model) == paid(rig) == []
    assert await spent_and_held(model) == ("0", "0")
    with pytest.raises(PairwardenError, match="not waiting"):
        await supply_reference(rig, error, "receipt-1")


async def test_the_owner_is_not_asked_to_pay_more_than_the_quote(rig, model):
    order = await model.order("svc_parking")
    rig.control.set_service("svc_parking", price="4")

    await model.refused("PRICE_CHANGED", "place_order", **order)
    assert await unfinished(model) == []
