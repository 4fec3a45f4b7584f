"""Exact boundaries and rare turns of budgets, refunds and approvals."""

import anyio
import pytest

from pairwarden.budget import approvals, ledger
from pairwarden.owner import refunds
from pairwarden.purchases.restored import mark_unfinished
from pairwarden.text import time_text
from tests.money.books import as_owner, spent_and_held, supply_reference, unfinished
from tests.support import calls
from tests.support.calls import approve

DAY = 24 * 3600


async def refund(rig, purchase_id):
    return await as_owner(rig, refunds.confirm_received, purchase_id)


async def test_a_refund_leaves_a_delivered_purchase_without_a_problem(rig, model):
    refunded = await refund(rig, (await model.buy("svc_compute_cpu"))["purchase_id"])

    assert (refunded.state, refunded.money, refunded.failure) == ("done", "refunded", None)


async def test_a_refund_keeps_the_reason_for_which_a_purchase_failed(rig, model):
    rig.control.set_service("svc_compute_cpu", failure="Out of memory.")
    error = await model.refused("ORDER_FAILED", "place_order", **await model.order("svc_compute_cpu"))
    refunded = await refund(rig, error["details"]["purchase_id"])

    assert (refunded.failure.code, refunded.charged) == ("ORDER_FAILED", "no")


async def test_a_refund_ends_a_paid_purchase_that_was_still_stuck(rig, model):
    rig.add_chain()
    order = await model.order("svc_compute_cpu")
    rig.control.add_fault("POST", "/execute$", when="after", lose=True)
    rig.control.add_fault("GET", "/orders", lose=True, times=None)
    error = await model.refused("OUTCOME_UNKNOWN", "place_order", **order)
    refunded = await refund(rig, error["details"]["purchase_id"])

    assert (refunded.state, refunded.failure.code) == ("failed", "PURCHASE_ABANDONED")
    assert (await spent_and_held(model), await unfinished(model)) == (("0", "0"), [])


async def test_a_late_payment_by_hand_counts_for_its_machine_and_is_owed_to_the_next_call(rig, model):
    error = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_parking"))
    rig.pass_time(4 * DAY)
    await anyio.sleep(5)
    await supply_reference(rig, error, "receipt-1")
    await anyio.sleep(5)

    used = await calls.as_owner(rig, lambda tx: ledger.usage(tx, ledger.machine_scope("default", "mach_sandbox")))
    assert used.spent == 3
    assert (await model.buy("svc_parking"))["purchase_id"] == error["details"]["purchase_id"]


async def test_only_purchases_that_have_sent_nothing_are_written_off(rig, model):
    for service, step in (("svc_compute_cpu", "/payment-intent$"), ("svc_compute_gpu", "/execute$")):
        order, stalled = await model.order(service), len(rig.control.stalled())
        rig.control.add_fault("POST", step, stall=True)
        with anyio.move_on_after(1):
            await model.call("place_order", **order)
        assert len(rig.control.stalled()) == stalled + 1
    await calls.as_owner(rig, mark_unfinished)

    assert [entry["seller_id"] for entry in await unfinished(model)] == ["svc_compute_gpu"]


@pytest.mark.parametrize(("daily", "frees_with"), [("2.9", 0), ("2.8", 1), ("1.7", 1), ("1.6", None)])
async def test_a_refusal_names_the_moment_at_which_just_enough_has_left_the_day(rig, model, daily, frees_with):
    times = []
    for _ in range(2):
        await model.buy("svc_compute_cpu")
        times.append(rig.clock())
        rig.pass_time(600)
    rig.control.set_service("svc_parking", price="0.5")
    await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_parking"))
    order = await model.order("svc_compute_cpu")
    rig.configure(limits={"daily": daily})
    error = await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **order)

    expected = None if frees_with is None else time_text(times[frees_with] + DAY)[:16]
    assert (error["details"].get("resets_at", "")[:16] or None) == expected


async def test_with_no_purchase_in_the_hour_none_is_counted(rig, model):
    rig.configure(limits={"purchases_per_hour": 1})

    assert (await model.buy("svc_price_feed"))["paid"]["amount"] == "0.01"


async def test_an_unpriced_quote_needs_no_minimum_in_the_wallet(rig, model):
    rig.add_chain()
    rig.control.set_balance((await model.ok("get_status"))["addresses"]["wallet"], "0.25")

    assert (await model.buy("svc_rtk", max_price="1"))["paid"]["amount"] == "0.25"


async def test_a_free_action_is_approved_for_nothing(rig, model):
    error = await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order("svc_door"))

    assert error["details"]["amount"] == "0"


async def test_an_approval_waits_only_until_it_is_decided_or_expires(rig, model):
    async def ask(service):
        error = await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order(service))
        return error, lambda: calls.as_owner(rig, lambda tx: approvals.get(tx, error["details"]["approval_id"]))

    rig.configure(limits={"approval_above": "1"})
    (first, decided), (_, left) = await ask("svc_compute_cpu"), await ask("svc_compute_gpu")
    rig.pass_time(100)
    await approve(rig, first)
    once = await decided()
    assert (once.is_waiting(rig.clock()), (await left()).is_waiting(rig.clock())) == (False, True)

    rig.pass_time(100)
    await approve(rig, first)
    assert (await decided()).expires_at == once.expires_at  # deciding again does not prolong it
    assert not (await left()).is_waiting(rig.clock() + DAY)


async def test_an_approval_that_is_given_back_leaves_other_purchases_theirs(rig, model):
    rig.configure(limits={"approval_above": "1"})
    orders = [await model.order(service) for service in ("svc_compute_cpu", "svc_compute_gpu")]
    for order in orders:
        await approve(rig, await model.refused("APPROVAL_REQUIRED", "place_order", **order))
    bought = await model.ok("place_order", **orders[0])
    rig.control.add_fault("POST", "/orders$", code="VALIDATION_ERROR", status=400)
    failed = (await model.refused("VALIDATION_ERROR", "place_order", **orders[1]))["details"]

    ids = bought["purchase_id"], failed["purchase_id"]
    assert await calls.as_owner(rig, lambda tx: [len(approvals.used_for(tx, one)) for one in ids]) == [1, 0]
