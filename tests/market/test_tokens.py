"""Tokens are never the model's problem."""

from contextlib import AsyncExitStack

import anyio
import pytest

from tests.support.market import SEARCH, live_pairing, rotations, someone_else_edits
from tests.support.waiting import together, until


def searches(rig):
    return rig.control.count("POST", "/market/search$")


async def test_a_token_is_replaced_shortly_before_it_expires(rig, model):
    rig.pass_time(3000)
    await model.ok("search_market", **SEARCH)
    assert rotations(rig) == 0
    rig.pass_time(570)
    await model.ok("search_market", **SEARCH)
    assert (rotations(rig), searches(rig)) == (1, 2)


@pytest.mark.parametrize("we_know", [True, False], ids=["by our clock", "by the market's refusal"])
async def test_twenty_calls_on_an_expired_token_share_one_rotation(rig, model, we_know):
    (rig.pass_time if we_know else rig.control.advance_clock)(4000)
    rig.control.add_fault("POST", "", delay=1, times=None)  # so that the calls really overlap
    results = await together(*(model.ok("search_market", **SEARCH) for _ in range(20)))
    assert all(result["quotes"] for result in results)
    assert rotations(rig) == 1


async def test_our_own_policy_change_costs_no_refused_request(rig, model):
    await model.ok("update_pairing", daily_spend_limit="3")
    await model.ok("search_market", **SEARCH)
    assert (rotations(rig), searches(rig)) == (1, 1)


@pytest.mark.parametrize("code", ["AGENT_AUTH_INVALID", "AGENT_AUTH_EXPIRED"])
async def test_someone_elses_policy_change_shows_in_the_very_search_that_met_it(rig, model, code):
    rig.control.configure(policy_change_code=code)
    someone_else_edits(rig, per_transaction_limit=2)
    quote = await model.quote("svc_compute_gpu")
    assert quote["why_not"]["code"] == "AGENT_SPEND_LIMIT_EXCEEDED"
    assert (rotations(rig), searches(rig)) == (1, 2)


@pytest.mark.parametrize("step", ["/market/orders$", "/payment-intent$", "/payment-proof$", "/execute$", "/confirm$"])
async def test_a_token_refused_in_the_middle_of_an_order_goes_unseen(rig, model, step):
    rig.control.add_fault("POST", step, status=401, code="AGENT_AUTH_EXPIRED")
    assert (await model.buy("svc_price_feed"))["status"] == "confirmed"
    assert (rotations(rig), len(rig.control.orders()), len(rig.control.authorizations())) == (1, 1, 1)


async def test_a_restart_keeps_the_pairing_and_its_token(rig, era):
    async with rig.serve(mode=era) as model:
        await model.ok("pair")
    async with rig.serve(mode=era) as model:
        await model.buy("svc_price_feed")
    assert (len(rig.control.pairings()), rotations(rig)) == (1, 0)


@pytest.mark.parametrize("times", [1, 3], ids=["once", "on every try"])
async def test_a_token_lost_with_its_reply_is_replaced_without_pairing_again(rig, model, times):
    rig.pass_time(4000)
    rig.control.add_fault("POST", "/sessions$", when="after", lose=True, times=times)
    assert (await model.call("search_market", **SEARCH))["ok"] == (times == 1)
    await model.ok("search_market", **SEARCH)
    assert (len(rig.control.pairings()), rotations(rig)) == (1, times + 1)


@pytest.mark.parametrize("code", ["AGENT_AUTH_REQUIRED", "AGENT_AUTH_INVALID", "AGENT_AUTH_EXPIRED"])
async def test_a_market_that_refuses_every_token_gets_one_retry(rig, model, code):
    rig.control.configure(refuse_tokens=code)
    error = await model.refused(code, "search_market", **SEARCH)
    assert (error["retry"], "fresh token was already tried" in error["next_step"]) == ("after_owner", True)
    assert (rotations(rig), searches(rig)) == (1, 2)


async def test_twenty_calls_that_are_all_refused_make_no_storm(rig, model):
    rig.control.configure(refuse_tokens="AGENT_AUTH_INVALID")
    rig.control.add_fault("POST", "", delay=1, times=None)
    await together(*(model.refused("AGENT_AUTH_INVALID", "search_market", **SEARCH) for _ in range(20)))
    assert rotations(rig) == 1


@pytest.mark.parametrize("skew", [-7200, -600, 600, 7200])
async def test_a_market_clock_that_is_off_causes_no_loop(rig, era, skew):
    rig.control.skew_clock(skew)
    async with rig.serve(mode=era) as model:
        await model.ok("pair")
        await model.buy("svc_geocode")
        assert rotations(rig) == 0
        rig.pass_time(3590)
        await model.buy("svc_geocode")
    assert rotations(rig) == 1


@pytest.mark.parametrize(("skew", "side"), [(600, "ahead of"), (-600, "behind")])
async def test_a_token_that_is_always_expired_blames_the_clock(rig, model, skew, side):
    rig.control.skew_clock(skew)
    rig.control.configure(refuse_tokens="AGENT_AUTH_EXPIRED")
    error = await model.refused("AGENT_AUTH_EXPIRED", "search_market", **SEARCH)
    assert f"seconds {side} this computer's clock" in error["message"]
    assert abs(error["details"]["clock_skew_seconds"] - skew) <= 1


async def test_five_processes_and_a_late_refusal_keep_the_newest_token(live):
    async with AsyncExitStack() as servers:
        models = [
            await servers.enter_async_context(live.serve(mode=mode)) for mode in ["legacy", "auto"] * 2 + ["legacy"]
        ]
        await models[0].ok("pair")
        await together(*(model.ok("search_market", **SEARCH) for model in models))
        live.control.advance_clock(4000)
        live.control.add_fault("POST", "/market/search$", when="after", stall=True)
        async with anyio.create_task_group() as group:
            group.start_soon(lambda: models[0].ok("search_market", **SEARCH))
            await until(live.control.stalled)
            await together(*(model.ok("search_market", **SEARCH) for model in models[1:]))
            newest = live_pairing(live)["sessionTokenId"]
            live.control.release()
        await together(*(model.ok("search_market", **SEARCH) for model in models))
    assert (rotations(live), live_pairing(live)["sessionTokenId"]) == (1, newest)
