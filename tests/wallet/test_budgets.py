"""Each kind of limit, as a model meets it, with a market that enforces nothing."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from pairwarden.budget.ledger import DAY, HOUR
from pairwarden.text import time_text
from tests.support.connections import add_connections
from tests.support.second_agent import second_agent

REPORT = {"connection": "shop", "capability": "GET /report"}  # 4 USD
FIGURES = {"rule", "limit", "requested", "remaining", "currency", "enforced_by"}
STRANGER = "0x" + "12" * 20


@pytest.fixture(autouse=True)
def lax_market(rig):
    rig.control.configure(enforce_limits=False)
    add_connections(rig, "shop")


async def refused(model, code, service_id, **arguments):
    """The quote must have said so too."""
    assert not (await model.quote(service_id))["allowed"]
    error = await model.refused(code, "place_order", **await model.order(service_id, **arguments))
    assert error["charged"] == "no" and set(error["details"]) >= FIGURES
    return error


def wait_until_it_resets(rig, error):
    rig.pass_time(datetime.fromisoformat(error["details"]["resets_at"]).timestamp() - rig.clock())


def paid(rig):
    return [payment["amount"] for payment in rig.control.payments()]


async def test_the_monthly_limit_spans_days_and_protocols_and_frees_when_it_says(rig, model):
    rig.configure(limits={"monthly": "9"})
    await model.buy("svc_compute_gpu")
    rig.pass_time(10 * DAY)
    await model.ok("call_capability", **REPORT)
    rig.pass_time(10 * DAY)

    error = await refused(model, "AGENT_DAILY_LIMIT_EXCEEDED", "svc_compute_cpu")
    assert error["message"].endswith("1 of the owner's monthly 9 USD is left.")
    assert error["details"].items() >= {"rule": "monthly_spend_limit", "limit": "9", "remaining": "1"}.items()
    assert (await model.limits()).items() >= {"spent": "0", "spent_in_month": "8", "remaining": "1"}.items()

    rig.pass_time(9 * DAY)
    await refused(model, "AGENT_DAILY_LIMIT_EXCEEDED", "svc_compute_cpu")
    wait_until_it_resets(rig, error)
    await model.buy("svc_compute_cpu")
    assert paid(rig) == ["4", "4", "1.2"]


async def test_purchases_an_hour_count_only_paid_ones(rig, model):
    rig.configure(limits={"purchases_per_hour": 2})
    await model.buy("svc_geocode")
    await model.buy("svc_price_feed")
    rig.pass_time(HOUR / 2)
    await model.ok("call_capability", **REPORT)

    error = await refused(model, "RATE_LIMITED", "svc_price_feed_pro")
    assert error["details"]["rule"] == "purchases_per_hour"
    assert HOUR / 2 - 60 < error["details"]["retry_after_seconds"] <= HOUR / 2
    await model.refused("RATE_LIMITED", "call_capability", **REPORT, idempotency_key="second")
    await model.buy("svc_geocode", idempotency_key="free")

    wait_until_it_resets(rig, error)
    await model.buy("svc_price_feed_pro")
    await refused(model, "RATE_LIMITED", "svc_compute_cpu")
    assert paid(rig) == ["0.01", "4", "0.1"]


async def test_after_the_end_date_only_free_things_work(rig, model):
    rig.configure(limits={"until": (until := time_text(rig.clock() + HOUR))})
    await model.buy("svc_price_feed")
    rig.pass_time(HOUR)

    error = await refused(model, "AGENT_POLICY_DENIED", "svc_price_feed_pro")
    assert (error["retry"], error["details"]["limit"]) == ("after_owner", until)
    await model.refused("AGENT_POLICY_DENIED", "call_capability", **REPORT)
    await model.buy("svc_geocode")
    assert ((await model.limits())["remaining"], paid(rig)) == ("0", ["0.01"])


async def test_a_sellers_limit_finds_what_was_spent_before_it_was_set(rig, model):
    await model.buy("svc_compute_cpu")
    await model.ok("call_capability", **REPORT)
    rig.configure(limits={"sellers": {"svc_compute_cpu": {"daily": "2"}, "shop": {"monthly": "7"}}})

    error = await refused(model, "AGENT_DAILY_LIMIT_EXCEEDED", "svc_compute_cpu", idempotency_key="again")
    assert error["details"].items() >= {"seller_id": "svc_compute_cpu", "limit": "2", "remaining": "0.8"}.items()
    rig.pass_time(2 * DAY)
    error = await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "call_capability", **REPORT, idempotency_key="more")
    assert error["details"].items() >= {"seller_id": "shop", "rule": "monthly_spend_limit", "remaining": "3"}.items()
    await model.buy("svc_compute_gpu")
    assert paid(rig) == ["1.2", "4", "4"]


async def test_a_sellers_limit_for_one_purchase_leaves_other_sellers_alone(rig, model):
    rig.configure(limits={"sellers": {"svc_compute_gpu": {"per_transaction": "1"}}})
    error = await refused(model, "AGENT_SPEND_LIMIT_EXCEEDED", "svc_compute_gpu")
    assert "limits set --seller svc_compute_gpu --per-transaction AMOUNT" in error["next_step"]
    await model.buy("svc_compute_cpu")


async def test_only_allowed_payees_are_paid(rig, model):
    rig.add_chain()
    payee = (await model.buy("svc_price_feed"))["paid"]["payee"]
    rig.configure(limits={"allowed_payees": [STRANGER]})
    for service_id in ("svc_price_feed", "svc_storage", "svc_charging"):  # x402, a transfer, and by hand
        order = await model.order(service_id, idempotency_key=service_id)
        error = await model.refused("AGENT_POLICY_DENIED", "place_order", **order)
        assert (error["details"]["rule"], error["charged"]) == ("allowed_payees", "no")
    await model.refused("AGENT_POLICY_DENIED", "call_capability", **REPORT)
    assert len(rig.control.authorizations()) == 1 and (await model.limits())["held"] == "0"

    rig.configure(limits={"allowed_payees": [STRANGER, payee.lower()]})
    await model.buy("svc_price_feed", idempotency_key="allowed")
    assert paid(rig) == ["0.01", "0.01"]


async def test_the_command_that_a_refusal_names_lets_the_purchase_through(rig, model, terminal):
    rig.control.configure(enforce_limits=True)
    order = await model.order("svc_compute_cluster")
    for code in ("AGENT_SPEND_LIMIT_EXCEEDED", "AGENT_DAILY_LIMIT_EXCEEDED"):
        advice = (await model.refused(code, "place_order", **order))["next_step"]
        command = re.search(r"pairwarden (limits set \S+) AMOUNT", advice)[1]
        with ThreadPoolExecutor() as thread:  # a command starts an event loop of its own
            thread.submit(terminal.run, *command.split(), "15").result()
    await model.ok("place_order", **order)


async def test_an_agent_of_a_fleet_has_its_own_limits_and_is_sent_to_the_operator(rig):
    rig.configure(limits={"monthly": "100", "sellers": {"svc_compute_cpu": {"daily": "1"}}})
    async with second_agent(rig, "van", per_transaction="5", daily="10", monthly="3") as van:
        own = await refused(van, "AGENT_DAILY_LIMIT_EXCEEDED", "svc_compute_gpu")
        inherited = await refused(van, "AGENT_DAILY_LIMIT_EXCEEDED", "svc_compute_cpu")
        expensive = await refused(van, "AGENT_SPEND_LIMIT_EXCEEDED", "svc_compute_cluster")

    assert "ask the operator" in own["next_step"] and "agents set van --monthly AMOUNT" in own["next_step"]
    assert "limits set --agent van --seller svc_compute_cpu --daily AMOUNT" in inherited["next_step"]
    assert "agents set van --per-transaction AMOUNT" in expensive["next_step"]
    assert not any("config.toml" in text for text in van.seen)
