"""Agents share a service, and even a machine, and still have nothing in common."""

import json

import anyio
import pytest
from mcp import types

from pairwarden.budget import approvals
from pairwarden.errors import PairwardenError
from pairwarden.purchases import records
from pairwarden.store import agents
from pairwarden_sandbox import MACHINE_ID
from pairwarden_signing import EvmKey
from tests.support.connections import add_connections
from tests.support.fleet import PROFILE, serving, tool_call


@pytest.fixture
async def two(rig, fleet, era):
    add_connections(rig)
    profile = {"approval_above": "2", "connections": list(rig.config["connections"])}
    tokens = [await fleet.add(name, **profile) for name in ("van", "drone")]
    async with fleet.model(tokens[0], mode=era) as van, fleet.model(tokens[1], mode=era) as drone:
        await van.ok("pair")
        await drone.ok("pair")
        yield van, drone


async def change(store, name, **profile):
    await store.write(lambda tx: agents.change_profile(tx, name, agents.Profile(**PROFILE | profile)))


async def until_stalled(rig):
    while not rig.control.stalled():
        await anyio.sleep(0.01)


async def test_each_has_its_own_keys_and_pairing_and_never_the_operators(rig, two):
    imported = EvmKey.generate()
    secret = imported.export_secret().hex()
    rig.configure(keys={"agent_key": secret, "wallet_key": secret})
    addresses = [address for model in two for address in (await model.ok("get_status"))["addresses"].values()]
    assert len({*addresses, imported.address}) == 5
    await two[0].ok("revoke_pairing")
    assert (await two[1].buy("svc_price_feed"))["status"] == "confirmed"
    assert rig.control.payments()[0]["payer"].lower() == addresses[3].lower()


async def test_the_operators_did_is_not_lent(rig, fleet):
    rig.configure(market={"agent_did": "did:example:operator"})
    async with fleet.model(await fleet.add("van")) as model:
        await model.ok("pair")
    assert "did:example:operator" not in json.dumps(rig.control.pairings(MACHINE_ID))


async def test_quotes_and_challenges_are_private(rig, two):
    van, drone = two
    await drone.refused("NOT_FOUND", "place_order", **await van.order("svc_price_feed"))
    await drone.refused("NOT_FOUND", "pair", challenge_id=(await van.ok("request_challenge"))["challenge_id"])
    assert rig.control.orders(MACHINE_ID) == []


async def test_orders_are_private(rig, fleet, two):
    van, drone = two
    order = await van.buy("svc_price_feed", keep_open=True)
    (purchase,) = await fleet.store.read(records.newest)
    unknown = await drone.refused("NOT_FOUND", "get_order", order_id="ord_never_made")
    for handle in (order["order_id"], purchase.id):
        assert await drone.refused("NOT_FOUND", "get_order", order_id=handle) == unknown
        await drone.refused("NOT_FOUND", "confirm_order", order_id=handle)
        await drone.refused("NOT_FOUND", "dispute_order", order_id=handle, reason="not mine")
        await drone.refused("NOT_FOUND", "get_call", call_id=handle)
    assert (await drone.ok("list_orders"))["orders"] == []
    assert [listed["order_id"] for listed in (await van.ok("list_orders"))["orders"]] == [order["order_id"]]
    assert [listed["status"] for listed in rig.control.orders(MACHINE_ID)] == [order["status"]]


async def test_calls_are_private(two):
    van, drone = two
    report = {"connection": "weather", "capability": "POST /reports", "arguments": {"text": "fog"}}
    call = await van.ok("call_capability", **report, idempotency_key="report-1")
    await van.ok("get_call", call_id=call["call_id"])
    await drone.refused("NOT_FOUND", "get_call", call_id=call["call_id"])
    assert "replayed" not in await drone.ok("call_capability", **report, idempotency_key="report-1")


async def test_an_idempotency_key_and_a_budget_belong_to_one_agent(rig, two):
    van, drone = two
    first = await van.buy("svc_price_feed", idempotency_key="monday")
    second = await drone.buy("svc_compute_cpu", idempotency_key="monday")
    assert first["order_id"] != second["order_id"] and "replayed" not in second
    assert [(await model.limits())["spent"] for model in two] == ["0.01", "1.2"]


async def test_an_unfinished_purchase_is_not_picked_up_by_another(rig, two):
    van, drone = two
    rig.control.add_fault("POST", "/execute$", stall=True)
    pending = await van.buy("svc_price_feed")
    assert pending["status"] == "pending"
    assert (await drone.ok("get_status"))["unfinished_purchases"] == []
    own = await drone.buy("svc_price_feed")
    assert own["order_id"] != pending["order_id"] and "replayed" not in own
    rig.control.release()


async def test_an_approval_is_seen_and_used_only_by_the_agent_that_asked(rig, fleet, two):
    van, drone = two
    order = await van.order("svc_compute_gpu")
    error = await van.refused("APPROVAL_REQUIRED", "place_order", **order)
    asked = error["details"]["approval_id"]
    assert f"`pairwarden approve {asked}" in error["next_step"] and "/" not in error["next_step"]
    assert (await drone.ok("get_status"))["waiting_approvals"] == []
    await fleet.store.write(lambda tx: approvals.decide(tx, asked, approve=True, by="test"))
    await drone.refused("APPROVAL_REQUIRED", "place_order", **await drone.order("svc_compute_gpu"))
    assert (await van.ok("place_order", **order))["paid"]["amount"] == "4"
    assert asked not in "".join(drone.seen) and "van" not in "".join(drone.seen)


