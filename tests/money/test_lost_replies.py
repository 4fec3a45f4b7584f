"""A purchase goes on from where the market really is, with the payment that it has."""

import sqlite3
from contextlib import closing

import anyio
import pytest

from pairwarden.store.leases import Leases
from tests.money.books import WRITES, abandon, at_once, paid, signed, spent_and_held, unfinished
from tests.support.waiting import until

SERVICE = "svc_compute_cpu"
HABITS = {
    "usual": {},
    "other": {
        "second_execute": "refuse",
        "bare_orders": True,
        "x402_settles_at": "proof",
        "missing_payment": "not-found",
        "orders_newest_first": False,
        "enforce_limits": False,
    },
}


@pytest.mark.parametrize("habits", HABITS)
@pytest.mark.parametrize(("service", "price"), [(SERVICE, "1.2"), ("svc_storage", "0.5")])
@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", WRITES)
async def test_a_lost_reply_costs_one_order_and_one_payment(rig, model, step, when, service, price, habits):
    rig.add_chain()
    rig.control.configure(**HABITS[habits])
    rig.control.add_fault("POST", step, when=when, lose=True)
    answer = await model.call("place_order", **await model.order(service))

    if (step, when, habits) == ("/execute$", "after", "other"):
        assert (answer["error"]["code"], answer["error"]["charged"]) == ("RESULT_LOST", "yes")
    else:
        assert answer["status"] == "confirmed" and answer["result"]
    assert rig.control.pending_faults() == 0
    assert len(rig.control.orders()) == 1
    assert paid(rig) == [price] and len(signed(rig)) <= 1
    assert await spent_and_held(model) == (price, "0")


@pytest.mark.parametrize("second_execute", ["replay", "refuse"])
async def test_the_seller_settles_the_reply_is_lost_and_the_server_restarts(rig, second_execute):
    rig.control.configure(second_execute=second_execute)
    rig.control.add_fault("POST", "/execute$", when="after", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, order := await model.order(SERVICE))
    async with rig.serve() as model:
        answer = await model.call("place_order", **order)
        assert await spent_and_held(model) == ("1.2", "0")

    if second_execute == "replay":
        assert answer["result"]
    else:
        assert answer["error"]["charged"] == "yes"
        assert "paid and delivered, but its result was lost" in answer["error"]["message"]
    assert signed(rig) == paid(rig) == ["1.2"]


@pytest.mark.parametrize("code", ["AGENT_PAIRING_PROOF_EXPIRED", "VALIDATION_ERROR", "A_NEW_CODE"])
async def test_a_token_that_cannot_be_renewed_just_now_loses_no_result(rig, code):
    rig.control.add_fault("POST", "/execute$", when="after", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, order := await model.order(SERVICE))
    rig.control.add_fault("POST", "/execute$", status=401, code="AGENT_AUTH_EXPIRED", times=None)
    rig.control.add_fault("POST", "/sessions$", status=400, code=code, times=None)
    async with rig.serve() as model:
        error = await model.refused(code, "place_order", **order)
        rig.control.clear_faults()
        answer = await model.ok("place_order", **order)

    assert error["retry"] != "never" and "Call pair" not in error["next_step"]
    assert answer["result"] and paid(rig) == ["1.2"]


async def test_a_slow_market_gives_a_handle_in_time(rig, model):
    rig.control.add_fault("POST", "/execute$", delay=90)
    order, started = await model.order(SERVICE), anyio.current_time()
    pending = await model.ok("place_order", **order)
    assert pending["status"] == "pending" and anyio.current_time() - started < 45

    await anyio.sleep(50)
    assert (await model.ok("get_order", order_id=pending["order_id"]))["result"]
    assert signed(rig) == paid(rig) == ["1.2"]
    assert rig.control.count("POST", "/execute$") == 1


@pytest.mark.parametrize("step", WRITES)
async def test_the_next_start_finishes_a_purchase_unasked_and_shows_it_meanwhile(rig, step):
    rig.control.add_fault("POST", step, when="after", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, await model.order(SERVICE))
    rig.control.add_fault("GET", "/orders", delay=10)
    async with rig.serve() as model:
        [shown] = await unfinished(model)
        assert (shown["state"], shown["amount"]) == ("running", "1.2")
        await anyio.sleep(15)

        assert await unfinished(model) == []
        assert (await model.ok("get_order", order_id=shown["purchase_id"]))["result"]
    assert signed(rig) == paid(rig) == ["1.2"]


async def test_a_purchase_resumes_though_the_clock_was_set_far_back(rig):
    rig.control.add_fault("POST", "/execute$", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, await model.order(SERVICE))
    rig.clock.offset -= 30 * 24 * 3600
    async with rig.serve():
        await until(lambda: rig.control.orders()[0]["status"] == "confirmed")


async def test_nothing_is_paid_long_after_the_caller_has_gone(rig):
    rig.control.add_fault("POST", "/payment-intent$", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, await model.order(SERVICE))
    rig.pass_time(3600)
    async with rig.serve() as model:
        await anyio.sleep(5)
        assert await unfinished(model) == []
        assert await spent_and_held(model) == ("0", "0")
    assert signed(rig) == []


async def test_a_paused_pairing_sends_no_transfer(rig, model):
    rig.add_chain()
    rig.control.add_fault("POST", "/payment-intent$", when="after", stall=True)
    await abandon(rig, model, await model.order("svc_storage"))
    await model.ok("update_pairing", status="paused")
    rig.control.release()
    await anyio.sleep(5)

    assert paid(rig) == []
    assert await spent_and_held(model) == ("0", "0")


@pytest.mark.parametrize("service", [SERVICE, "svc_storage"])
async def test_a_stalled_worker_that_lost_its_lease_pays_nothing(rig, monkeypatch, service):
    rig.add_chain()
    with monkeypatch.context() as stalled:
        stalled.setattr(Leases, "keep_alive", lambda _: anyio.sleep_forever())
        async with rig.serve() as sleeper:
            stalled.undo()
            await sleeper.ok("pair")
            order = await sleeper.order(service)
            rig.control.add_fault("POST", "/payment-intent$", when="after", delay=25)
            async with rig.serve() as other:
                late, prompt = await at_once((sleeper, order), (other, order))

    assert late["result"] == prompt["result"]
    assert rig.control.count("POST", "/payment-intent$") == 2  # the second worker took over
    assert len(paid(rig)) == 1 and len(signed(rig)) <= 1


async def test_a_result_that_arrives_while_the_database_is_locked_is_kept(rig, model):
    rig.control.configure(second_execute="refuse")
    rig.control.add_fault("POST", "/execute$", when="after", stall=True)
    await abandon(rig, model, order := await model.order(SERVICE))
    with closing(sqlite3.connect(rig.home / "pairwarden.db")) as other_program:
        other_program.execute("BEGIN IMMEDIATE")
        rig.control.release()
        await anyio.sleep(30)

    assert (await model.ok("place_order", **order))["result"]
    assert paid(rig) == ["1.2"]
