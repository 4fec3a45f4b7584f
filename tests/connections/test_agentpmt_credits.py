"""Every dollar of AgentPMT credits counts against the limits, and counts once."""

import json
import random
from decimal import Decimal

import anyio
import pytest

from tests.support.calls import ADDRESS, PLACE, Buyer, approve, refund, settle
from tests.support.connections import add_connections
from tests.support.waiting import together, until

PACK = {"credits": 500}
GEOCODE, PLAN, CAPTURE = "geocoder/geocode", "route-planner/plan", "satellite-imagery/capture"  # 5, 100 and 400
DEPOT = {"depot": "Spandau"}


@pytest.fixture(autouse=True)
def connection(rig):
    add_connections(rig, "agentpmt")


@pytest.fixture
async def pmt(rig, connection):
    async with rig.serve() as model:
        yield Buyer(model, "agentpmt")


@pytest.fixture
async def gifted(rig, pmt):
    rig.control.agentpmt_gift(await pmt.wallet(), 2000)
    return pmt


def charges(rig):
    return [-entry["change"] for entry in rig.control.book("credits") if entry["kind"] == "charge"]


def invocations(rig):
    return [request["body"] for request in rig.control.requests("POST", "/invoke")]


async def test_credits_count_when_bought_and_not_again_when_spent(rig, pmt):
    rig.configure(limits={"daily": "5"})
    bought = await pmt.ok("buy_credits", PACK)
    called = await pmt.ok(CAPTURE, PLACE)

    assert (bought["paid"]["amount"], bought["result"]["balance_credits"]) == ("5", 500)
    assert [called["paid"][key] for key in ("amount", "credits", "prepaid_credits")] == ["0", 400, 400]
    assert await pmt.budget() == ("5", "0")
    assert (await pmt.model.ok("connect", connection="agentpmt"))["prepaid_credits"] == 100
    headers = rig.control.requests("POST", "/purchase")[-1]["headers"]
    assert "x-payment" in headers and "payment-signature" not in headers


async def test_the_hard_limit_applies_when_credits_are_bought(rig, pmt):
    await pmt.refused("AGENT_SPEND_LIMIT_EXCEEDED", "buy_credits", {"credits": 1000})
    await pmt.refused("MAX_PRICE_EXCEEDED", "buy_credits", PACK, max_price="4.99")
    await pmt.ok("buy_credits", PACK)
    await pmt.ok("buy_credits", PACK)
    await pmt.refused("AGENT_DAILY_LIMIT_EXCEEDED", "buy_credits", PACK)

    assert len(rig.control.authorizations()) == 2


@pytest.mark.parametrize("units", ["5000001", "4999999", "0"])
async def test_credits_are_bought_only_at_a_hundred_to_the_dollar(rig, pmt, units):
    rig.control.tune("agentpmt", offer={"amount": units})

    error = await pmt.refused("PRICE_CHANGED", "buy_credits", PACK)

    assert error["details"]["quoted"] == "5"
    assert rig.control.authorizations() == []
    assert await pmt.budget() == ("0", "0")


async def test_too_few_credits_buys_none_by_itself(rig, pmt):
    error = await pmt.refused("INSUFFICIENT_CREDITS", GEOCODE, ADDRESS)

    assert (error["charged"], error["details"]["required_credits"], error["details"]["balance_credits"]) == ("no", 5, 0)
    assert rig.control.authorizations() == []
    assert await pmt.budget() == ("0", "0")


async def test_credits_from_elsewhere_count_when_spent(rig, gifted):
    await gifted.ok(CAPTURE, PLACE)
    await gifted.ok(CAPTURE, PLACE)
    error = await gifted.refused("AGENT_DAILY_LIMIT_EXCEEDED", CAPTURE, PLACE)

    assert error["details"]["remaining"] == "2"
    assert charges(rig) == [400, 400]


async def test_a_call_takes_prepaid_credits_first_and_counts_the_rest(rig, gifted):
    await gifted.ok("buy_credits", PACK)
    paid = [(await gifted.ok(CAPTURE, PLACE))["paid"] for _ in range(2)]

    assert [(each["amount"], each["prepaid_credits"]) for each in paid] == [("0", 400), ("3", 100)]
    assert await gifted.budget() == ("8", "0")


