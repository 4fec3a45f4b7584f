"""A refusal gives the figures that we know, the quotes that would pass, and nothing made up."""

from datetime import datetime

import pytest

from tests.support.market import someone_else_edits
from tests.support.rig import JOB


async def compute_quotes(model, **arguments):
    found = await model.ok("search_market", service_type="compute.marketplace", **arguments)
    return {quote["service_id"].removeprefix("svc_compute_"): quote for quote in found["quotes"]}


async def refusal(model, code, quote, **arguments):
    error = await model.refused(code, "place_order", quote_id=quote["quote_id"], input=JOB, **arguments)
    assert error["charged"] == "no"
    return error


async def test_the_limit_for_one_order(rig, model):
    quotes = await compute_quotes(model)
    assert [quote["allowed"] for quote in quotes.values()] == [True, True, False]
    error = await refusal(model, "AGENT_SPEND_LIMIT_EXCEEDED", quotes["cluster"])
    assert quotes["cluster"]["why_not"] == {"code": error["code"], "message": error["message"]}
    assert error["details"] == {
        "rule": "per_transaction_limit",
        "limit": "5",
        "requested": "12",
        "remaining": "10",
        "currency": "USD",
        "enforced_by": "owner",
        "alternatives": [quotes["cpu"]["quote_id"], quotes["gpu"]["quote_id"]],
    }
    assert error["next_step"].startswith(f"Order {quotes['cpu']['quote_id']} (1.2 USDC) instead, or ask the owner")
    assert rig.control.orders() == []


async def test_the_daily_limit_names_a_quote_and_a_time_that_both_work(rig, model):
    first_bought_at = rig.clock()
    await model.buy("svc_compute_gpu")
    rig.pass_time(7200)
    await model.buy("svc_compute_gpu")
    quotes = await compute_quotes(model)
    error = await refusal(model, "AGENT_DAILY_LIMIT_EXCEEDED", quotes["gpu"])
    details = error["details"]
    assert (details["limit"], details["requested"], details["remaining"]) == ("10", "4", "2")
    assert (error["retry"], details["alternatives"]) == ("later", [quotes["cpu"]["quote_id"]])
    resets_at = datetime.fromisoformat(details["resets_at"]).timestamp()
    assert 0 <= resets_at - first_bought_at - 86_400 < 120
    assert error["next_step"].endswith(f"or wait until {details['resets_at']}.")

    await model.ok("place_order", quote_id=details["alternatives"][0], input=JOB)
    rig.pass_time(resets_at - rig.clock())
    await model.buy("svc_compute_gpu")


@pytest.mark.parametrize("rule", ["denied_service_ids", "allowed_service_ids"])
async def test_a_list_is_named_as_the_rule_that_matched(rig, model, rule):
    names = ["svc_compute_cpu" if rule.startswith("denied") else "svc_compute_gpu"]
    rig.configure(limits={rule: names})
    quotes = await compute_quotes(model)
    details = (await refusal(model, "AGENT_POLICY_DENIED", quotes["cpu"]))["details"]
    assert (details["rule"], details["rule_values"]) == (rule, names)
    assert details["alternatives"] == [quotes["gpu"]["quote_id"]]


async def test_a_denied_skill_is_closed_to_orders_and_direct_reads(rig, model):
    skill = (await model.ok("describe_service", service_id="svc_geocode"))["skill_key"]
    await model.ok("update_pairing", denied_skill_keys=[skill])
    order = await model.order("svc_geocode")
    assert (await model.refused("AGENT_POLICY_DENIED", "place_order", **order))["details"]["skill_key"] == skill
    read = {"service_id": "svc_geocode", "operation": "reverse-geocode", "input": order["input"]}
    await model.refused("AGENT_POLICY_DENIED", "read_service", **read)
    assert rig.control.count("POST", "/execute$") == 0


async def test_max_price_refuses_and_suggests_only_what_fits_it(model):
    quotes = await compute_quotes(model)
    error = await refusal(model, "MAX_PRICE_EXCEEDED", quotes["gpu"], max_price="3.99")
    assert error["details"]["alternatives"] == [quotes["cpu"]["quote_id"]]
    assert list(await compute_quotes(model, max_price=2)) == ["cpu"]


async def test_limits_that_are_not_set_allow_only_free_things(rig, era):
    del rig.config["limits"]
    rig.configure()
    async with rig.serve(mode=era) as model:
        await model.ok("pair")
        await model.buy("svc_geocode")
        error = await refusal(model, "AGENT_SPEND_LIMIT_EXCEEDED", (await compute_quotes(model))["cpu"])
    assert (error["details"]["limit"], error["details"]["alternatives"]) == ("0", [])


async def test_a_refusal_by_the_market_is_explained_from_our_records(rig, model):
    quotes = await compute_quotes(model)
    someone_else_edits(rig, per_transaction_limit=2)
    details = (await refusal(model, "AGENT_SPEND_LIMIT_EXCEEDED", quotes["gpu"]))["details"]
    assert (details["limit"], details["requested"], details["enforced_by"]) == ("2", "4", "market")
    assert details["alternatives"] == [quotes["cpu"]["quote_id"]]


@pytest.mark.parametrize("code", ["AGENT_DAILY_LIMIT_EXCEEDED", "AGENT_SPEND_LIMIT_EXCEEDED", "AGENT_POLICY_DENIED"])
async def test_a_refusal_that_our_records_cannot_explain_gets_no_invented_figure(rig, model, code):
    quotes = await compute_quotes(model)
    rig.control.add_fault("POST", "/market/orders$", status=403, code=code)
    error = await refusal(model, code, quotes["cpu"])
    assert not {"remaining", "resets_at"} & error["details"].keys()
    assert (error["details"]["enforced_by"], error["details"]["alternatives"]) == ("market", [])
    assert (await model.limits())["remaining"] == "10"
