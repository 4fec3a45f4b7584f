"""A device action is never sent under two command ids."""

import anyio
import pytest

from tests.money.books import WRITES, abandon, resolve, unfinished


@pytest.fixture(autouse=True)
def no_approvals(rig):
    rig.configure(approvals={"device_actions": False})


def command_ids(rig):
    return {order["input"]["commandId"] for order in rig.control.orders()}


def with_command_id(order, command_id):
    return order | {"input": order["input"] | {"commandId": command_id}}


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", [WRITES[0], *WRITES[3:]])
async def test_a_lost_reply_opens_the_door_once(rig, model, step, when):
    rig.control.add_fault("POST", step, when=when, lose=True)
    await model.buy("svc_door")

    assert rig.control.pending_faults() == 0
    assert len(rig.control.actions()) == len(command_ids(rig)) == 1


@pytest.mark.parametrize(
    ("outcome", "code"), [("timed-out", "ONEM2M_ACTION_TIMEOUT"), ("unknown", "ONEM2M_SUBMISSION_UNKNOWN")]
)
async def test_an_action_that_may_have_happened_is_not_sent_again(rig, model, outcome, code):
    rig.control.configure(device_outcome=outcome)
    order = await model.order("svc_door")
    error = await model.refused(code, "place_order", **order)
    rig.control.configure(device_outcome="applied")
    for retry in (order, await model.order("svc_door"), with_command_id(await model.order("svc_door"), "invented")):
        await model.refused(code, "place_order", **retry)
    assert len(rig.control.actions()) == len(command_ids(rig)) == 1

    await resolve(rig, error, paid=True)
    await model.refused("RESULT_LOST", "place_order", **await model.order("svc_door"))  # the owner's word, told once
    await model.buy("svc_door")
    assert len(rig.control.actions()) == 2


async def test_a_rejected_action_is_replayed_and_only_a_new_quote_tries_again(rig, model):
    rig.control.configure(device_outcome="rejected")
    order = await model.order("svc_door")
    await model.refused("ONEM2M_ACTION_REJECTED", "place_order", **order)
    rig.control.configure(device_outcome="applied")
    again = await model.refused("ONEM2M_ACTION_REJECTED", "place_order", **with_command_id(order, "invented"))
    assert again["details"]["replayed"]
    assert (len(command_ids(rig)), rig.control.actions()) == (1, [])

    await model.buy("svc_door")
    assert len(rig.control.actions()) == 1


async def test_a_model_that_invents_a_new_command_id_after_a_restart_gets_the_first_action(rig):
    rig.control.add_fault("POST", "/execute$", when="after", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, with_command_id(await model.order("svc_door"), "first"))
    async with rig.serve() as model:
        answer = await model.ok("place_order", **with_command_id(await model.order("svc_door"), "second"))

    assert command_ids(rig) == {answer["result"]["commandId"]} == {answer["purchase_id"]}
    assert len(rig.control.actions()) == 1


async def test_an_action_that_the_gateway_turned_away_keeps_its_command_id(rig, model):
    rig.control.add_fault("POST", "/execute$", code="ONEM2M_CSE_UNAVAILABLE", status=503)
    await model.refused("ONEM2M_CSE_UNAVAILABLE", "place_order", **await model.order("svc_door"))
    await model.buy("svc_door")

    assert len(rig.control.actions()) == len(command_ids(rig)) == 1


async def test_a_door_does_not_open_by_itself_an_hour_later(rig):
    rig.control.add_fault("POST", "/execute$", stall=True)
    async with rig.serve() as model:
        await model.ok("pair")
        await abandon(rig, model, await model.order("svc_door"))
    rig.pass_time(3600)
    async with rig.serve() as model:
        await anyio.sleep(60)
        [shown] = await unfinished(model)

    assert shown["problem"]["code"] == "OUTCOME_UNKNOWN"
    assert rig.control.actions() == []