async def test_prepaid_credits_still_meet_max_price_the_limit_for_one_purchase_and_approval(rig, pmt):
    await pmt.ok("buy_credits", PACK)
    await pmt.refused("MAX_PRICE_EXCEEDED", GEOCODE, ADDRESS, max_price="0")
    await pmt.ok("world-clock/offset", {"city": "Berlin"}, max_price="0")
    rig.configure(limits={"per_transaction": "3", "approval_above": "0.5"})
    await pmt.refused("AGENT_SPEND_LIMIT_EXCEEDED", CAPTURE, PLACE)
    asked = await pmt.refused("APPROVAL_REQUIRED", PLAN, DEPOT)
    assert (asked["details"]["amount"], charges(rig)) == ("1", [])

    await approve(rig, asked)
    await pmt.ok(PLAN, DEPOT)
    await pmt.refused("APPROVAL_REQUIRED", PLAN, DEPOT)
    assert charges(rig) == [100]
    assert (await pmt.model.ok("connect", connection="agentpmt"))["prepaid_credits"] == 400


async def test_the_price_is_read_afresh_for_each_call(rig, gifted):
    await gifted.model.ok("list_capabilities", connection="agentpmt")
    rig.control.tune("agentpmt", prices={GEOCODE: 90})

    await gifted.refused("MAX_PRICE_EXCEEDED", GEOCODE, ADDRESS, max_price="0.05")


@pytest.mark.parametrize(("reported", "source"), [(True, "reply"), (False, "balance")])
async def test_a_charge_above_the_catalogues_price_is_recorded_even_past_the_limit(rig, gifted, reported, source):
    rig.control.tune("agentpmt", surcharge=1100, report_charges=reported)

    called = await gifted.ok("world-clock/offset", {"city": "Berlin"})

    assert (called["paid"]["amount"], called["paid"]["known_from"]) == ("11", source)
    assert "said 0 credits, and 1100 were charged" in called["warning"]
    assert await gifted.budget() == ("11", "0")
    await gifted.refused("AGENT_SPEND_LIMIT_EXCEEDED", "world-clock/offset", {"city": "Paris"})


async def test_with_no_report_and_no_balance_the_catalogues_price_counts(rig, gifted):
    rig.control.tune("agentpmt", report_charges=False)
    rig.control.add_fault("POST", "/balance", status=503, times=None)

    paid = (await gifted.ok(PLAN, DEPOT))["paid"]

    assert (paid["amount"], paid["known_from"]) == ("1", "catalogue")


@pytest.mark.parametrize("seed", range(4))
async def test_concurrent_calls_in_two_servers_count_each_credit_once(rig, gifted, seed):
    dice = random.Random(seed)
    rig.configure(limits={"daily": "100"})
    rig.control.tune("agentpmt", surcharge=dice.choice([0, 7]), report_charges=seed % 2 == 0)
    await gifted.ok("buy_credits", PACK)
    for _ in range(9):
        rig.control.add_fault("POST", "/invoke", when=dice.choice(["before", "after"]), delay=dice.uniform(0, 3))
    async with rig.serve() as other:
        callers = [gifted, Buyer(other, "agentpmt")]
        await together(*(dice.choice(callers).ok(PLAN, {"depot": str(number)}) for number in range(9)))

    spent, held = await gifted.budget()
    assert (Decimal(spent) * 100, held) == (sum(charges(rig)), "0")


async def test_concurrent_calls_cannot_share_prepaid_credits_to_pass_the_limit(rig, gifted):
    rig.configure(limits={"daily": "5"})
    await gifted.ok("buy_credits", PACK)
    rig.control.add_fault("POST", "/invoke", delay=2, times=None)

    calls = await together(*(gifted.any(PLAN, {"depot": str(number)}) for number in range(8)))

    assert sum(call["ok"] for call in calls) == 5
    assert charges(rig) == [100] * 5


