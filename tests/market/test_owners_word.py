"""What the owner sets holds here at once, whatever the market does or says."""

import json

import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, overview, pairings
from pairwarden_sandbox import MACHINE_ID
from tests.support.market import SEARCH, live_pairing, owner_approves, owner_does, someone_else_edits, statuses
from tests.support.owner import awaiting_escrow, pay_escrow
from tests.support.rig import JOB
from tests.support.waiting import until

LIST = ("GET", "/agent-pairings$")
GPU = {"service_id": "svc_compute_gpu", "input": JOB}
RESTRICTION = {"per_transaction_limit": "0.5", "denied_service_ids": ["svc_compute_gpu"]}


async def owner(live, *words, **options):
    return await anyio.to_thread.run_sync(lambda: live.owner(*words, **options))


async def warnings(rig):
    async with rig.runtime() as runtime:
        return [warning.message for pairing in await overview.pairings(runtime) for warning in pairing.warnings]


def at_market(rig):
    return [pairing["status"] for pairing in rig.control.pairings()]


async def test_a_restriction_that_is_loosened_at_the_market_holds_is_put_back_and_is_reported(rig, told, agent):
    await owner_does(rig, pairings.set_policy, RESTRICTION)
    await agent.ok("search_market", **SEARCH)
    someone_else_edits(rig, per_transaction_limit=5, denied_service_ids=[])

    quote = await agent.quote("svc_compute_gpu")
    await agent.refused("AGENT_POLICY_DENIED", "place_order", quote_id=quote["quote_id"], input=JOB)
    await agent.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await agent.order("svc_compute_cpu"))

    policy = live_pairing(rig)["delegationPolicy"]
    assert (policy["perTransactionLimit"], policy["deniedServiceIds"]) == (0.5, ["svc_compute_gpu"])
    assert not quote["allowed"] and rig.control.orders() == []
    [notice] = await told()
    assert "loosened" in notice["message"] and "loosened" in (await warnings(rig))[0]


async def test_an_edit_that_tightens_one_rule_and_loosens_another_keeps_both_tight(rig, agent):
    await owner_does(rig, pairings.set_policy, RESTRICTION)
    someone_else_edits(rig, daily_spend_limit=2, denied_service_ids=["svc_rtk"])

    policy = (await agent.ok("pair"))["policy"]

    assert (policy["daily_spend_limit"], policy["denied_service_ids"]) == ("2", ["svc_compute_gpu", "svc_rtk"])
    assert live_pairing(rig)["delegationPolicy"]["deniedServiceIds"] == policy["denied_service_ids"]


async def test_the_owners_pause_outlasts_a_resumption_at_the_market_and_a_server_puts_it_back(rig, told, agent):
    await owner_does(rig, pairings.set_paused, True)
    someone_else_edits(rig, status="active")
    assert (await agent.refused("AGENT_PAIRING_INACTIVE", "place_order", **GPU))["details"]["stopped_by"] == "owner"

    rig.pass_time(3601)

    assert (len(await told(10)), at_market(rig)) == (1, ["paused"])
    await agent.refused("APPROVAL_REQUIRED", "pair")


@pytest.mark.parametrize(
    ("command", "code", "status"),
    [
        ((pairings.set_paused, True), "AGENT_PAIRING_INACTIVE", "paused"),
        ((pairings.revoke,), "AGENT_PAIRING_INACTIVE", "revoked"),
        ((pairings.set_policy, RESTRICTION), "AGENT_POLICY_DENIED", "active"),
    ],
)
async def test_it_holds_while_the_market_is_down_and_a_server_tells_the_market_later(rig, agent, command, code, status):
    rig.control.add_fault("*", "/agent-pairings", stall=True, times=None)
    with pytest.raises(PairwardenError, match="The change holds here"):
        await owner_does(rig, *command)
    assert "has not confirmed" in (await warnings(rig))[0]
    await agent.refused(code, "place_order", **GPU)
    assert (await agent.call("search_market", **SEARCH))["ok"] == (status == "active")

    rig.control.clear_faults()
    await anyio.sleep(600)

    assert (at_market(rig), rig.control.orders(), await warnings(rig)) == ([status], [], [])
    assert rig.control.pairings()[0]["delegationPolicy"]["perTransactionLimit"] == (0.5 if status == "active" else 5)


@pytest.mark.parametrize(("words", "status"), [(["pause"], "paused"), (["revoke", "--yes"], "revoked")])
async def test_a_stop_does_not_wait_for_a_call_that_hangs_on_the_market(live, words, status):
    async with live.serve() as model, anyio.create_task_group() as beside:
        await model.ok("pair")
        order = await model.order("svc_price_feed")
        live.control.add_fault(*LIST, when="after", stall=True)
        beside.start_soon(model.refused, "APPROVAL_REQUIRED", "pair")
        await until(live.control.stalled)

        await owner(live, "pairings", *words)

        await model.refused("AGENT_PAIRING_INACTIVE", "place_order", **order)
        assert live.control.stalled() and at_market(live) == [status]
        live.control.release()
    assert (at_market(live), live.control.orders()) == ([status], [])


