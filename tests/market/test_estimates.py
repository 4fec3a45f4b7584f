"""A listed price that the payment terms do not keep to."""

import anyio
import pytest

from tests.support.market import (
    CALCULATOR,
    CHAT,
    WEB_SEARCH,
    amounts_paid,
    bodies,
    by_id,
    by_quote,
    owner_approves,
    quote_for,
    statuses,
)


@pytest.mark.parametrize("searches", [True, False], ids=["by quote", "by service id"])
async def test_an_estimate_is_bought_at_its_real_price_within_max_price(rig, agent, searches):
    order = await by_quote(agent, WEB_SEARCH) if searches else by_id(WEB_SEARCH)
    bought = await agent.ok("place_order", **order, max_price="0.05")
    assert (bought["paid"]["amount"], amounts_paid(rig), statuses(rig)) == ("0.007", ["0.007"], ["confirmed"])
    limits = await agent.limits()
    assert (limits["spent"], limits["held"], rig.control.count("POST", "/search$")) == ("0.007", "0", searches)


@pytest.mark.parametrize(
    ("service_id", "options", "real"),
    [
        (WEB_SEARCH, {}, "0.007"),
        (CALCULATOR, {}, "0.02"),
        (CALCULATOR, {"max_price": "1"}, "0.02"),
        (CHAT, {}, "0.003018"),
    ],
    ids=["an estimate", "a fixed price", "a fixed price under max_price", "by token"],
)
@pytest.mark.parametrize("key", [{}, {"idempotency_key": "k"}], ids=["no key", "a key"])
async def test_otherwise_nothing_is_signed_and_one_more_call_buys_on_the_same_order(
    rig, agent, service_id, options, real, key
):
    order = await by_quote(agent, service_id, **options, **key)
    error = await agent.refused("PRICE_CHANGED", "place_order", **order)
    assert (error["charged"], rig.control.authorizations(), (await agent.limits())["held"]) == ("no", [], "0")
    (offer,) = error["details"]["alternatives"]
    assert offer in error["next_step"] and real in error["message"]

    rig.pass_time(600)  # the market's own quote has expired
    again = order | {"quote_id": offer}
    bought = await agent.ok("place_order", **again)
    assert (bought["paid"]["amount"], statuses(rig)) == (real, ["confirmed"])
    assert (await agent.ok("place_order", **again))["replayed"] and amounts_paid(rig) == [real]


async def test_the_quote_at_the_real_price_is_a_ceiling_too(rig, agent):
    order = await by_quote(agent, WEB_SEARCH)
    (offer,) = (await agent.refused("PRICE_CHANGED", "place_order", **order))["details"]["alternatives"]
    more = {"query": "loading bays", "numResults": 20}
    assert "0.017" in (await agent.refused("PRICE_CHANGED", "place_order", quote_id=offer, input=more))["message"]
    assert rig.control.authorizations() == []


async def test_a_changed_payee_gets_no_quote_that_would_pay_it(rig, agent):
    rig.control.configure(terms={"payee": "0x" + "12" * 20})
    error = await agent.refused("PRICE_CHANGED", "place_order", **by_id(WEB_SEARCH))
    assert not error["details"].get("alternatives")


async def test_terms_below_the_estimate_need_no_max_price(rig, agent):
    rig.control.set_service(WEB_SEARCH, price="0.01")
    assert (await agent.ok("place_order", **by_id(WEB_SEARCH)))["paid"]["amount"] == "0.007"


async def test_a_price_per_token_is_not_taken_for_the_price_of_the_order(agent):
    quote = await quote_for(agent, CHAT)  # 6 USD a million, and the limit for one purchase is 5
    assert [quote[name] for name in ("price", "price_is_estimate", "allowed")] == [None, True, True]
    assert quote["rate"] == {"amount": "6", "per": "per_1m_tokens"}
    assert (await agent.ok("place_order", **by_id(CHAT, max_price="0.01")))["paid"]["amount"] == "0.003018"


async def test_max_price_and_the_limits_hold_at_the_real_price(rig, agent):
    await agent.refused("MAX_PRICE_EXCEEDED", "place_order", **by_id(WEB_SEARCH, max_price="0.005"))
    rig.control.configure(enforce_limits=False)
    rig.configure(limits={"per_transaction": "0.005"})
    await agent.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **by_id(WEB_SEARCH, max_price="1"))
    assert (rig.control.authorizations(), len(statuses(rig))) == ([], 1)


async def test_approval_is_asked_for_the_real_price(rig, agent):
    rig.configure(limits={"approval_above": "0.005"})
    order = by_id(WEB_SEARCH, max_price="0.05")
    error = await agent.refused("APPROVAL_REQUIRED", "place_order", **order)
    assert "0.007" in error["message"] and rig.control.authorizations() == []
    await owner_approves(rig, error)
    await agent.ok("place_order", **order)
    assert (amounts_paid(rig), statuses(rig)) == (["0.007"], ["confirmed"])


async def test_an_order_by_service_id_is_replayed_for_as_long_as_a_quote_would_last(rig, agent):
    order = by_id(WEB_SEARCH, max_price="0.05")
    await agent.ok("place_order", **order)
    assert (await agent.ok("place_order", **order))["replayed"]
    rig.pass_time(301)
    assert "replayed" not in await agent.ok("place_order", **order, idempotency_key="k")
    rig.pass_time(600)
    rig.control.add_fault("GET", "/market/services/", status=503, times=None)
    assert (await agent.ok("place_order", **order, idempotency_key="k"))["replayed"]
    assert amounts_paid(rig) == ["0.007"] * 2


@pytest.mark.parametrize("keep_open", [False, True])
async def test_the_transaction_of_an_x402_order_is_recorded(rig, agent, keep_open):
    order_id = (await agent.buy("svc_price_feed", keep_open=keep_open))["order_id"]
    await agent.ok("confirm_order", order_id=order_id)
    (payment,) = rig.control.payments()
    assert (await agent.ok("get_order", order_id=order_id))["paid"]["transaction"] == payment["hash"]


async def test_a_listing_with_no_price_is_priced_by_a_search(rig, agent):
    rig.control.configure(listings_show_prices=False)
    order = {"service_id": "svc_price_feed", "input": {"symbol": "PEAQ"}}
    await agent.refused("MAX_PRICE_EXCEEDED", "place_order", **order, max_price="0.001")
    assert rig.control.orders() == []
    assert (await agent.ok("place_order", **order))["paid"]["amount"] == "0.01"


async def test_no_budget_is_sent_unless_the_caller_named_one(rig, agent):
    rig.control.configure(budget_max_counts=True)
    for number in range(3):  # at 5 each, the third would pass the pairing's daily 10
        await agent.buy("svc_rtk", idempotency_key=str(number))
    await agent.buy("svc_rtk", idempotency_key="named", max_price="0.30")
    *unnamed, named = bodies(rig, "/market/orders$")
    assert not any("budget" in body for body in unnamed)
    assert named["budget"] == {"amount": 0.3, "currency": "USDC"}


async def test_an_unpriced_order_in_flight_leaves_room_for_others(rig, agent):
    rig.configure(limits={"daily": "5"})
    unpriced = await agent.order("svc_rtk")
    rig.control.add_fault("POST", "/payment-intent$", stall=True)
    async with anyio.create_task_group() as group:
        group.start_soon(lambda: agent.ok("place_order", **unpriced))
        while not rig.control.stalled():
            await anyio.sleep(0.05)
        await agent.buy("svc_price_feed")
        rig.control.release()
    assert amounts_paid(rig) == ["0.01", "0.25"]
