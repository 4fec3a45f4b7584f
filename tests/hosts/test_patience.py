"""Hosts wait for different times. Each gets an answer, and hears of a purchase that it gave up on."""

from functools import partial

import anyio
import pytest

from pairwarden import launcher
from tests.hosts.real.scripts import PRICE
from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.market import SENSORS
from tests.support.owner import asks_approval


@pytest.fixture
def studio(rig, model):
    add_connections(rig, "studio")
    return Buyer(model, "studio")


async def timed(call):
    """On virtual time."""
    began = anyio.current_time()
    return await call, anyio.current_time() - began


async def give_up(seconds, call):
    with anyio.move_on_after(seconds) as host:
        await call()
    assert host.cancelled_caught
    await anyio.sleep(0.1)


@pytest.mark.parametrize("wait", [0, 4, "1m"])
async def test_wait_is_how_long_every_tool_takes_to_say_pending_or_waiting(rig, model, studio, wait):
    rig.configure(tools={"wait": wait}, limits={"approval_above": "1"})
    seconds = pytest.approx(60 if wait == "1m" else wait, abs=0.2)

    call, took = await timed(studio.ok("POST /slow?seconds=200"))
    assert (call["status"], took) == ("pending", seconds)
    again, took = await timed(model.ok("get_call", call_id=call["call_id"]))
    assert (again["status"], took) == ("pending", seconds)

    approval_id = await asks_approval(model, **await model.order("svc_compute_cpu"))
    waiting, took = await timed(model.ok("wait_for_owner", id=approval_id))
    assert (waiting["state"], took) == ("waiting", seconds)


async def test_no_tool_outlasts_a_host_that_waits_five_seconds(rig, model, studio):
    await model.ok(
        "place_order",
        service_id=SENSORS,
        operation="subscribe-events",
        input={"deviceId": "sensor-hall", "resource": "temperature"},
    )
    await model.ok("read_events")
    rig.configure(tools={"wait": 4})
    calls = {
        "read_events": {"wait_seconds": 25},
        "find_services": {"query": "weather"},
        "search_market": {"service_type": "data.location"},
        "list_orders": {},
        "call_capability": {"connection": "studio", "capability": "GET /rate"},
        "place_order": {"service_id": "svc_price_feed", "operation": "get-price", "input": {"symbol": "PEAQ"}},
    }
    for tool, arguments in calls.items():
        answer, took = await timed(model.call(tool, **arguments))
        assert took < 5 and (answer["ok"] or answer["error"]["charged"] == "no"), (tool, answer)
        rig.control.add_fault("*", "", delay=20, times=None)


async def test_the_variable_sets_the_wait_too(rig, studio):
    rig.environ["PAIRWARDEN_WAIT"] = "3"
    async with rig.serve() as model:
        assert (await timed(Buyer(model, "studio").ok("POST /slow")))[1] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("can_outlive", [True, False], ids=["posix", "windows"])
async def test_pending_says_what_is_paid_and_to_keep_asking(studio, monkeypatch, can_outlive):
    monkeypatch.setattr(launcher, "IS_POSSIBLE", can_outlive)

    call = await studio.ok("POST /slow")

    assert (call["charged"], call["paid"]["amount"], call["paid"]["confirmed"]) == ("unknown", "0.02", False)
    assert call["next_step"].startswith("A payment of 0.02 USD")
    assert f"Keep calling get_call with call_id {call['call_id']}" in call["next_step"]
    assert ("has to stay running" in call["next_step"]) != can_outlive


@pytest.mark.parametrize(
    ("tool", "arguments"), [("get_status", {}), ("get_order", {"order_id": "x"})], ids=["a result", "an error"]
)
async def test_the_next_answer_names_the_purchase_that_the_host_gave_up_on(rig, model, studio, tool, arguments):
    await give_up(5, partial(studio.ok, "POST /slow?seconds=20"))

    [named] = (await model.call(tool, **arguments))["unanswered_purchases"]
    assert (named["charged"], named["seller_id"]) == ("unknown", "studio")
    assert f"get_call with call_id {named['purchase_id']}" in named["next_step"]

    while (found := await timed(model.ok("get_call", call_id=named["purchase_id"])))[0]["status"] == "pending":
        assert found[1] < 4 and "unanswered_purchases" not in found[0]
    assert found[0]["result"]["answer"] == 42 and len(rig.control.payments()) == 1


async def test_a_repeat_is_not_told_of_itself(model, studio):
    await give_up(5, partial(studio.ok, "POST /slow?seconds=6"))
    assert "unanswered_purchases" not in await studio.ok("POST /slow?seconds=6")


async def test_a_person_who_cancels_at_once_teaches_nothing_and_a_time_out_is_forgotten(studio):
    await give_up(1, partial(studio.ok, "POST /slow?seconds=10"))
    assert (await studio.ok("POST /slow?seconds=11"))["status"] == "done"

    await give_up(5, partial(studio.ok, "POST /slow?seconds=12"))
    assert (await studio.ok("POST /slow?seconds=13"))["status"] == "pending"
    await anyio.sleep(3600)
    assert (await studio.ok("POST /slow?seconds=14"))["status"] == "done"


async def test_a_cancellation_does_not_make_orders_fail_on_a_slow_market(rig, model, studio):
    await give_up(2.5, partial(studio.ok, "POST /slow?seconds=10"))
    rig.control.add_fault("GET", "/market/services/", delay=6)

    assert (await model.ok("place_order", **PRICE))["status"] == "confirmed" and rig.control.pending_faults() == 0
