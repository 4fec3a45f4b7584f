"""Which calls are the same purchase."""

import anyio
import pytest

from tests.money.books import abandon, at_once, paid, signed
from tests.support.rig import JOB
from tests.support.waiting import until

SERVICE = "svc_compute_cpu"


async def test_the_same_call_replays_and_says_how_to_buy_again(rig, model):
    order = await model.order(SERVICE)
    first, second = await model.ok("place_order", **order), await model.ok("place_order", **order)

    assert "replayed" not in first
    assert second["replayed"] and "idempotency_key" in second["note"]
    assert (second["order_id"], second["result"]) == (first["order_id"], first["result"])
    assert paid(rig) == ["1.2"]


async def test_a_new_quote_or_key_or_input_buys_again_once_the_result_was_given(rig, model):
    order = await model.order(SERVICE)
    await model.ok("place_order", **order)
    await model.buy(SERVICE)
    await model.ok("place_order", **order, idempotency_key="again")
    await model.ok("place_order", **order | {"input": {"image": "other:1"}})

    assert paid(rig) == ["1.2"] * 4


async def test_a_key_names_one_purchase_under_any_quote_and_after_a_restart(rig, model):
    first = await model.buy(SERVICE, idempotency_key="job-1")
    async with rig.serve() as restarted:
        second = await restarted.buy(SERVICE, idempotency_key="job-1")

    assert second["replayed"] and second["order_id"] == first["order_id"]
    assert paid(rig) == ["1.2"]


async def test_a_key_cannot_be_reused_for_something_else(rig, model):
    await model.buy(SERVICE, idempotency_key="job-1")
    other = await model.order("svc_price_feed", idempotency_key="job-1")

    await model.refused("IDEMPOTENCY_CONFLICT", "place_order", **other)
    assert paid(rig) == ["1.2"]


@pytest.mark.parametrize("finished_meanwhile", [False, True])
async def test_a_call_cancelled_just_after_signing_is_picked_up_under_another_quote(rig, model, finished_meanwhile):
    rig.control.add_fault("POST", "/payment-proof$", stall=True)
    await abandon(rig, model, await model.order(SERVICE))
    again = await model.order(SERVICE)
    rig.control.release()
    if finished_meanwhile:
        await until(lambda: rig.control.orders()[0]["status"] == "confirmed")
        await anyio.sleep(1)

    assert (await model.ok("place_order", **again))["replayed"]
    assert (await model.ok("place_order", **again))["replayed"]
    assert signed(rig) == paid(rig) == ["1.2"]


async def test_a_call_cancelled_just_after_signing_and_repeated_pays_once(rig, model):
    rig.control.add_fault("POST", "/payment-proof$", stall=True)
    order = await model.order(SERVICE)
    await abandon(rig, model, order)

    assert (await model.ok("place_order", **order))["status"] == "pending"  # the market gets a minute
    assert (await model.ok("place_order", **order))["status"] == "confirmed"
    assert signed(rig) == paid(rig) == ["1.2"]


async def test_the_same_call_on_two_servers_at_once_pays_once(rig, model):
    order = await model.order(SERVICE)
    async with rig.serve() as other:
        answers = await at_once(*[(model, order), (other, order)] * 3)

    assert len({answer["order_id"] for answer in answers}) == 1
    assert signed(rig) == ["1.2"]


@pytest.mark.parametrize("bare_orders", [False, True])
@pytest.mark.parametrize("lost", [1, 2])
@pytest.mark.parametrize("inputs", [(JOB, JOB), (JOB, {"image": "other:1"})], ids=["same", "different"])
async def test_twins_whose_replies_are_lost_get_an_order_each(rig, model, bare_orders, lost, inputs):
    rig.control.configure(bare_orders=bare_orders)
    order = await model.order(SERVICE)
    rig.control.add_fault("POST", "/orders$", when="after", lose=True, times=lost)
    rig.control.add_fault("POST", "/orders$", when="after", delay=5)
    calls = [(model, order | {"input": given, "idempotency_key": f"twin-{n}"}) for n, given in enumerate(inputs)]
    answers = await at_once(*calls)

    assert sorted(answer["order_id"] for answer in answers) == sorted(made["id"] for made in rig.control.orders())
    assert [answer["result"]["image"] for answer in answers] == [given["image"] for given in inputs]
    assert signed(rig) == paid(rig) == ["1.2", "1.2"]


@pytest.mark.parametrize("step", ["/orders$", "/payment-intent$"])
@pytest.mark.parametrize("fresh_quote", [False, True])
async def test_an_order_left_unpaid_by_an_outage_is_used_by_the_next_try(rig, model, step, fresh_quote):
    order = await model.order(SERVICE)
    rig.control.add_fault("POST", step, when="after", lose=True)
    rig.control.add_fault("GET", "/orders", status=503, times=None)
    assert (await model.refused("UPSTREAM_UNAVAILABLE", "place_order", **order))["charged"] == "no"
    rig.control.clear_faults()

    await model.ok("place_order", **(await model.order(SERVICE) if fresh_quote else order))
    assert [made["status"] for made in rig.control.orders()] == ["confirmed"]


async def test_an_order_with_bad_terms_is_not_used_again_under_a_fresh_quote(rig, model):
    rig.control.configure(terms={"amount": "3"})
    await model.refused("PRICE_CHANGED", "place_order", **await model.order(SERVICE))
    rig.control.configure(terms={})

    assert (await model.buy(SERVICE))["paid"]["amount"] == "1.2"
