"""Asking the node costs a purchase no round trip of its own. On virtual time, every request takes one second."""

from contextlib import contextmanager

import anyio
import pytest

from tests.money.books import signed
from tests.support.connections import Caller, add_connections


@pytest.fixture(autouse=True)
def with_a_node(rig):
    rig.add_chain()
    add_connections(rig, "shop")


@contextmanager
def round_trips(rig, count):
    rig.control.add_fault("*", "", delay=1, times=None)
    started = anyio.current_time()
    yield
    assert round(anyio.current_time() - started) == count
    rig.control.clear_faults()


def asked(rig, method):
    return sum(method in request["body"] for request in rig.control.requests("POST", "^/rpc$"))


async def wallet_of(model):
    return (await model.ok("get_status"))["addresses"]["wallet"]


@pytest.mark.parametrize("pause", [0, 10, 3600])
async def test_a_paid_call_takes_two_round_trips_and_asks_for_the_balance_once(rig, model, pause):
    shop = Caller(model, "shop")
    await shop.result("GET /weather", city="Oslo")
    rig.pass_time(pause)
    await shop.capabilities()  # reads the seller's description again, if that is due
    with round_trips(rig, 2):
        await shop.result("GET /weather", city="Bergen")
    assert (asked(rig, "eth_chainId"), asked(rig, "eth_call")) == (1, 2)


async def test_an_order_takes_the_markets_five_round_trips(rig, model):
    await model.ok("pair")
    await model.buy("svc_price_feed")
    order = await model.order("svc_price_feed")
    await anyio.sleep(20)
    with round_trips(rig, 5):
        await model.ok("place_order", **order)


async def test_a_wallet_that_is_emptied_after_the_search_signs_nothing(rig, model):
    await model.ok("pair")
    order = await model.order("svc_price_feed")
    await anyio.sleep(1)
    rig.control.set_balance(wallet := await wallet_of(model), "0")
    error = await model.refused("INSUFFICIENT_FUNDS", "place_order", **order)
    assert (error["charged"], signed(rig)) == ("no", [])

    rig.control.set_balance(wallet, "1")
    await model.ok("place_order", **order)
    assert len(rig.control.orders()) == len(signed(rig)) == 1


async def test_no_order_is_created_once_our_own_purchases_have_emptied_the_wallet(rig, model):
    await model.ok("pair")
    rig.control.set_balance(await wallet_of(model), "5")
    first, second = await model.order("svc_compute_gpu"), await model.order("svc_compute_cpu")
    await model.ok("place_order", **first)
    await model.refused("INSUFFICIENT_FUNDS", "place_order", **second)
    assert len(rig.control.orders()) == 1


async def test_money_that_has_just_arrived_is_seen_at_once(rig, model):
    await model.ok("pair")
    rig.control.set_balance(wallet := await wallet_of(model), "0")
    order = await model.order("svc_price_feed")
    await model.refused("INSUFFICIENT_FUNDS", "place_order", **order)
    rig.control.set_balance(wallet, "1")
    assert (await model.ok("place_order", **order))["status"] == "confirmed"


async def test_a_service_that_has_never_asked_for_payment_causes_no_request_to_the_node(rig, model):
    add_connections(rig, "weather")
    await Caller(model, "weather").result("GET /weather")
    assert rig.control.count("POST", "^/rpc$") == 0
