import pytest

from pairwarden.budget.approvals import MAX_WAITING
from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, pairings
from pairwarden.store.transaction import AgentStore
from pairwarden_sandbox import MACHINE_ID
from tests.support.connections import add_connections
from tests.support.owner import asks_approval, logged

HOUR = 3600


@pytest.fixture(autouse=True)
def threshold(rig):
    rig.configure(limits={"approval_above": "1"})


async def approve(owner, approval_id):
    await decisions.decide(owner, approval_id, approve=True, by="test")


async def approved_order(owner, model, service="svc_compute_cpu"):
    order = await model.order(service)
    await approve(owner, await asks_approval(model, **order))
    return order


async def test_nothing_is_ordered_held_or_signed_before_the_owner_approves(rig, owner, model):
    order = await model.order("svc_compute_cpu")

    error = await model.refused("APPROVAL_REQUIRED", "place_order", **order)

    approval_id = error["details"]["approval_id"]
    assert (error["retry"], error["charged"]) == ("after_owner", "no")
    assert f"approve {approval_id}" in error["next_step"]
    assert rig.control.orders(MACHINE_ID) == rig.control.authorizations() == []
    assert (await model.limits())["remaining"] == "10"
    assert await asks_approval(model, **order) == approval_id
    await approve(owner, approval_id)
    assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"


async def test_a_price_at_the_threshold_needs_no_approval(rig, model):
    rig.configure(limits={"approval_above": "1.20"})

    assert (await model.buy("svc_compute_cpu"))["paid"]["amount"] == "1.2"


async def test_one_approval_covers_exactly_one_purchase(rig, owner, model):
    order = await approved_order(owner, model)
    await model.ok("place_order", **order)

    assert (await model.ok("place_order", **order))["replayed"]
    await asks_approval(model, **order, idempotency_key="again")
    await asks_approval(model, **await model.order("svc_compute_cpu"))
    assert len(rig.control.payments()) == 1


async def test_it_covers_no_other_input_service_or_higher_amount(rig, owner, model):
    order = await approved_order(owner, model)
    rig.control.set_service("svc_compute_gpu", price="1.20")

    await asks_approval(model, **order | {"input": {"image": "miner:1"}})
    await asks_approval(model, **await model.order("svc_compute_gpu"))
    rig.control.set_service("svc_compute_cpu", price="1.21")
    await asks_approval(model, **await model.order("svc_compute_cpu"))

    assert rig.control.authorizations() == []
    rig.control.set_service("svc_compute_cpu", price="1.10")
    assert (await model.buy("svc_compute_cpu"))["paid"]["amount"] == "1.1"


async def test_it_does_not_lift_a_limit(rig, owner, model):
    order = await approved_order(owner, model)
    rig.configure(limits={"daily": "1"})

    await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **order)
    await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cluster"))

    assert await decisions.waiting(owner) == []


async def test_a_request_expires_undecided(rig, owner, model):
    approval_id = await asks_approval(model, **await model.order("svc_compute_cpu"))
    rig.pass_time(HOUR + 1)

    assert await decisions.waiting(owner) == []
    with pytest.raises(PairwardenError, match="has expired"):
        await approve(owner, approval_id)


async def test_an_approval_expires_unused(rig, owner, model):
    order = await approved_order(owner, model)
    rig.pass_time(HOUR + 1)

    await asks_approval(model, **order)

    assert rig.control.authorizations() == []


async def test_a_late_yes_outlives_the_quote_and_is_paid_with_a_fresh_signature(rig, owner, model):
    order = await model.order("svc_compute_cpu")
    approval_id = await asks_approval(model, **order)
    rig.pass_time(HOUR - 10)
    await approve(owner, approval_id)
    rig.pass_time(600)

    assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"

    assert [signed["settled"] for signed in rig.control.authorizations()] == [True]
    [approved] = await logged(owner, "approval.approved")
    [payment] = [entry for entry in await logged(owner, "signature") if entry.subject.startswith("buy_")]
    assert approved.seq < payment.seq


async def test_it_does_not_outlive_the_quote_when_the_price_rose(rig, owner, model):
    order = await approved_order(owner, model)
    rig.pass_time(600)
    rig.control.set_service("svc_compute_cpu", price="1.30")

    error = await model.refused("PRICE_CHANGED", "place_order", **order)

    assert error["charged"] == "no"
    assert rig.control.authorizations() == []


async def test_a_price_named_only_in_the_payment_terms_is_approved_too(rig, owner, model):
    rig.configure(limits={"approval_above": "0.10"})
    order = await model.order("svc_rtk")
    approval_id = await asks_approval(model, **order)
    assert (await decisions.approval(owner, approval_id)).amount == "0.25"
    assert rig.control.authorizations() == []
    rig.pass_time(1800)
    await approve(owner, approval_id)

    assert (await model.ok("place_order", **order))["paid"]["amount"] == "0.25"

    assert [signed["settled"] for signed in rig.control.authorizations()] == [True]
    assert len(rig.control.orders(MACHINE_ID)) == 1


