"""Orders, when someone else revokes the pairing or uses it too."""

import anyio
import pytest

from pairwarden.owner import overview
from tests.support.market import SEARCH, owner_approves, someone_else_edits, statuses
from tests.support.rig import Rig
from tests.support.waiting import until

FEED = {"service_id": "svc_price_feed", "input": {"symbol": "PEAQ"}}
ORDERS = "/market/orders$"


async def revoked_at(rig, model, step, order):
    answers = []

    async def place():
        answers.append(await model.call("place_order", **order))

    rig.control.add_fault("POST", step, stall=True)
    async with anyio.create_task_group() as beside:
        beside.start_soon(place)
        await until(rig.control.stalled)
        someone_else_edits(rig, status="revoked")
        rig.control.release()
    return answers[0]["error"]


@pytest.mark.parametrize(
    ("service", "has_node"), [("svc_price_feed", True), ("svc_price_feed", False), ("svc_storage", True)]
)
async def test_a_revocation_between_payment_and_delivery_is_a_final_answer(rig, told, agent, service, has_node):
    rig.control.configure(x402_settles_at="proof")
    if has_node:
        rig.add_chain()
    order = await agent.order(service)

    error = await revoked_at(rig, agent, "/execute$", order)
    await owner_approves(rig, await agent.refused("APPROVAL_REQUIRED", "pair"))
    await agent.ok("pair")
    again = await agent.refused("RESULT_LOST", "place_order", **order)

    for answer in (error, again):
        assert (answer["code"], answer["retry"], answer["charged"]) == ("RESULT_LOST", "never", "yes")
        assert "was revoked" in answer["message"]
    assert sum(error["details"]["purchase_id"] in notice["message"] for notice in await told()) == 1
    assert (len(rig.control.payments()), (await agent.ok("get_status"))["unfinished_purchases"]) == (1, [])


async def test_a_payment_that_the_revocation_left_uncashed_is_freed_when_it_expires(rig, told, agent):
    rig.add_chain()

    error = await revoked_at(rig, agent, "/execute$", await agent.order("svc_price_feed"))
    assert (error["retry"], error["charged"], "was revoked" in error["message"]) == ("never", "unknown", True)
    assert len(await told()) == 1
    await anyio.sleep(3600)

    limits = await agent.limits()
    assert (limits["spent"], limits["held"], rig.control.payments()) == ("0", "0", [])


async def test_a_transfer_that_has_not_left_is_not_sent_for_an_order_that_cannot_be_delivered(rig, agent):
    rig.add_chain()
    order = await agent.order("svc_storage")
    rig.control.add_fault("POST", "/rpc", containing="sendRawTransaction", status=503, times=None)
    await agent.call("place_order", **order)
    someone_else_edits(rig, status="revoked")
    await agent.refused("AGENT_PAIRING_INACTIVE", "search_market", **SEARCH)
    await anyio.sleep(200)

    error = await agent.refused("AGENT_PAIRING_INACTIVE", "place_order", **order)
    rig.control.clear_faults()
    await anyio.sleep(1000)

    assert "wallet cancel" in error["message"] and rig.control.payments() == []


async def test_an_action_in_doubt_ends_with_the_cause_once_another_pairing_has_taken_over(rig, agent):
    rig.configure(approvals={"device_actions": False})
    rig.control.add_fault("POST", "/execute$", lose=True, times=None)
    order = await agent.order("svc_door")
    await agent.refused("OUTCOME_UNKNOWN", "place_order", **order)
    someone_else_edits(rig, status="revoked")
    await owner_approves(rig, await agent.refused("APPROVAL_REQUIRED", "pair"))
    await agent.ok("pair")

    error = await agent.refused("RESULT_LOST", "place_order", **order)

    assert "It may have acted" in error["message"] and error["retry"] == "never"


@pytest.fixture
async def second_computer(rig, tmp_path):
    """Another home with the same agent key, on the same market."""
    other = Rig(tmp_path / "second")
    other.sandbox.close()
    other.sandbox, other.control = rig.sandbox, rig.control
    rig.environ["PAIRWARDEN_AGENT_KEY"] = other.environ["PAIRWARDEN_AGENT_KEY"] = "0x" + "5a" * 32
    async with other.serve() as model:
        await model.ok("pair")
        yield model


