"""The owner's limits hold, with a market that enforces nothing."""

import pytest

from tests.money.books import at_once, paid, signed, spent_and_held
from tests.support.connections import add_connections
from tests.support.waiting import together, until

HOUR = 3600


@pytest.fixture(autouse=True)
def lax_market(rig):
    rig.control.configure(enforce_limits=False)


async def test_the_daily_limit_holds_across_restarts_and_protocols(rig):
    add_connections(rig, "shop")
    async with rig.serve() as model:
        await model.ok("pair")
        await model.buy("svc_compute_gpu")
    async with rig.serve() as model:
        await model.buy("svc_compute_gpu")
        error = await model.refused(
            "AGENT_DAILY_LIMIT_EXCEEDED", "call_capability", connection="shop", capability="GET /report"
        )

    assert error["charged"] == "no"
    assert error["details"].items() >= {"limit": "10", "requested": "4", "remaining": "2"}.items()
    assert signed(rig) == ["4", "4"]


@pytest.mark.parametrize("limits", [{"daily": "0"}, {"per_transaction": "0"}, None], ids=str)
async def test_with_a_limit_of_zero_or_none_only_free_things_work(rig, limits):
    if limits is None:
        del rig.config["limits"]
    rig.configure(limits=limits or {})
    async with rig.serve() as model:
        await model.ok("pair")
        for service in ("svc_price_feed", "svc_rtk", "svc_parking"):
            answer = await model.call("place_order", **await model.order(service))
            assert answer["error"]["code"] in ("AGENT_SPEND_LIMIT_EXCEEDED", "AGENT_DAILY_LIMIT_EXCEEDED")
        assert (await model.buy("svc_geocode"))["status"] == "confirmed"

    assert [order["serviceId"] for order in rig.control.orders()] == ["svc_geocode"]


async def test_the_day_rolls_and_a_refusal_says_when(rig, model):
    await model.buy("svc_compute_gpu")
    rig.pass_time(5 * HOUR)
    await model.buy("svc_compute_gpu")
    rig.pass_time(19 * HOUR - 60)
    error = await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_gpu"))
    assert error["details"]["resets_at"].startswith("2027-01-16T08:00:")

    rig.pass_time(120)
    await model.buy("svc_compute_gpu")
    assert await spent_and_held(model) == ("8", "0")


@pytest.mark.parametrize("hours", [1, 25, 24 * 400])
async def test_setting_the_clock_back_frees_nothing(rig, model, hours):
    await model.buy("svc_compute_gpu")
    rig.clock.offset -= hours * HOUR
    assert await spent_and_held(model) == ("4", "0")
    rig.control.advance_clock(-hours * HOUR)  # so that the seller takes a payment signed at that time
    await model.buy("svc_compute_gpu")
    await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_gpu"))

    rig.pass_time(hours * HOUR)
    assert await spent_and_held(model) == ("8", "0")


async def test_of_many_orders_at_once_exactly_the_affordable_ones_are_placed(rig, model):
    order = await model.order("svc_compute_cpu")
    answers = await at_once(*[(model, order | {"idempotency_key": str(key)}) for key in range(12)])

    assert sum(answer["ok"] for answer in answers) == 8
    assert len(rig.control.orders()) == 8
    assert await spent_and_held(model) == ("9.6", "0")


async def test_an_unpriced_quote_holds_nothing_until_its_price_arrives(rig, model):
    rig.control.add_fault("POST", "/payment-intent$", delay=25)
    rig.control.add_fault("POST", "/orders$", delay=25)
    order = await model.order("svc_rtk")
    pending = await model.ok("place_order", **order)
    assert await spent_and_held(model) == ("0", "0")

    await model.ok("place_order", **order)
    assert pending["status"] == "pending"
    assert await spent_and_held(model) == ("0.25", "0")


@pytest.mark.parametrize(
    ("price", "options", "code"),
    [("0.25", {"max_price": "0.2"}, "MAX_PRICE_EXCEEDED"), ("7", {}, "AGENT_SPEND_LIMIT_EXCEEDED")],
)
async def test_an_unpriced_quote_is_checked_again_when_its_price_arrives(rig, model, price, options, code):
    rig.control.set_service("svc_rtk", price=price)
    error = await model.refused(code, "place_order", **await model.order("svc_rtk", **options))

    assert (error["charged"], error["details"]["requested"]) == ("no", price)
    assert signed(rig) == []
    assert await spent_and_held(model) == ("0", "0")


async def test_a_refusal_that_our_records_cannot_explain_invents_no_figures(rig, model):
    rig.control.add_fault("POST", "/orders$", code="AGENT_DAILY_LIMIT_EXCEEDED")
    error = await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_gpu"))

    assert error["details"].items() >= {"enforced_by": "market", "limit": "10", "requested": "4"}.items()
    assert not {"remaining", "resets_at"} & set(error["details"])
    assert await spent_and_held(model) == ("0", "0")


async def test_a_limit_lowered_while_the_order_is_made_stops_the_signature(rig, model):
    rig.control.add_fault("POST", "/orders$", delay=25)
    rig.control.add_fault("POST", "/payment-intent$", delay=25, when="after")
    order = await model.order("svc_compute_gpu")
    await model.ok("place_order", **order)
    rig.configure(limits={"daily": "3"})

    await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **order)
    assert signed(rig) == paid(rig) == []


async def test_a_pairing_limit_that_is_lowered_just_after_admission_stops_the_signature(rig, model):
    await model.ok("pair")
    order = await model.order("svc_compute_gpu")
    rig.control.add_fault("POST", "/payment-intent$", when="after", stall=True)

    async def lower_the_limit():
        await until(rig.control.stalled)
        await model.ok("update_pairing", per_transaction_limit="1")
        rig.control.release()

    error, _ = await together(model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **order), lower_the_limit())
    assert (error["details"]["enforced_by"], signed(rig)) == ("pairing", [])
