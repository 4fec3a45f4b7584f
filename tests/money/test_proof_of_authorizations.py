"""What settles an x402 payment, and what frees it."""

import anyio
import pytest

from pairwarden.owner import history, manual_resolution
from tests.money.books import paid, spent_and_held, unfinished
from tests.money.rules.support import refusal
from tests.support.calls import Buyer, header_of
from tests.support.connections import add_connections
from tests.support.owner import in_doubt

HOUR = 3600


@pytest.fixture
def shop(rig, model):
    add_connections(rig, "shop")
    return Buyer(model, "shop")


def serve_without_cashing(rig, **settlement):
    headers = {"payment-response": header_of(settlement)}
    rig.control.add_fault("GET", "/report", skip=1, body={"report": "whole"}, headers=headers)


async def test_a_failed_order_is_held_until_the_chain_answers(rig, model, owner):
    rig.control.tune_chain(finality=600, miss_header_next=99)
    failed = {"execution": {"outcome": {"status": "failed", "errorMessage": "No GPU."}}}
    rig.control.add_fault("POST", "/execute$", body=failed, times=None)
    error = await model.refused("ORDER_FAILED", "place_order", **await model.order("svc_compute_gpu"))
    assert (error["charged"], await spent_and_held(model)) == ("unknown", ("0", "4"))

    rig.control.tune_chain(miss_header_next=0)
    await anyio.sleep(900)
    assert await spent_and_held(model) == ("0", "4")  # expired, in a block that is not final
    await anyio.sleep(HOUR)
    assert (await spent_and_held(model), paid(rig), await unfinished(model)) == (("0", "0"), [], [])


async def test_one_missing_header_is_asked_for_again(rig, model, owner):
    rig.control.set_service("svc_compute_gpu", failure="No GPU.")
    rig.control.tune_chain(miss_header_next=1)
    error = await model.refused("ORDER_FAILED", "place_order", **await model.order("svc_compute_gpu"))
    assert (error["charged"], await spent_and_held(model)) == ("yes", ("4", "0"))


@pytest.mark.parametrize("has_node", [True, False])
async def test_goods_with_a_failed_settlement_are_delivered_and_unconfirmed(rig, shop, has_node):
    if has_node:
        rig.add_chain()
    serve_without_cashing(rig, success=False, errorReason="unexpected_settle_error")
    called = await shop.ok("GET /report", idempotency_key="once")

    price = called["paid"]["amount"]
    assert called["result"] == {"report": "whole"} and called["paid"]["confirmed"] is False
    assert "not confirmed" in called["warning"] and await shop.budget() == ("0", price)
    assert [(each["state"], each["money"]) for each in await shop.unfinished()] == [("done", "held")]

    await anyio.sleep(HOUR)
    again = await shop.ok("GET /report", idempotency_key="once")
    assert (again["paid"]["amount"], await shop.budget()) == (("0", ("0", "0")) if has_node else (price, (price, "0")))
    if not has_node:
        async with rig.runtime() as owner:
            assert (await manual_resolution.resolve(owner, called["call_id"], paid=False)).state == "done"
        assert await shop.budget() == ("0", "0")


async def test_a_sellers_success_that_the_chain_never_sees_is_taken_back(rig, shop, owner):
    serve_without_cashing(rig, success=True, transaction="0xmadeup")
    called = await shop.ok("GET /report")
    assert await shop.budget() == (called["paid"]["amount"], "0") and "warning" not in called

    await anyio.sleep(HOUR)
    payment = (await history.find(owner, called["call_id"])).payment
    assert (await shop.budget(), payment.status, payment.transaction) == (("0", "0"), "expired", None)


async def test_a_sellers_success_gets_the_chain_as_its_witness(rig, shop, owner):
    called = await shop.ok("GET /report")
    assert (await history.find(owner, called["call_id"])).payment.witness == "seller"
    await anyio.sleep(HOUR)
    payment = (await history.find(owner, called["call_id"])).payment
    assert (payment.status, payment.witness, payment.check_at) == ("settled", "chain", None)


@pytest.mark.parametrize("has_node", [True, False])
async def test_a_failed_or_disputed_order_has_its_transaction(rig, model, has_node):
    if has_node:
        rig.add_chain()
    rig.control.set_service("svc_compute_cpu", failure="Out of memory.")
    await model.refused("ORDER_FAILED", "place_order", **await model.order("svc_compute_cpu"))
    bought = await model.buy("svc_price_feed", keep_open=True)
    await model.ok("dispute_order", order_id=bought["order_id"], reason="Stale.")

    recorded = {each["paid"]["transaction"] for each in (await model.ok("list_purchases"))["purchases"]}
    assert recorded == {each["hash"] for each in rig.control.payments()} and len(recorded) == 2


@pytest.mark.parametrize("days", [0, 3])
async def test_an_undelivered_call_has_its_transaction_from_the_chain(rig, owner, days):
    add_connections(rig, "shop")
    rig.control.tune("x402", repeat="refuse")
    rig.control.add_fault("GET", "/report", skip=1, when="after", stall=True)
    async with rig.serve() as model:
        await Buyer(model, "shop").cancel_when_stalled(rig, "GET /report", idempotency_key="once")
    rig.pass_time(days * 24 * HOUR + 20)
    async with rig.serve() as model:
        error = await Buyer(model, "shop").refused("RESULT_LOST", "GET /report", idempotency_key="once")

    purchase = await history.find(owner, error["details"]["purchase_id"])
    assert (error["charged"], purchase.paid["transaction"]) == ("yes", rig.control.payments()[0]["hash"])


async def test_the_owner_cannot_free_what_the_chain_shows_paid_or_cannot_be_asked_about(rig, model):
    purchase_id = (await in_doubt(rig, model))["details"]["purchase_id"]
    await anyio.sleep(100)
    rig.add_chain()
    rig.control.add_fault("POST", "/rpc", status=503, times=None)
    rig.pass_time(HOUR)
    await anyio.sleep(30)
    async with rig.runtime() as owner:
        error = await refusal(manual_resolution.resolve(owner, purchase_id, paid=False))
    assert "cannot be asked" in error.message and await spent_and_held(model) == ("0", "0.1")