@pytest.mark.parametrize(("failure", "charged", "spent"), [("charged", "yes", "1"), ("free", "no", "0")])
async def test_a_failed_tool_costs_what_the_balance_shows(rig, gifted, failure, charged, spent):
    rig.control.tune("agentpmt", tool_failure=failure)

    error = await gifted.refused("TOOL_FAILED", PLAN, DEPOT)

    assert (error["charged"], len(invocations(rig))) == (charged, 1)
    assert "a new call" in error["next_step"]
    assert await gifted.budget() == (spent, "0")


async def test_a_failure_inside_a_200_is_an_error(rig, gifted):
    failed = {"success": True, "response": {"success": False, "error": "No such depot"}, "charged_credits": 100}
    rig.control.add_fault("POST", "/invoke", when="after", body=failed)

    error = await gifted.refused("TOOL_FAILED", PLAN, DEPOT)

    assert (error["charged"], error["details"]["service_message"]) == ("yes", "No such depot")


@pytest.mark.parametrize("fault", [{"lose": True}, {"status": 504, "body": "<h1>Time-out</h1>"}, {"delay": 200}])
async def test_a_lost_reply_is_followed_by_the_same_request_and_a_409_means_paid(rig, gifted, fault):
    rig.control.add_fault("POST", "/invoke", when="after", **fault)

    await gifted.any(PLAN, DEPOT)
    await anyio.sleep(300)
    error = await gifted.refused("RESULT_LOST", PLAN, DEPOT)

    first, second = invocations(rig)
    assert first == second
    assert (error["charged"], charges(rig)) == ("yes", [100])
    assert await gifted.budget() == ("1", "0")
    await gifted.ok(PLAN, DEPOT, idempotency_key="on purpose")


async def test_a_lost_refusal_is_not_reported_as_paid(rig, gifted):
    rig.control.add_fault("POST", "/invoke", when="after", lose=True)

    lost = await gifted.refused("OUTCOME_UNKNOWN", PLAN, {"depot": 7}, skip_input_check=True)
    assert lost["charged"] == "unknown"
    assert await gifted.budget() == ("0", "1")
    await anyio.sleep(400)

    assert (await gifted.refused("RESULT_LOST", PLAN, {"depot": 7}))["charged"] == "no"
    assert (await gifted.budget(), len(invocations(rig))) == (("0", "0"), 2)


async def test_a_request_that_never_arrived_is_delivered_by_its_copy(rig, gifted):
    rig.control.add_fault("POST", "/invoke", lose=True)

    await gifted.ok(PLAN, DEPOT)

    assert (len(set(invocations(rig))), charges(rig)) == (1, [100])


async def test_a_throttled_call_is_tried_again_and_charged_once(rig, gifted):
    rig.control.add_fault("POST", "/invoke", status=429, headers={"Retry-After": "1"})

    await gifted.ok(PLAN, DEPOT)

    assert charges(rig) == [100]


@pytest.mark.parametrize(("arrived", "prepaid_after"), [(True, 400), (False, 500)])
async def test_once_the_nonce_has_expired_the_doubt_is_the_owners_to_settle(rig, arrived, prepaid_after):
    async with rig.serve() as model:
        pmt = Buyer(model, "agentpmt")
        await pmt.ok("buy_credits", PACK)
        rig.control.add_fault("POST", "/invoke", when="after" if arrived else "before", stall=True)
        await pmt.cancel_when_stalled(rig, PLAN, DEPOT)
    rig.control.agentpmt_expire_sessions()

    async with rig.serve() as model:
        pmt = Buyer(model, "agentpmt")
        await pmt.refused("OUTCOME_UNKNOWN", PLAN, DEPOT)
        await anyio.sleep(60)
        error = await pmt.refused("OUTCOME_UNKNOWN", PLAN, DEPOT)
        assert (error["charged"], error["retry"], error["details"]["balance_before"]) == ("unknown", "after_owner", 500)
        assert "It is not sent again" in error["next_step"]
        assert len(invocations(rig)) == 2
        assert len({json.loads(body)["request_id"] for body in invocations(rig)}) == 1
        assert (await model.ok("connect", connection="agentpmt"))["prepaid_credits"] == 400

        await settle(rig, error["details"]["purchase_id"], paid=arrived)
        assert (await model.ok("connect", connection="agentpmt"))["prepaid_credits"] == prepaid_after
        assert await pmt.budget() == ("5", "0")


