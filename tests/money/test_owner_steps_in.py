"""The owner declines, pays by hand or from the wallet, pauses and resumes, and each word covers only its own thing."""

import anyio
import pytest

from pairwarden.owner import decisions, history, manual_resolution, pairings
from tests.money.books import paid, signed, spent_and_held
from tests.money.rules.support import refusal
from tests.support.calls import approve
from tests.support.market import bodies
from tests.support.owner import awaiting_escrow

DAY = 24 * 3600


async def decline_all(owner):
    return [
        await manual_resolution.decline(owner, each) for each in await manual_resolution.awaiting_payment(owner, None)
    ]


@pytest.mark.parametrize("ending", ["declined", "never paid"])
async def test_an_approved_card_order_that_ends_unpaid_needs_a_new_approval_for_x402(rig, model, owner, ending):
    rig.configure(limits={"approval_above": "1"})
    order = await model.order("svc_parking")
    await approve(rig, await model.refused("APPROVAL_REQUIRED", "place_order", **order))
    await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order)
    if ending == "declined":
        await decline_all(owner)
    rig.pass_time(3 * DAY + 60)
    await anyio.sleep(5)
    rig.control.set_service("svc_parking", rails=["x402"])

    await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order("svc_parking"))
    assert signed(rig) == []


@pytest.mark.parametrize("key", [{"idempotency_key": "charge"}, {}], ids=["its key", "its quote"])
async def test_the_agent_is_told_that_the_owner_declined(rig, model, owner, key):
    order, _ = await awaiting_escrow(model, **key)
    await decline_all(owner)

    async def is_told():
        error = await model.refused("PURCHASE_ABANDONED", "place_order", **order)
        return "owner declined" in error["message"] and (error["retry"], error["charged"]) == ("never", "no")

    assert await is_told() and await is_told() and await spent_and_held(model) == ("0", "0")
    await awaiting_escrow(model, idempotency_key="asked for by the owner")
    assert len(rig.control.orders()) == 1
    rig.pass_time(2 * DAY)
    await anyio.sleep(5)
    assert await is_told() and await spent_and_held(model) == ("0", "2.5")


async def test_a_keyless_repeat_under_a_new_quote_hears_of_the_decline_once(model, owner):
    await awaiting_escrow(model)
    await decline_all(owner)
    await model.refused("PURCHASE_ABANDONED", "place_order", **await model.order("svc_charging"))
    await awaiting_escrow(model)


@pytest.mark.parametrize("is_approved", [True, False], ids=["approved", "waiting"])
async def test_an_unused_approval_to_resume_ends_when_the_pairing_changes(model, owner, is_approved):
    async def set_paused(paused):
        await pairings.set_paused(owner, await pairings.choose(owner, None), paused)

    await set_paused(True)
    first = (await model.refused("APPROVAL_REQUIRED", "pair"))["details"]["approval_id"]
    if is_approved:
        await decisions.decide(owner, first, approve=True, by="test")
    await set_paused(False)
    await set_paused(True)

    again = await model.refused("APPROVAL_REQUIRED", "pair")
    assert again["details"]["approval_id"] != first and "the owner paused" in again["message"]
    assert "expired" in (await refusal(decisions.decide(owner, first, approve=True, by="test"))).message


async def test_paying_escrow_from_the_wallet_cancels_the_request_and_adds_a_transfer(rig, model, owner):
    _, asked = await awaiting_escrow(model)
    purchase = await manual_resolution.pay_from_wallet(owner, asked["purchase_id"], "test")

    stored = await history.find(owner, purchase.id)
    assert [(each.status, each.witness) for each in stored.payments] == [("cancelled", "owner"), ("settled", "chain")]
    assert (paid(rig), await spent_and_held(model)) == (["2.5"], ("2.5", "0"))
    await refusal(manual_resolution.pay(owner, purchase.id, "a second payment"))


@pytest.mark.parametrize("named", ["escrow_address", "seller_address"])
async def test_the_wallet_pays_escrow_that_is_a_contract_only_where_the_owner_says(rig, model, owner, named):
    _, asked = await awaiting_escrow(model)
    assert asked["escrow_address"] == asked["pay_to"] != asked["seller_address"]
    rig.control.set_contract(asked["escrow_address"])

    error = await refusal(manual_resolution.pay_from_wallet(owner, asked["purchase_id"], "test"))
    assert asked["escrow_address"] in error.message and asked["seller_address"] in error.message
    await refusal(manual_resolution.pay_from_wallet(owner, asked["purchase_id"], "test", "0x" + "12" * 20))
    assert paid(rig) == [] and "--to ADDRESS" in error.next_step

    purchase = await manual_resolution.pay_from_wallet(owner, asked["purchase_id"], "test", asked[named].lower())
    assert [each["payee"] for each in rig.control.payments()] == [asked[named]] == [purchase.agreed.pay_to]
    assert bodies(rig, "escrow-lock")[0]["escrowAddress"] == asked["escrow_address"]


async def test_a_late_reference_still_settles_a_request_whose_order_was_tried_again(rig, model, owner):
    order = await model.order("svc_parking", idempotency_key="park")
    purchase_id = (await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order))["details"]["purchase_id"]
    rig.pass_time(3 * DAY + 60)
    await anyio.sleep(5)
    rig.control.add_fault("GET", "/orders/", status=503, times=None)
    await model.refused(
        "UPSTREAM_UNAVAILABLE", "place_order", **await model.order("svc_parking", idempotency_key="park")
    )
    rig.control.clear_faults()

    assert (await manual_resolution.pay(owner, purchase_id, "receipt-1")).outcome is not None
    assert await spent_and_held(model) == ("3", "0")
