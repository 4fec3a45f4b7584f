"""Each refusal of a market tool is provoked, and its `next_step` followed to the letter."""

import pytest

from pairwarden.store import freeze
from pairwarden_sandbox import MACHINE_ID
from tests.market.follower import Follower
from tests.support.market import (
    BLOBS,
    CALCULATOR,
    CHAT,
    DIRECTIONS,
    DOOR_CONTROL,
    IMAGERY,
    SEARCH,
    SENSORS,
    WAREHOUSE,
    WEB_SEARCH,
    by_id,
    someone_else_edits,
)
from tests.support.owner import wallet_of

FEED = {"service_id": "svc_price_feed", "operation": "get-price", "input": {"symbol": "PEAQ"}}
OPEN = {
    "service_id": DOOR_CONTROL,
    "operation": "execute-action",
    "input": {"deviceId": "door-front", "action": "OPEN"},
}
READING = {"service_id": SENSORS, "input": {"deviceId": "sensor-hall", "resource": "temperature"}}
SUBSCRIBE = READING | {"operation": "subscribe-events"}


def quoted(service_id, **changes):
    return lambda _rig, model: model.order(service_id, **changes)


def calling(tool, /, **arguments):
    return lambda _rig, model: model.call(tool, **arguments)


def settings(**tables):
    async def change(rig, _model):
        rig.configure(**tables)

    return change


def control(name, *arguments, **keywords):
    async def act(rig, _model):
        getattr(rig.control, name)(*arguments, **keywords)

    return act


async def expired_quote(rig, model):
    order = await model.order("svc_price_feed")
    rig.pass_time(600)
    return order


async def latest_order(rig, _model):
    return {"order_id": rig.control.orders()[-1]["id"]}


async def latest_order_disputed(rig, model):
    return await latest_order(rig, model) | {"reason": "Wrong."}


async def paused_by_another(rig, _model):
    someone_else_edits(rig, status="paused")


async def frozen(rig, _model):
    async with rig.runtime() as runtime:
        await runtime.store.write(lambda tx: freeze.set_frozen(tx, True, "test"))


async def empty_wallet(rig, model):
    rig.add_chain()
    rig.control.set_balance(await wallet_of(model), "0")


ANY_ACTION = settings(approvals={"device_actions": False})
UNPAID_ORDER = calling("place_order", **by_id(WEB_SEARCH))
TWO_SUBSCRIPTIONS = [calling("place_order", **SUBSCRIBE, idempotency_key=key) for key in "ab"]

