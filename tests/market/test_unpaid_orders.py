"""The market cannot cancel an order, and an open one blocks revoking. So none is made without need."""

import pytest

from tests.support.market import CALCULATOR, WEB_SEARCH, amounts_paid, by_id, by_quote, live_pairing, statuses
from tests.support.waiting import together, until


@pytest.mark.parametrize("bare", [False, True], ids=["full orders", "orders that hide their input"])
async def test_trying_again_in_any_way_goes_on_with_the_same_order(rig, agent, bare):
    rig.control.configure(bare_orders=bare)
    order = await by_quote(agent, WEB_SEARCH)
    for again in (order, order, await by_quote(agent, WEB_SEARCH, idempotency_key="a"), by_id(WEB_SEARCH)):
        await agent.refused("PRICE_CHANGED", "place_order", **again)
    await agent.ok("place_order", **by_id(WEB_SEARCH, max_price="0.01", idempotency_key="b"))
    assert (statuses(rig), amounts_paid(rig)) == (["confirmed"], ["0.007"])
    assert (await agent.ok("revoke_pairing"))["status"] == "revoked"


async def test_a_key_whose_order_was_bought_under_another_key_names_a_purchase_of_its_own(rig, agent):
    await agent.refused("PRICE_CHANGED", "place_order", **by_id(WEB_SEARCH, idempotency_key="a"))
    for key in "ba":
        assert "replayed" not in await agent.ok("place_order", **by_id(WEB_SEARCH, max_price="1", idempotency_key=key))
    assert statuses(rig) == ["confirmed"] * 2


async def test_an_order_whose_terms_cannot_be_paid_is_tried_again_only_briefly(rig, agent):
    rig.control.configure(terms={"offer": {"scheme": "upto"}})
    for minutes, orders in ((0, 1), (1, 1), (10, 2)):
        rig.pass_time(60 * minutes)
        await agent.refused("UNSUPPORTED_PAYMENT", "place_order", **await agent.order("svc_price_feed"))
        assert len(statuses(rig)) == orders


async def test_other_input_gets_an_order_of_its_own(rig, agent):
    await agent.refused("PRICE_CHANGED", "place_order", **by_id(CALCULATOR))
    bought = await agent.ok("place_order", **by_id(CALCULATOR, input={"sum": "1+1"}))
    assert (bought["result"], statuses(rig)) == ({"answer": 2}, ["payment_pending", "confirmed"])


async def test_an_unpaid_order_that_the_market_has_closed_is_not_used(rig, agent):
    order = by_id(WEB_SEARCH)
    (offer,) = (await agent.refused("PRICE_CHANGED", "place_order", **order))["details"]["alternatives"]
    rig.control.set_order_status(rig.control.orders()[0]["id"], "cancelled")
    await agent.ok("place_order", quote_id=offer, input=order["input"])
    assert statuses(rig) == ["cancelled", "confirmed"]


@pytest.mark.parametrize(
    ("service", "step", "ends"),
    [("svc_price_feed", "/payment-intent$", ["failed", "confirmed"]), ("svc_geocode", "/execute$", ["failed"])],
)
async def test_an_order_that_fails_under_way_is_replaced_only_if_it_cannot_have_run(rig, agent, service, step, ends):
    async def fail_it():
        await until(rig.control.stalled)
        rig.control.set_order_status(rig.control.orders()[0]["id"], "failed")
        rig.control.release()

    order = await agent.order(service)
    rig.control.add_fault("POST", step, stall=True, status=503)
    answer, _ = await together(agent.call("place_order", **order), fail_it())
    assert statuses(rig) == ends and (answer["ok"] or answer["error"]["code"] == "ORDER_FAILED")
    assert len(amounts_paid(rig)) == ends.count("confirmed")


async def test_an_order_that_was_created_before_a_401_is_used(rig, agent):
    rig.control.add_fault("POST", "/market/orders$", when="after", code="AGENT_AUTH_EXPIRED", status=401)
    await agent.buy("svc_price_feed")
    assert (statuses(rig), rig.control.pending_faults()) == (["confirmed"], 0)
    assert (await agent.ok("revoke_pairing"))["status"] == "revoked"


async def test_an_unpaid_order_is_shown_as_such(rig, agent):
    await agent.buy("svc_price_feed")
    await agent.refused("PRICE_CHANGED", "place_order", **by_id(WEB_SEARCH))
    unpaid, paid = (await agent.ok("list_orders"))["orders"]
    assert (unpaid["unpaid"], "unpaid" in paid) == (True, False)
    assert (await agent.ok("get_order", order_id=unpaid["order_id"]))["unpaid"]


async def test_revoking_with_an_unpaid_order_stops_the_pairing_and_advises_nothing_that_fails(rig, agent):
    await agent.refused("PRICE_CHANGED", "place_order", **by_id(WEB_SEARCH))
    error = await agent.refused("OPEN_MARKET_ORDERS", "revoke_pairing")
    assert error["details"]["unpaid_order_ids"] == [rig.control.orders()[0]["id"]]
    assert "confirm_order" not in error["next_step"] and live_pairing(rig)["status"] == "paused"
    await agent.refused("AGENT_PAIRING_INACTIVE", "place_order", **by_id(WEB_SEARCH, max_price="1"))

    await agent.ok("pair")
    await agent.ok("place_order", **by_id(WEB_SEARCH, max_price="1"))
    assert (await agent.ok("revoke_pairing"))["status"] == "revoked"