@pytest.mark.parametrize("step", ["/challenges$", "/agent-pairings$"])
async def test_a_first_pairing_can_be_revoked_while_it_is_being_made(rig, step):
    rig.control.add_fault("POST", step, stall=True)
    async with rig.serve() as model, anyio.create_task_group() as beside:
        beside.start_soon(model.refused, "AGENT_PAIRING_INACTIVE", "pair")
        await until(rig.control.stalled)
        await owner_does(rig, pairings.revoke)
        rig.control.release()
    assert "active" not in at_market(rig)


@pytest.mark.parametrize("step", ["/market/orders$", "/payment-intent$"])
@pytest.mark.parametrize("command", [(pairings.set_paused, True), (pairings.set_policy, RESTRICTION)])
@pytest.mark.parametrize("service", ["svc_compute_gpu", "svc_door"])
async def test_an_order_that_is_under_way_is_neither_paid_nor_run_after_the_word(rig, agent, step, command, service):
    rig.configure(approvals={"device_actions": False})
    rig.control.configure(enforce_limits=False)
    if command[0] is pairings.set_policy:
        command = (command[0], {"denied_service_ids": [service]})
    order = await agent.order(service)
    rig.control.add_fault("POST", step if service != "svc_door" else "/market/orders$", when="after", stall=True)
    answers = []

    async def place():
        answers.append(await agent.call("place_order", **order))

    async with anyio.create_task_group() as beside:
        beside.start_soon(place)
        await until(rig.control.stalled)
        await owner_does(rig, *command)
        rig.control.release()

    assert answers[0]["error"]["charged"] == "no"
    assert (rig.control.authorizations(), rig.control.actions()) == ([], [])


async def test_while_frozen_the_owner_can_tighten_and_not_loosen(rig, agent):
    async with rig.runtime() as runtime:
        await decisions.freeze(runtime, "test")
    await owner_does(rig, pairings.set_policy, RESTRICTION)
    with pytest.raises(PairwardenError, match="frozen"):
        await owner_does(rig, pairings.follow_settings)
    assert live_pairing(rig)["delegationPolicy"]["perTransactionLimit"] == 0.5


@pytest.mark.parametrize(
    "odd",
    [None, {"agentRole": None}, {"status": None}, {"delegationPolicy": "?"}, {"delegationPolicy": None}],
    ids=str,
)
@pytest.mark.parametrize(("tool", "arguments"), [("pair", {}), ("update_pairing", {"daily_spend_limit": "9"})])
async def test_one_odd_list_locks_nobody_out_and_changes_nothing(rig, told, agent, odd, tool, arguments):
    rig.control.add_fault(*LIST, body={"items": [] if odd is None else [live_pairing(rig) | odd]})

    assert (await agent.ok(tool, **arguments))["status"] == "active"

    await agent.buy("svc_price_feed")
    assert (at_market(rig), rig.control.pending_faults(), await told()) == (["active"], 0, [])


async def test_a_market_that_hides_revoked_pairings_is_asked_about_the_pairing_itself(rig, agent):
    rig.control.configure(lists_revoked=False)
    someone_else_edits(rig, status="revoked")

    error = await agent.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    await owner_approves(rig, await agent.refused("APPROVAL_REQUIRED", "pair"))
    await agent.ok("pair")

    assert (error["details"], at_market(rig)) == ({"status": "revoked", "stopped_by": "other"}, ["revoked", "active"])


async def test_a_list_that_wrongly_says_revoked_is_cleared_by_the_next(rig, agent):
    rig.control.add_fault(*LIST, body={"items": [live_pairing(rig) | {"status": "revoked"}]})
    await agent.refused("APPROVAL_REQUIRED", "pair")

    await agent.buy("svc_price_feed")


async def test_revoking_ends_the_twin_that_a_gateway_time_out_left_and_the_markets_list_shows_it(live):
    live.control.add_fault("POST", "/agent-pairings$", when="after", status=504, body="Gateway time-out")
    live.control.add_fault(*LIST, skip=1, body={"items": []})  # the market had not finished yet
    async with live.serve() as model:
        in_use = (await model.ok("pair"))["pairing_id"]
    listed = json.loads(live.owner("pairings", "--at-market", "--json").stdout)["pairings"]
    assert [(each["status"], each["agent"], each["pairing_id"] == in_use, each["in_use"]) for each in listed] == [
        ("active", "default", False, False),
        ("active", "default", True, True),
    ]
    assert "not in use" in live.owner("pairings", "--at-market").stdout
    assert (
        f"other active pairings of this agent: {listed[0]['pairing_id']}"
        in live.owner("doctor", "--json", check=False).stdout
    )

    live.owner("pairings", "revoke", "--yes")

    assert at_market(live) == ["revoked", "revoked"]


async def test_a_twin_that_appears_only_after_the_revocation_is_revoked_by_a_server(rig, agent):
    ours = live_pairing(rig)["id"]
    rig.control.add_fault(*LIST, body={"items": []})
    rig.control.edit_pairing(ours, status="revoked")
    await owner_does(rig, pairings.revoke)
    await owner_approves(rig, await agent.refused("APPROVAL_REQUIRED", "pair"))
    await agent.ok("pair")
    await owner_does(rig, pairings.revoke)
    rig.control.edit_pairing(ours, status="active")

    await anyio.sleep(130)

    assert at_market(rig) == ["revoked", "revoked"]


