"""A repeated call finds its purchase before anything else is loaded or checked."""

import sqlite3
from contextlib import closing

import anyio
import pytest

from tests.money.books import paid, supply_reference
from tests.support.market import CALCULATOR, by_id

HOUR = 3600


async def quotes_are_swept(rig):
    rig.pass_time(26 * HOUR)
    await anyio.sleep(5)


async def market_is_down(rig):
    rig.configure(limits={"daily": "9"})  # which the pairing would have to follow first
    rig.control.add_fault("*", "", status=503, times=None)


async def machine_is_removed(rig):
    rig.configure(market={"machines": ["mach_another"]})


CHANGES = pytest.mark.parametrize("change", [quotes_are_swept, market_is_down, machine_is_removed])


@CHANGES
@pytest.mark.parametrize("key", [{"idempotency_key": "once"}, {}], ids=["with its key", "with none"])
async def test_a_paid_order_is_replayed(rig, model, change, key):
    order = await model.order("svc_compute_cpu", **key)
    first = await model.ok("place_order", **order)
    await change(rig)

    again = await model.ok("place_order", **order)
    assert (again["replayed"], again["result"], paid(rig)) == (True, first["result"], ["1.2"])


@CHANGES
async def test_an_order_by_id_is_replayed_without_its_operation(rig, model, change):
    order = by_id(CALCULATOR, idempotency_key="once", max_price="1", input={"sum": "1+1"})
    del order["operation"]
    await model.ok("place_order", **order)
    await change(rig)
    assert (await model.ok("place_order", **order))["replayed"] and len(paid(rig)) == 1


async def test_an_order_is_paid_by_hand_after_its_quote_is_swept(rig, model):
    order = await model.order("svc_parking")
    asked = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order)
    await quotes_are_swept(rig)
    again = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order)
    assert again["details"]["purchase_id"] == asked["details"]["purchase_id"]

    await supply_reference(rig, again, "receipt-1")
    assert (await model.ok("place_order", **order))["paid"]["transaction"] == "receipt-1"
    assert [made["status"] for made in rig.control.orders()] == ["confirmed"]


async def test_a_swept_quote_buys_nothing_new(rig, model):
    order = await model.order("svc_compute_cpu", idempotency_key="once")
    await model.ok("place_order", **order)
    await quotes_are_swept(rig)

    await model.refused("IDEMPOTENCY_CONFLICT", "place_order", **order | {"input": {"image": "another"}})
    error = await model.refused("NOT_FOUND", "place_order", **order | {"idempotency_key": "new"})
    assert (error["charged"], paid(rig)) == ("no", ["1.2"])


async def test_with_broken_settings_a_repeat_still_says_that_it_was_charged(rig, model):
    order = await model.order("svc_compute_cpu")
    first = await model.ok("place_order", **order)
    (rig.home / "config.toml").write_text("[limits")

    error = await model.refused("NOT_CONFIGURED", "place_order", **order)
    assert (error["charged"], error["details"]["purchase_id"]) == ("yes", first["purchase_id"])


async def test_a_repeat_that_cannot_be_recorded_is_not_told_that_nothing_was_charged(rig, model):
    order = await model.order("svc_price_feed", idempotency_key="once")
    bought = await model.ok("place_order", **order)

    with closing(sqlite3.connect(rig.home / "pairwarden.db")) as other_program:
        other_program.execute("BEGIN IMMEDIATE")
        error = await model.refused("STORE_UNAVAILABLE", "place_order", **order)

    assert (error["charged"], error["details"]["purchase_id"]) == ("yes", bought["purchase_id"])