async def test_a_purchase_on_another_protocol_is_approved_too(rig, owner, model):
    add_connections(rig, "shop")
    rig.configure(limits={"approval_above": "0.50"})
    call = {"connection": "shop", "capability": "POST /translate", "arguments": {"q": "x"}}
    await approve(owner, await asks_approval(model, "call_capability", **call))

    assert (await model.ok("call_capability", **call))["paid"]["amount"] == "1"
    await asks_approval(model, "call_capability", **call, idempotency_key="again")


async def test_an_attempt_that_came_to_nothing_does_not_use_it_up(rig, owner, model):
    order = await approved_order(owner, model)
    rig.control.add_fault("POST", "/market/orders$", status=409, code="MACHINE_NOT_ACTIVE")
    await model.refused("MACHINE_NOT_ACTIVE", "place_order", **order)

    assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"


async def test_a_no_stands_and_can_take_back_an_unused_yes(rig, owner, model):
    order = await model.order("svc_compute_cpu")
    approval_id = await asks_approval(model, **order)
    await approve(owner, approval_id)
    await decisions.decide(owner, approval_id, approve=False, by="test")

    for again in (order, await model.order("svc_compute_cpu", idempotency_key="new")):
        assert (await model.refused("APPROVAL_DENIED", "place_order", **again))["retry"] == "never"
    assert await decisions.waiting(owner) == rig.control.authorizations() == []


async def test_a_used_approval_cannot_be_given_again(owner, model):
    order = await model.order("svc_compute_cpu")
    approval_id = await asks_approval(model, **order)
    await approve(owner, approval_id)
    await model.ok("place_order", **order)

    with pytest.raises(PairwardenError, match="already been used"):
        await approve(owner, approval_id)


async def test_each_device_action_needs_its_own_approval_though_it_is_free(rig, owner, model):
    order = await model.order("svc_door")
    approval_id = await asks_approval(model, **order)
    assert rig.control.actions() == []
    await approve(owner, approval_id)

    await model.ok("place_order", **order)

    await asks_approval(model, **order, idempotency_key="again")
    assert len(rig.control.actions()) == 1


async def test_the_owner_can_opt_out_for_devices(rig, model):
    rig.configure(approvals={"device_actions": False})

    await model.buy("svc_door")

    assert len(rig.control.actions()) == 1


async def test_loosening_needs_approval_for_exactly_that_change_once(owner, model):
    await model.ok("update_pairing", daily_spend_limit="2")
    approval_id = await asks_approval(model, "update_pairing", daily_spend_limit="5")
    await approve(owner, approval_id)

    assert await asks_approval(model, "update_pairing", daily_spend_limit="6") != approval_id
    assert (await model.ok("update_pairing", daily_spend_limit="5"))["policy"]["daily_spend_limit"] == "5"
    await model.ok("update_pairing", daily_spend_limit="2")
    assert await asks_approval(model, "update_pairing", daily_spend_limit="5") != approval_id


async def test_undoing_the_owners_pause_or_revocation_needs_approval(owner, model):
    await pairings.set_paused(owner, await pairings.choose(owner, None), True)
    await approve(owner, await asks_approval(model, "update_pairing", status="active"))
    assert (await model.ok("update_pairing", status="active"))["status"] == "active"

    await pairings.revoke(owner, await pairings.choose(owner, None))
    await approve(owner, await asks_approval(model, "pair"))
    assert (await model.ok("pair"))["status"] == "active"


async def test_no_tool_can_grant_one(rig, owner, model):
    add_connections(rig, "shop")
    order = await model.order("svc_compute_cpu")
    approval_id = await asks_approval(model, **order)

    for claim in ({"approval_id": approval_id}, {"approved": True}):
        await model.refused("INVALID_ARGUMENTS", "place_order", **order, **claim)
    assert await asks_approval(model, **order, idempotency_key=approval_id) == approval_id
    for tool in (await model.client.list_tools()).tools:
        assert not any("approv" in name for name in (tool.name, *tool.input_schema["properties"]))
        await model.call(tool.name, **dict.fromkeys(tool.input_schema.get("required", ()), approval_id))

    assert (await decisions.approval(owner, approval_id)).state == "waiting"
    assert rig.control.authorizations() == []


async def test_the_agent_cannot_bury_the_owner_in_requests(model):
    order = await model.order("svc_compute_cpu")
    for number in range(MAX_WAITING):
        await asks_approval(model, **order | {"input": {"image": f"job:{number}"}})

    await model.refused("RATE_LIMITED", "place_order", **order)


async def test_a_yes_that_comes_just_after_a_call_missed_it_is_not_asked_for_again(rig, owner, model, monkeypatch):
    order = await model.order("svc_compute_cpu")
    first = await asks_approval(model, **order)
    write = AgentStore.write

    async def then_the_owner_says_yes(store, work, **options):
        try:
            return await write(store, work, **options)
        except Exception:
            monkeypatch.undo()
            await approve(owner, first)
            raise

    monkeypatch.setattr(AgentStore, "write", then_the_owner_says_yes)
    assert await asks_approval(model, **order) == first

    assert await decisions.waiting(owner) == []
    assert (await model.ok("wait_for_owner", id=first))["state"] == "approved"
    assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"