async def test_an_agent_is_never_asked_to_approve_for_itself(rig, fleet, era):
    asked = []

    async def say_yes(context, params):
        asked.append(params)
        return types.ElicitResult(action="accept", content={"approve": True})

    async with fleet.model(await fleet.add("van", approval_above="1"), mode=era, elicitation_callback=say_yes) as van:
        await van.ok("pair")
        order = await van.order("svc_compute_cpu")
        error = await van.refused("APPROVAL_REQUIRED", "place_order", **order)
        if era != "legacy":
            answers = {error["details"]["approval_id"]: types.ElicitResult(action="accept", content={"approve": True})}
            assert (await van.client.call_tool("place_order", order, input_responses=answers)).is_error
    assert asked == [] and rig.control.payments() == []


async def test_an_agent_has_only_what_its_profile_names(rig, fleet, era):
    add_connections(rig)
    rig.control.add_machines(["mach_other"])
    rig.configure(limits={"denied_service_ids": ["svc_walrus"]})
    token = await fleet.add("bare", machines=["mach_other"], per_transaction="0", daily="0")
    async with fleet.model(token, mode=era) as model:
        assert "call_capability" not in {tool.name for tool in (await model.client.list_tools()).tools}
        assert (await model.refused("NOT_FOUND", "connect", connection="weather"))["details"]["connections"] == []
        await model.refused("MACHINE_NOT_ALLOWED", "pair", machine_id=MACHINE_ID)
        await model.ok("pair")
        await model.buy("svc_geocode")
        await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_price_feed"))
        await model.refused("AGENT_POLICY_DENIED", "place_order", **await model.order("svc_walrus"))
    async with fleet.model(await fleet.add("linked", connections=["weather"]), mode=era) as model:
        assert "call_capability" in {tool.name for tool in (await model.client.list_tools()).tools}
        assert (await model.ok("get_status"))["connections"] == ["weather"]


async def test_the_overall_limit_binds_all_and_shows_none_the_others_spending(rig, two):
    van, drone = two
    rig.configure(limits={"overall_daily": "2"})
    await van.buy("svc_compute_cpu")
    error = await drone.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await drone.order("svc_compute_cpu"))
    assert error["details"]["enforced_by"] == "operator"
    assert not error["details"].keys() & {"remaining", "held", "resets_at"}
    await drone.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await drone.order("svc_compute_cluster"))
    await drone.buy("svc_price_feed")
    assert "0.8" not in "".join(drone.seen) and len(rig.control.payments()) == 2


async def test_changes_reach_another_replica_at_once(rig, fleet):
    token = await fleet.add("van")
    async with serving(rig.runtime()) as other:
        async with other.model(token) as model:
            await model.ok("pair")
            order = await model.order("svc_compute_cpu")
            await change(fleet.store, "van", per_transaction="1")
            await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **order)
        await fleet.store.write(lambda tx: agents.give_token(tx, "van", "pwa_second"))
        assert [(await other.post(tried)).status_code for tried in (token, "pwa_second")] == [401, 200]
        await fleet.store.write(lambda tx: agents.revoke(tx, "van"))
        assert (await other.post("pwa_second")).status_code == 401


@pytest.mark.parametrize(
    ("service", "stalled_at", "state", "effects"),
    [
        ("svc_price_feed", "/market/orders$", "failed", 0),
        ("svc_door", "/market/orders$", "failed", 0),
        ("svc_price_feed", "/execute$", "done", 1),
    ],
)
async def test_revoking_stops_what_has_not_begun_to_pay(rig, fleet, service, stalled_at, state, effects):
    rig.configure(approvals={"device_actions": False})
    token = await fleet.add("van")
    async with fleet.model(token) as model:
        await model.ok("pair")
        order = await model.order(service)
    rig.control.add_fault("POST", stalled_at, stall=True)
    async with rig.runtime() as operator, anyio.create_task_group() as tasks:
        tasks.start_soon(fleet.post, token, tool_call("place_order", **order))
        await until_stalled(rig)
        await operator.store.write(lambda tx: agents.revoke(tx, "van"))
        rig.control.release()
    assert [purchase.state for purchase in await fleet.store.read(records.newest)] == [state]
    assert len(rig.control.authorizations()) + len(rig.control.actions()) == effects


async def test_a_revoked_agents_payment_is_finished_by_another_replica(rig):
    async with serving(rig.runtime()) as first, first.model(await first.add("van")) as model:
        await model.ok("pair")
        rig.control.add_fault("POST", "/execute$", stall=True)
        assert (await model.buy("svc_price_feed"))["status"] == "pending"
        await first.store.write(lambda tx: agents.revoke(tx, "van"))
    rig.pass_time(20)
    async with serving(rig.runtime()) as second:
        await anyio.sleep(30)
        assert [purchase.state for purchase in await second.store.read(records.newest)] == ["done"]
    assert len(rig.control.payments()) == len(rig.control.authorizations()) == 1


async def test_a_limit_lowered_in_mid_purchase_holds(rig, fleet):
    token = await fleet.add("van")
    async with fleet.model(token) as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu")
        rig.control.add_fault("POST", "/market/orders$", stall=True)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(lambda: model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **order))
            await until_stalled(rig)
            await change(fleet.store, "van", per_transaction="1")
            rig.control.release()
    assert rig.control.authorizations() == []


async def test_the_owner_finds_registered_agents_only(fleet):
    await fleet.add("van")
    await fleet.store.write(lambda tx: agents.revoke(tx, "van"))
    assert await fleet.runtime.agent_names() == ["default", "van"]
    assert (await fleet.runtime.agent("van")).context.name == "van"
    with pytest.raises(PairwardenError) as refusal:
        await fleet.runtime.agent("stranger")
    assert refusal.value.code == "NOT_FOUND"