async def test_revoking_names_an_open_order_offers_to_confirm_it_and_revokes(live):
    async with live.serve() as model:
        await model.ok("pair")
        order_id = (await model.buy("svc_price_feed", keep_open=True))["order_id"]

    declined = live.owner("pairings", "revoke", input="y\nn\n", check=False)
    [listed] = json.loads(live.owner("pairings", "--json").stdout)["pairings"]
    assert declined.returncode == 1 and order_id in declined.stdout and "Confirm 1 delivered order?" in declined.stdout
    assert (listed["status"], listed["revoking"], at_market(live)) == ("paused", True, ["paused"])

    live.owner("pairings", "revoke", input="y\ny\n")

    assert (statuses(live), at_market(live)) == (["confirmed"], ["revoked"])
    assert json.loads(live.owner("pairings", "--json").stdout)["pairings"][0]["status"] == "revoked"


async def test_yes_alone_releases_no_escrow(live):
    async with live.serve() as model:
        await model.ok("pair")
        order, instructions = await awaiting_escrow(model)
        reference = await pay_escrow(live, model, instructions)
        await owner(live, "orders", "pay", instructions["purchase_id"], reference, "--yes")
        await model.ok("place_order", **order)

    refused = live.owner("pairings", "revoke", "--yes", check=False)
    assert "--release-escrow" in refused.stdout and live.control.orders()[0]["paymentStatus"] == "held"
    live.owner("pairings", "revoke", "--yes", "--release-escrow")

    assert (live.control.orders()[0]["paymentStatus"], at_market(live)) == ("released", ["revoked"])


async def test_a_revocation_that_an_unpaid_order_blocks_goes_through_once_the_market_closes_it(rig, agent):
    await awaiting_escrow(agent)
    with pytest.raises(PairwardenError, match="paused there instead"):
        await owner_does(rig, pairings.revoke)
    rig.control.set_order_status(rig.control.orders()[0]["id"], "cancelled")

    rig.pass_time(3601)
    await anyio.sleep(10)

    assert at_market(rig) == ["revoked"]


async def test_pair_says_when_it_resumed_a_pause(rig, agent):
    await agent.ok("update_pairing", status="paused")
    async with rig.serve() as later:
        resumed, again = await later.ok("pair"), await later.ok("pair")

    assert resumed["resumed"] is True and "this agent had paused" in resumed["warnings"][0]
    assert "resumed" not in again


async def test_a_new_description_is_sent_and_a_new_role_or_did_needs_a_new_pairing(rig, agent):
    rig.configure(market={"description": "Depot robot"})
    await agent.ok("search_market", **SEARCH)
    assert (live_pairing(rig)["description"], await warnings(rig)) == ("Depot robot", [])

    for name, value in (
        ("agent_did", f"did:pkh:eip155:3338:{live_pairing(rig)['agentAddress']}"),
        ("agent_role", "ops"),
    ):
        rig.configure(market={name: value})
        for warning in (*await warnings(rig), *(await agent.ok("pair"))["warnings"]):
            assert name in warning and "needs a new pairing" in warning

    await owner_does(rig, pairings.revoke)
    await owner_approves(rig, await agent.refused("APPROVAL_REQUIRED", "pair"))
    await agent.ok("pair")
    assert (live_pairing(rig)["agentRole"], await warnings(rig)) == ("ops", [])


async def test_a_pairing_in_another_currency_allows_nothing_priced_and_says_why(rig, agent):
    someone_else_edits(rig, currency="PEAQ")

    quote = await agent.quote("svc_price_feed")
    error = await agent.refused("AGENT_POLICY_DENIED", "place_order", **await agent.order("svc_price_feed"))
    assert not quote["allowed"] and "PEAQ" in quote["why_not"]["message"] and error["details"]["rule"] == "currency"
    assert "PEAQ" in (await agent.quote("svc_rtk"))["why_not"]["message"]  # which names its price later
    await agent.buy("svc_geocode")
    assert rig.control.count("PATCH") == 0

    await owner_approves(rig, await agent.refused("APPROVAL_REQUIRED", "update_pairing", currency="USD"))
    await agent.ok("update_pairing", currency="USD")
    await agent.buy("svc_price_feed")


async def test_a_machine_that_was_turned_away_is_not_shown_as_allowed_until_it_is_active(rig, agent):
    async def match():
        return (await agent.ok("find_services", query="spot price feed"))["matches"][0]

    await match()
    rig.control.set_machine(MACHINE_ID, status="blocked")
    await agent.refused("MACHINE_NOT_ACTIVE", "search_market", **SEARCH)
    blocked = await match()
    rig.control.set_machine(MACHINE_ID, status="active")

    assert (blocked["allowed"], blocked["why_not"]["code"]) == (False, "MACHINE_NOT_ACTIVE")
    assert (await match())["allowed"]