# What comes before; the call; its refusal; and the different refusal that the advice leads to, if not to success.
CASES = {
    "paused": ([calling("update_pairing", status="paused")], "search_market", SEARCH, "AGENT_PAIRING_INACTIVE"),
    "revoked": ([calling("revoke_pairing")], "place_order", FEED, "AGENT_PAIRING_INACTIVE"),
    "revoked, updating": (
        [calling("revoke_pairing")],
        "update_pairing",
        {"status": "active"},
        "AGENT_PAIRING_INACTIVE",
    ),
    "paused elsewhere": ([paused_by_another], "search_market", SEARCH, "AGENT_PAIRING_INACTIVE", "APPROVAL_REQUIRED"),
    "unknown challenge": ([], "pair", {"challenge_id": "chal_none"}, "NOT_FOUND"),
    "beyond the owner": ([], "update_pairing", {"daily_spend_limit": "99"}, "POLICY_EXCEEDS_OWNER"),
    "loosening": (
        [calling("update_pairing", daily_spend_limit="1")],
        "update_pairing",
        {"daily_spend_limit": "2"},
        "APPROVAL_REQUIRED",
    ),
    "open orders": (
        [calling("place_order", **FEED, keep_open=True), calling("place_order", service_id="svc_partner_console")],
        "revoke_pairing",
        {},
        "OPEN_MARKET_ORDERS",
    ),
    "unpaid orders": ([UNPAID_ORDER], "revoke_pairing", {}, "OPEN_MARKET_ORDERS", "AGENT_PAIRING_INACTIVE"),
    "another machine": ([], "request_challenge", {"machine_id": "mach_other"}, "MACHINE_NOT_ALLOWED"),
    "several machines": (
        [settings(market={"machines": [MACHINE_ID, "mach_2"]})],
        "list_orders",
        {},
        "INVALID_ARGUMENTS",
    ),
    "unknown service": ([], "describe_service", {"service_id": "svc_none"}, "NOT_FOUND"),
    "market down": (
        [control("add_fault", "GET", "/services$", status=503, times=3)],
        "list_services",
        {},
        "UPSTREAM_UNAVAILABLE",
    ),
    "rate limited": (
        [control("add_fault", "POST", "/search$", status=429, headers={"retry-after": "30"})],
        "search_market",
        SEARCH,
        "RATE_LIMITED",
    ),
    "frozen": ([frozen], "place_order", FEED, "FROZEN"),
    "nothing named": ([], "place_order", {"input": FEED["input"]}, "INVALID_ARGUMENTS"),
    "unknown quote": ([], "place_order", {"quote_id": "quote_none", "input": FEED["input"]}, "NOT_FOUND"),
    "expired quote": ([], "place_order", expired_quote, "QUOTE_EXPIRED"),
    "quote and service": (
        [],
        "place_order",
        lambda _, model: model.order("svc_rtk", operation="x"),
        "INVALID_ARGUMENTS",
    ),
    "unknown operation": ([], "place_order", FEED | {"operation": "fly"}, "INVALID_ARGUMENTS"),
    "bad input": ([], "place_order", by_id(CHAT, input={"model": "x"}, max_price="1"), "INVALID_ARGUMENTS"),
    "rejected input": ([], "place_order", FEED | {"input": {"symbol": "NONE"}}, "ORDER_FAILED"),
    "used key": (
        [calling("place_order", **by_id(CHAT, max_price="1", idempotency_key="k"))],
        "place_order",
        FEED | {"idempotency_key": "k"},
        "IDEMPOTENCY_CONFLICT",
    ),
    "above the limit": ([], "place_order", quoted("svc_compute_cluster"), "AGENT_SPEND_LIMIT_EXCEEDED"),
    "above the limit, no rival": (
        [],
        "place_order",
        {"service_id": "svc_compute_cluster"},
        "AGENT_SPEND_LIMIT_EXCEEDED",
    ),
    "above the day": (
        [settings(limits={"daily": "2"})],
        "place_order",
        quoted("svc_compute_gpu"),
        "AGENT_DAILY_LIMIT_EXCEEDED",
    ),
    "above max_price": ([], "place_order", quoted("svc_compute_gpu", max_price="2"), "MAX_PRICE_EXCEEDED"),
    "rivals of another kind": ([], "place_order", quoted("svc_parking", max_price="2"), "MAX_PRICE_EXCEEDED"),
    "denied": (
        [settings(limits={"denied_service_ids": ["svc_price_feed"]})],
        "place_order",
        FEED,
        "AGENT_POLICY_DENIED",
    ),
    "approval": ([settings(limits={"approval_above": "0"})], "place_order", FEED, "APPROVAL_REQUIRED"),
    "estimate": ([], "place_order", by_id(WEB_SEARCH), "PRICE_CHANGED"),
    "fixed price rose": ([], "place_order", by_id(CALCULATOR, idempotency_key="k"), "PRICE_CHANGED"),
    "rose past max_price": (
        [],
        "place_order",
        by_id(CALCULATOR, max_price="0.01"),
        "PRICE_CHANGED",
        "MAX_PRICE_EXCEEDED",
    ),
    "other payee": (
        [control("configure", terms={"payee": "0x" + "12" * 20})],
        "place_order",
        quoted("svc_price_feed"),
        "PRICE_CHANGED",
    ),
    "other scheme": (
        [control("configure", terms={"offer": {"scheme": "upto"}})],
        "place_order",
        FEED,
        "UNSUPPORTED_PAYMENT",
    ),
    "empty wallet": ([empty_wallet], "place_order", FEED, "INSUFFICIENT_FUNDS"),
    "no node": ([], "place_order", quoted("svc_storage"), "NOT_CONFIGURED"),
    "no Solana": ([], "place_order", by_id(WAREHOUSE, max_price="1"), "NOT_CONFIGURED"),
    "no credentials": ([], "place_order", by_id(BLOBS), "NOT_CONFIGURED"),
    "not set up": ([], "place_order", by_id(DIRECTIONS), "NOT_CONFIGURED"),
    "escrow": ([], "place_order", quoted("svc_charging"), "PAYMENT_ACTION_REQUIRED"),
    "external rail": ([], "place_order", by_id(IMAGERY), "PAYMENT_ACTION_REQUIRED"),
    "card": ([], "place_order", quoted("svc_parking"), "PAYMENT_ACTION_REQUIRED"),
    "no reply": (
        [control("add_fault", "POST", "/execute$", lose=True, times=4)],
        "place_order",
        FEED,
        "OUTCOME_UNKNOWN",
    ),
    "ordering a read": ([], "place_order", READING | {"operation": "get-latest-data"}, "INVALID_ARGUMENTS"),
    "device rejects": (
        [ANY_ACTION, control("configure", device_outcome="rejected")],
        "place_order",
        OPEN,
        "ONEM2M_ACTION_REJECTED",
    ),
    "reading an action": ([ANY_ACTION], "read_service", OPEN, "INVALID_ARGUMENTS"),
    "reading a subscription": ([], "read_service", SUBSCRIBE, "INVALID_ARGUMENTS"),
    "reading what costs": ([], "read_service", FEED, "PAYMENT_REQUIRED"),
    "no subscription": ([], "read_events", {}, "NOT_FOUND"),
    "several subscriptions": (TWO_SUBSCRIPTIONS, "read_events", {}, "INVALID_ARGUMENTS"),
    "bad cursor": (TWO_SUBSCRIPTIONS[:1], "read_events", {"cursor": "x"}, "INVALID_ARGUMENTS"),
    "unknown order": ([calling("place_order", **FEED)], "get_order", {"order_id": "order_none"}, "NOT_FOUND"),
    "confirming the unpaid": ([UNPAID_ORDER], "confirm_order", latest_order, "ORDER_NOT_DELIVERED"),
    "disputing the closed": ([calling("place_order", **FEED)], "dispute_order", latest_order_disputed, "ORDER_CLOSED"),
}


async def refuse_and_follow(rig, model, tool, arguments, code):
    error = await model.refused(code, tool, **arguments)
    answer = await Follower(rig, model, tool, arguments, error).follow()
    return answer.get("error", {}).get("code"), error["next_step"], answer


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
async def test_the_advice_gets_through_or_gets_a_different_true_answer(rig, agent, case):
    steps, tool, arguments, code, *then = case
    for step in steps:
        await step(rig, agent)
    arguments = await arguments(rig, agent) if callable(arguments) else arguments
    outcome, *story = await refuse_and_follow(rig, agent, tool, arguments, code)
    assert [outcome] == (then or [None]), story


@pytest.mark.parametrize(("tool", "arguments"), [("search_market", SEARCH), ("place_order", OPEN), ("list_orders", {})])
async def test_the_advice_for_an_unpaired_agent(rig, tool, arguments):
    rig.configure(approvals={"device_actions": False})
    async with rig.serve() as model:
        outcome, *story = await refuse_and_follow(rig, model, tool, arguments, "AGENT_PAIRING_REQUIRED")
    assert outcome is None, story