async def test_two_computers_with_one_key_are_named_as_the_cause(rig, told, second_computer):
    async with rig.serve() as model:
        await model.ok("pair")
        await second_computer.ok("search_market", **SEARCH)
        await model.ok("search_market", **SEARCH)
        [notice] = await told()

        rig.control.add_fault("POST", "/search$", status=401, code="AGENT_AUTH_INVALID", times=2)
        error = await model.refused("AGENT_AUTH_INVALID", "search_market", **SEARCH)
    async with rig.runtime() as runtime:
        [warning] = (await overview.pairings(runtime))[0].warnings

    assert all("second computer" in text for text in (notice["message"], error["message"], warning.message))


async def test_one_computer_is_never_taken_for_two(rig, told, agent):
    rig.control.add_fault("POST", "/sessions$", when="after", lose=True)
    for _ in range(3):
        rig.control.advance_clock(4000)
        await agent.ok("search_market", **SEARCH)
    assert (await told(), (await agent.ok("pair")).get("warnings")) == ([], None)


@pytest.mark.parametrize("step", ["/execute$", "/payment-intent$"], ids=["paid", "about to be paid"])
@pytest.mark.parametrize("kills", [True, False], ids=["token killed", "reply lost"])
async def test_the_other_computers_order_is_never_taken(rig, second_computer, step, kills):
    rig.control.configure(rotation_kills_token=kills)
    async with rig.serve() as model, anyio.create_task_group() as beside:
        await model.ok("pair")
        await model.ok("describe_service", service_id="svc_price_feed")
        rig.control.add_fault("POST", "/market/search$", status=401, code="AGENT_AUTH_EXPIRED")
        await second_computer.ok("search_market", **SEARCH)  # which has now got the newest token
        rig.control.add_fault("POST", step, stall=True)
        beside.start_soon(lambda: second_computer.ok("place_order", **FEED))
        await until(rig.control.stalled)
        [theirs] = rig.control.orders()
        if not kills:
            rig.control.add_fault("POST", ORDERS, lose=True)

        ours = await model.ok("place_order", **FEED)
        rig.control.release()

    assert ours["order_id"] != theirs["id"] and ours["paid"]["amount"] == "0.01"
    assert (statuses(rig), len({payment["payer"] for payment in rig.control.payments()})) == (["confirmed"] * 2, 2)


async def test_an_unpaid_order_of_ours_that_someone_else_has_paid_is_left_to_them(rig, agent):
    rig.control.add_fault("POST", "/payment-intent$", status=400, code="VALIDATION_ERROR")
    await agent.refused("VALIDATION_ERROR", "place_order", **FEED)
    [first] = rig.control.orders()
    rig.control.set_order_status(first["id"], "ready")

    bought = await agent.ok("place_order", **FEED)

    assert (bought["order_id"] != first["id"], bought["paid"]["amount"]) == (True, "0.01")


@pytest.mark.parametrize(
    ("fault", "most"), [({"status": 401, "code": "AGENT_AUTH_EXPIRED"}, 1), ({"lose": True}, 5)], ids=["token", "lost"]
)
@pytest.mark.parametrize("size", [10, 60_000])
async def test_the_search_for_an_order_is_bounded_however_long_the_history(rig, agent, fault, most, size):
    for number in range(40):
        given = {"lat": number, "lon": 0, "note": "x" * size}
        await agent.ok("place_order", service_id="svc_geocode", input=given)
    rig.control.configure(max_page_size=2 if size == 10 else 500)
    rig.control.clear_requests()
    rig.control.add_fault("POST", ORDERS, **fault)

    await agent.ok("place_order", **FEED)

    assert 1 <= rig.control.count("GET", ORDERS) <= most


async def test_an_order_that_was_never_paid_cannot_be_disputed(rig, agent):
    error = await agent.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await agent.order("svc_parking"))

    refused = await agent.refused(
        "ORDER_NOT_DELIVERED", "dispute_order", order_id=error["details"]["order_id"], reason="No result"
    )

    assert "never paid" in refused["message"] and statuses(rig) == ["payment_pending"]