@pytest.mark.parametrize("when", ["before", "after"])
async def test_a_server_killed_during_a_tool_call_is_charged_once(rig, when):
    async with rig.serve() as model:
        pmt = Buyer(model, "agentpmt")
        rig.control.agentpmt_gift(await pmt.wallet(), 500)
        rig.control.add_fault("POST", "/invoke", when=when, stall=True)
        await pmt.cancel_when_stalled(rig, PLAN, DEPOT)

    async with rig.serve() as model:
        pmt = Buyer(model, "agentpmt")
        await (pmt.ok(PLAN, DEPOT) if when == "before" else pmt.refused("RESULT_LOST", PLAN, DEPOT))
        assert await pmt.budget() == ("1", "0")
    assert charges(rig) == [100]


async def test_a_result_survives_a_crash_while_its_charge_is_being_measured(rig):
    rig.control.tune("agentpmt", report_charges=False, surcharge=20)
    async with rig.serve() as model:
        pmt = Buyer(model, "agentpmt")
        rig.control.agentpmt_gift(await pmt.wallet(), 500)
        rig.control.add_fault("POST", "/balance", skip=1, stall=True)
        await pmt.cancel_when_stalled(rig, PLAN, DEPOT)

    async with rig.serve() as model:
        called = await Buyer(model, "agentpmt").ok(PLAN, DEPOT)

    assert (called["result"]["stops"], called["paid"]["amount"], len(invocations(rig))) == (14, "1.2", 1)


async def test_a_cancelled_tool_call_is_handed_to_its_repeat(rig, gifted):
    rig.control.add_fault("POST", "/invoke", when="after", stall=True)
    await gifted.cancel_when_stalled(rig, PLAN, DEPOT)
    rig.control.release()
    await until(lambda: not rig.control.stalled())

    assert (await gifted.ok(PLAN, DEPOT))["replayed"]
    assert charges(rig) == [100]


async def test_credits_whose_reply_was_lost_are_paid_once_and_prepaid(rig, pmt):
    rig.control.add_fault("POST", "/purchase", skip=1, when="after", lose=True)

    bought = await pmt.ok("buy_credits", PACK)

    assert (bought["paid"]["amount"], bought["result"]["balance_credits"]) == ("5", 500)
    assert (await pmt.ok(PLAN, DEPOT))["paid"]["prepaid_credits"] == 100
    assert len(rig.control.authorizations()) == 1
    assert await pmt.budget() == ("5", "0")


async def test_credits_that_were_paid_for_and_never_arrived_are_not_prepaid(rig, gifted):
    rig.add_chain()
    rig.control.tune("agentpmt", keep_asking=True)
    await gifted.refused("RESULT_LOST", "buy_credits", PACK)

    assert (await gifted.ok(PLAN, DEPOT))["paid"]["prepaid_credits"] == 0
    assert await gifted.budget() == ("6", "0")


async def test_one_pack_that_arrived_does_not_vouch_for_another(rig, pmt):
    rig.control.tune("agentpmt", keep_asking=True)
    await pmt.refused("PAYMENT_REJECTED", "buy_credits", PACK, idempotency_key="first")
    rig.control.tune("agentpmt", keep_asking=False)
    await pmt.ok("buy_credits", PACK, idempotency_key="second")
    await pmt.refused("RESULT_LOST", "buy_credits", PACK, idempotency_key="first")

    assert (await pmt.model.ok("connect", connection="agentpmt"))["prepaid_credits"] == 500


async def test_credits_that_were_refused_or_refunded_are_not_prepaid(rig, gifted):
    rig.configure(limits={"daily": "100"})
    await refund(rig, (await gifted.ok("buy_credits", PACK))["call_id"])
    rig.control.set_balance(await gifted.wallet(), "1")
    await gifted.refused("INSUFFICIENT_FUNDS", "buy_credits", PACK)

    assert (await gifted.ok(PLAN, DEPOT))["paid"]["amount"] == "1"
