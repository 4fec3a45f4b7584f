"""What the agent has bought, on every protocol."""

from decimal import Decimal

import pytest

from pairwarden.text import time_text
from tests.support.calls import ADDRESS, Buyer, refund
from tests.support.connections import add_connections
from tests.support.fleet import PASSPHRASE
from tests.support.owner import awaiting_escrow
from tests.support.second_agent import second_agent

DAY = 24 * 3600


@pytest.fixture
async def model(rig):
    add_connections(rig, "shop", "agentpmt")
    async with rig.serve() as model:
        await model.ok("pair")
        yield model


async def test_every_protocol_is_listed_with_no_network_and_the_total_is_what_left_the_wallet(rig, model):
    shop, tools = Buyer(model, "shop"), Buyer(model, "agentpmt")
    for purchase in (
        lambda: model.buy("svc_price_feed"),
        lambda: shop.ok("GET /weather"),
        lambda: shop.refused("MAX_PRICE_EXCEEDED", "POST /translate", max_price="0.5"),
        lambda: tools.ok("buy_credits", {"credits": 500}),
        lambda: tools.ok("geocoder/geocode", ADDRESS),
    ):
        rig.pass_time(1)
        await purchase()
    rig.control.clear_requests()

    listed = await model.ok("list_purchases")

    assert [(entry["seller_id"], entry["amount"]) for entry in listed["purchases"]] == [
        ("agentpmt", "0"),  # from credits, which were counted when they were bought
        ("agentpmt", "5"),
        ("shop", "0.05"),
        ("svc_price_feed", "0.01"),
    ]
    assert Decimal(listed["total"]) == sum(Decimal(payment["amount"]) for payment in rig.control.payments())
    assert listed["total"] == listed["of_it_on_test_nets"] == "5.06" and rig.control.count() == 0
    _, _, call, order = listed["purchases"]
    assert call["test_net"] and (await model.ok("get_call", call_id=call["purchase_id"]))["paid"] == call["paid"]
    assert (await model.ok("get_order", order_id=order["purchase_id"]))["result"]


async def test_what_is_held_or_refunded_is_shown_apart_from_the_total(rig, model):
    await model.buy("svc_price_feed")
    await refund(rig, (await Buyer(model, "shop").ok("POST /translate"))["call_id"])
    await awaiting_escrow(model)

    listed = await model.ok("list_purchases")

    assert (listed["total"], listed["refunded"], listed["held"], listed["count"]) == ("0.01", "1", "2.5", 3)


async def test_a_period_is_given_by_days_or_by_times(rig, model):
    moments = []
    for service_id in ("svc_price_feed", "svc_price_feed_pro", "svc_compute_cpu"):
        moments.append(time_text(rig.clock() - 1))
        await model.buy(service_id)
        rig.pass_time(4 * DAY)

    async def total(**period):
        return (await model.ok("list_purchases", **period))["total"]

    assert await total(since=moments[1]) == "1.3"
    assert await total(since=moments[1], until=moments[2]) == "0.1"
    assert await total(until=time_text(rig.clock() - 10 * DAY)[:10]) == "0.01"
    for wrong in (
        {"since": "last week"},
        {"since": 5},
        {"since": moments[2], "until": moments[0]},
        {"cursor": "nan:x"},
    ):
        await model.refused("INVALID_ARGUMENTS", "list_purchases", **wrong)


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request, rig):
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
        rig.environ |= {"PAIRWARDEN_DATABASE_URL": url, "PAIRWARDEN_PASSPHRASE": PASSPHRASE}


async def test_pages_miss_and_repeat_nothing_while_more_is_bought(rig, either_database, model):
    shop = Buyer(model, "shop")
    bought = [(await shop.ok("GET /weather", {"city": str(n)}))["call_id"] for n in range(7)]
    rig.configure(results={"page_chars": 1500})

    pages = [await model.ok("list_purchases")]
    while "next_cursor" in pages[-1]:
        rig.pass_time(1)
        await model.buy("svc_geocode")
        pages.append(await model.ok("list_purchases", cursor=pages[-1]["next_cursor"]))

    assert sorted(entry["purchase_id"] for page in pages for entry in page["purchases"]) == sorted(bought)
    assert len(pages) > 2 and {page["total"] for page in pages} == {"0.35"}


async def test_an_agent_sees_its_own_purchases_only(rig, model):
    await model.buy("svc_price_feed")
    async with second_agent(rig, "other", per_transaction="1", daily="1") as other:
        await other.buy("svc_price_feed_pro")
        totals = [(await each.ok("list_purchases"))["total"] for each in (model, other)]
    assert totals == ["0.01", "0.1"]
