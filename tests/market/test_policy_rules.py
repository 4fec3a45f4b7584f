"""The model may tighten, stop, and undo its own stop. Everything else needs the owner."""

import pytest

from pairwarden.owner import pairings
from tests.support.market import SEARCH, live_pairing, owner_approves, owner_does, someone_else_edits


def market_policy(rig):
    return live_pairing(rig)["delegationPolicy"]


async def test_tightening_applies_at_once_here_and_at_the_market(rig, model):
    updated = await model.ok("update_pairing", per_transaction_limit="1.25", denied_service_ids=["svc_rtk"])
    assert (updated["policy"]["per_transaction_limit"], updated["status"]) == ("1.25", "active")
    assert (market_policy(rig)["perTransactionLimit"], market_policy(rig)["deniedServiceIds"]) == (1.25, ["svc_rtk"])
    error = await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_gpu"))
    assert (error["details"]["limit"], error["details"]["enforced_by"]) == ("1.25", "pairing")


@pytest.mark.parametrize(
    ("tight", "loose"),
    [
        ({"per_transaction_limit": "1"}, {"per_transaction_limit": "1.000001"}),
        ({"daily_spend_limit": "0"}, {"daily_spend_limit": "10"}),
        ({"allowed_skill_keys": ["a"]}, {"allowed_skill_keys": []}),
        ({"allowed_service_ids": ["a"]}, {"allowed_service_ids": ["b"]}),
        ({"denied_skill_keys": ["a", "b"]}, {"denied_skill_keys": ["a"]}),
        ({"denied_service_ids": ["a"]}, {"denied_service_ids": []}),
        ({"currency": "usd"}, {"currency": "USDC"}),
        ({"daily_spend_limit": "2"}, {"daily_spend_limit": "3", "per_transaction_limit": "0"}),
    ],
    ids=lambda changes: "+".join(changes),
)
@pytest.mark.parametrize("tool", ["update_pairing", "pair"])
async def test_loosening_waits_for_the_owner(rig, tight, loose, tool):
    async with rig.serve() as model:
        await model.ok("pair", **tight)
        before = market_policy(rig)
        error = await model.refused("APPROVAL_REQUIRED", tool, **loose)
        assert next(iter(loose)) in error["message"]
        assert market_policy(rig) == before
        await owner_approves(rig, error)
        updated = await model.ok(tool, **loose)
    assert {name: updated["policy"][name] for name in loose} == loose
    assert market_policy(rig) != before


@pytest.mark.parametrize(
    "changes",
    [
        {"per_transaction_limit": "5.01"},
        {"daily_spend_limit": "1000"},
        {"allowed_service_ids": []},
        {"allowed_service_ids": ["svc_geocode", "svc_rtk"]},
        {"currency": "BTC"},
    ],
    ids=str,
)
async def test_nothing_passes_the_owners_settings_or_even_asks_to(rig, era, changes):
    rig.configure(limits={"allowed_service_ids": ["svc_geocode"]})
    async with rig.serve(mode=era) as model:
        await model.refused("POLICY_EXCEEDS_OWNER", "pair", **changes)
        assert rig.control.pairings() == []
        await model.ok("pair")
        error = await model.refused("POLICY_EXCEEDS_OWNER", "update_pairing", **changes)
        assert error["details"]["rule"] in changes
        assert (await model.ok("get_status"))["waiting_approvals"] == []
    assert rig.control.count("PATCH") == 0


async def test_the_owners_deny_list_survives_whatever_list_is_sent(rig, model):
    rig.configure(limits={"denied_service_ids": ["svc_rtk"]})
    await model.ok("update_pairing", denied_service_ids=["svc_door"])
    assert market_policy(rig)["deniedServiceIds"] == ["svc_door", "svc_rtk"]


async def test_allow_lists_with_nothing_in_common_allow_nothing(rig, model):
    await model.ok("update_pairing", allowed_service_ids=["svc_geocode"])
    rig.configure(limits={"allowed_service_ids": ["svc_rtk"]})
    assert not any(quote["allowed"] for quote in (await model.ok("search_market", **SEARCH))["quotes"])
    assert market_policy(rig)["allowedServiceIds"] != []


async def test_the_model_can_pause_and_resume(rig, model):
    order = await model.order("svc_geocode")
    assert (await model.ok("update_pairing", status="paused"))["status"] == live_pairing(rig)["status"] == "paused"
    error = await model.refused("AGENT_PAIRING_INACTIVE", "place_order", **order)
    assert (error["retry"], error["details"]["stopped_by"]) == ("after_change", "model")
    assert (await model.ok("update_pairing", status="active"))["status"] == live_pairing(rig)["status"] == "active"
    await model.ok("place_order", **order)


async def test_the_model_can_revoke_and_pair_again_with_its_restrictions(rig, model):
    first = await model.ok("update_pairing", daily_spend_limit="2", denied_service_ids=["svc_rtk"])
    assert (await model.ok("revoke_pairing"))["status"] == rig.control.pairings()[0]["status"] == "revoked"
    await model.ok("revoke_pairing")
    await model.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    await model.refused("AGENT_PAIRING_INACTIVE", "update_pairing", status="active")
    await model.refused("APPROVAL_REQUIRED", "pair", daily_spend_limit="10")
    second = await model.ok("pair")
    assert (second["pairing_id"] != first["pairing_id"], second["policy"]) == (True, first["policy"])


async def test_a_new_pairing_does_not_reset_the_days_spending(rig, model):
    await model.ok("update_pairing", daily_spend_limit="5")
    await model.buy("svc_compute_gpu")
    await model.ok("revoke_pairing")
    await model.ok("pair")
    error = await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cpu"))
    assert (error["details"]["remaining"], error["details"]["enforced_by"]) == ("1", "pairing")


@pytest.mark.parametrize(("method", "stop"), [("DELETE", "revoke_pairing"), ("PATCH", "update_pairing")])
@pytest.mark.parametrize("times", [1, 3], ids=["once", "on every try"])
async def test_a_stop_whose_reply_was_lost_is_still_the_models_own(rig, model, method, stop, times):
    rig.control.add_fault(method, "/agent-pairings/", when="after", lose=True, times=times)
    stopped = await model.call(stop, **({"status": "paused"} if method == "PATCH" else {}))
    assert stopped["ok"] if times == 1 else "stopped using the pairing" in stopped["error"]["message"]
    await model.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    await model.ok("pair")
    await model.ok("search_market", **SEARCH)


@pytest.mark.parametrize("code", ["AGENT_AUTH_INVALID", "AGENT_PAIRING_INACTIVE"])
async def test_pairing_again_after_someone_else_revoked_needs_the_owner(rig, model, code):
    rig.control.configure(revoked_code=code)
    someone_else_edits(rig, status="revoked", per_transaction_limit=1)
    error = await model.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    assert (error["retry"], error["details"]) == ("after_owner", {"status": "revoked", "stopped_by": "other"})
    await owner_approves(rig, await model.refused("APPROVAL_REQUIRED", "pair"))
    assert (await model.ok("pair"))["policy"]["per_transaction_limit"] == "1"


@pytest.mark.parametrize("theirs", ["paused", "revoked"])
@pytest.mark.parametrize("ours", ["paused", "revoked"])
@pytest.mark.parametrize("by", ["someone else", "the owner"])
async def test_the_model_cannot_make_anothers_stop_its_own(rig, theirs, ours, by):
    async with rig.serve() as model:
        await model.ok("pair")
        if by == "someone else":
            someone_else_edits(rig, status=theirs)
        elif theirs == "paused":
            await owner_does(rig, pairings.set_paused, True)
        else:
            await owner_does(rig, pairings.revoke)
        await (model.call("update_pairing", status="paused") if ours == "paused" else model.call("revoke_pairing"))
        assert not (await model.call("update_pairing", status="active"))["ok"]
        await model.refused("APPROVAL_REQUIRED", "pair")
    assert [pairing["status"] != "active" for pairing in rig.control.pairings()] == [True]


async def test_someone_elses_pause_ends_when_they_lift_it(rig, model):
    someone_else_edits(rig, status="paused")
    await model.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    await model.refused("APPROVAL_REQUIRED", "update_pairing", status="active")
    someone_else_edits(rig, status="active")
    await model.ok("search_market", **SEARCH)


async def test_open_orders_turn_a_revocation_into_a_pause_and_its_advice_works(rig, model):
    order = await model.buy("svc_geocode", keep_open=True)
    error = await model.refused("OPEN_MARKET_ORDERS", "revoke_pairing")
    assert error["details"]["order_ids"] == [order["order_id"]]
    assert "paused there" in error["message"] and live_pairing(rig)["status"] == "paused"
    await model.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    await model.ok("pair")
    await model.ok("confirm_order", order_id=order["order_id"])
    await model.ok("revoke_pairing")
    assert [pairing["status"] for pairing in rig.control.pairings()] == ["revoked"]


async def test_someone_else_finishing_a_refused_revocation_makes_it_theirs(rig, model):
    await model.buy("svc_geocode", keep_open=True)
    await model.refused("OPEN_MARKET_ORDERS", "revoke_pairing")
    someone_else_edits(rig, status="revoked")
    await model.refused("APPROVAL_REQUIRED", "pair")


async def test_the_policy_follows_the_owners_settings_both_ways_but_keeps_what_was_tightened(rig, model):
    await model.ok("update_pairing", per_transaction_limit="3")
    for daily in (20, 4):
        rig.configure(limits={"per_transaction": "15", "daily": str(daily)})
        await model.ok("search_market", **SEARCH)
        assert (market_policy(rig)["perTransactionLimit"], market_policy(rig)["dailySpendLimit"]) == (3, daily)


async def test_the_policy_follows_the_settings_and_keeps_what_someone_else_tightened(rig, model):
    someone_else_edits(rig, daily_spend_limit=7)
    rig.configure(limits={"daily": "20", "per_transaction": "1"})
    assert not (await model.quote("svc_compute_cpu"))["allowed"]
    await model.ok("pair")
    assert (market_policy(rig)["dailySpendLimit"], market_policy(rig)["perTransactionLimit"]) == (7, 1)
    someone_else_edits(rig, daily_spend_limit=9)
    assert (await model.ok("pair"))["policy"]["daily_spend_limit"] == "9"
    assert rig.control.count("PATCH") == 1


async def test_tightening_one_field_keeps_what_someone_else_set_in_another(rig, model):
    someone_else_edits(rig, daily_spend_limit=7)
    await model.ok("update_pairing", per_transaction_limit="1")
    assert (market_policy(rig)["perTransactionLimit"], market_policy(rig)["dailySpendLimit"]) == (1, 7)
    await model.refused("APPROVAL_REQUIRED", "update_pairing", daily_spend_limit="10")


async def test_a_policy_change_whose_reply_was_lost_is_not_taken_for_someone_elses(rig, model):
    rig.control.add_fault("PATCH", "/agent-pairings/", when="after", lose=True, times=3)
    await model.refused("UPSTREAM_UNAVAILABLE", "update_pairing", per_transaction_limit="1")
    rig.configure(limits={"daily": "20"})
    await model.ok("search_market", **SEARCH)
    assert (market_policy(rig)["perTransactionLimit"], market_policy(rig)["dailySpendLimit"]) == (1, 20)
