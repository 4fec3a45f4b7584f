"""The four connection tools, whatever the protocol."""

import json

import anyio
import pytest

from pairwarden.store import freeze
from tests.support.calls import PLACE, Buyer, as_owner
from tests.support.connections import add_connections
from tests.support.waiting import until

TOOLS = ["connect", "list_capabilities", "call_capability", "get_call"]
WEATHER, FREE_WRITE = "GET /weather", "POST /hours"


@pytest.fixture
def connection(rig):
    add_connections(rig, "shop", allow=["* /*"])


@pytest.fixture
async def shop(rig, connection):
    async with rig.serve() as model:
        yield Buyer(model, "shop")


def runs(rig):
    return len(rig.control.book("service_calls"))


async def follow(model, call_id):
    while (called := await model.call("get_call", call_id=call_id)).get("status") == "pending":
        pass
    return called


async def test_the_tools_are_listed_only_with_a_connection(rig, era):
    async def names():
        async with rig.serve(mode=era) as model:
            return [tool.name for tool in (await model.client.list_tools()).tools]

    without = await names()
    add_connections(rig, "shop")

    assert not set(TOOLS) & set(without)
    assert await names() == without + TOOLS


async def test_an_unknown_connection_or_call_is_refused(shop):
    error = await shop.model.refused("NOT_FOUND", "connect", connection="https://elsewhere.example")

    assert error["details"]["connections"] == ["shop"]
    await shop.model.refused("NOT_FOUND", "get_call", call_id="buy_0")


async def test_one_budget_runs_out_across_protocols_and_a_restart(rig, connection):
    add_connections(rig, "agentpmt")
    async with rig.serve() as model:
        await model.ok("pair")
        await model.buy("svc_compute_gpu")
    async with rig.serve() as model:
        shop, pmt = Buyer(model, "shop"), Buyer(model, "agentpmt")
        rig.control.agentpmt_gift(await pmt.wallet(), 1000)
        await shop.ok("GET /report")
        refusals = [
            await shop.refused("AGENT_DAILY_LIMIT_EXCEEDED", "POST /report"),
            await pmt.refused("AGENT_DAILY_LIMIT_EXCEEDED", "satellite-imagery/capture", PLACE),
            await pmt.refused("AGENT_DAILY_LIMIT_EXCEEDED", "buy_credits", {"credits": 500}),
        ]
        assert [error["details"]["remaining"] for error in refusals] == ["2", "2", "2"]
        rig.pass_time(24 * 3600 + 1)
        await pmt.ok("satellite-imagery/capture", PLACE)


async def test_a_finished_call_is_made_anew_unless_it_has_a_key(rig, shop):
    await shop.ok(WEATHER)
    await shop.ok(WEATHER)
    first = await shop.ok(WEATHER, idempotency_key="k")
    again = await shop.ok(WEATHER, idempotency_key="k")

    assert (again["replayed"], again["call_id"], len(rig.control.payments())) == (True, first["call_id"], 3)
    await shop.refused("IDEMPOTENCY_CONFLICT", WEATHER, {"city": "Paris"}, idempotency_key="k")


@pytest.mark.parametrize("trouble", ["down", "raised", "removed"])
async def test_a_paid_result_that_nobody_collected_is_handed_over_whatever_has_changed(rig, shop, trouble):
    rig.control.add_fault("GET", "/weather", skip=1, when="after", stall=True)
    await shop.cancel_when_stalled(rig, WEATHER)
    rig.control.release()
    await anyio.sleep(1)
    if trouble == "down":
        rig.control.add_fault("*", "/x402", status=503, times=None)
    elif trouble == "raised":
        rig.control.tune("x402", prices={"weather": "50"})
    else:
        rig.config["connections"].clear()
        rig.configure()

    called = await shop.ok(WEATHER)

    assert (called["replayed"], called["result"]["sky"], len(rig.control.payments())) == (True, "overcast", 1)


async def test_an_unfinished_payment_goes_nowhere_else_and_resumes_when_its_connection_is_back(rig, shop):
    rig.control.add_fault("GET", "/weather", skip=1, lose=True, times=None)
    await shop.refused("OUTCOME_UNKNOWN", WEATHER)
    rig.control.clear_faults()
    add_connections(rig, "shop", url=f"{rig.url}/x402/v1")

    error = await shop.refused("NOT_CONFIGURED", WEATHER)
    assert error["charged"] == "unknown" and "put the connection back" in error["next_step"]
    assert rig.control.count("*", "/v1/") == 0

    add_connections(rig, "shop")
    await shop.ok(WEATHER)
    assert len(rig.control.authorizations()) == 1


async def test_a_stored_payment_is_not_sent_while_frozen(rig, shop):
    rig.control.add_fault("GET", "/weather", skip=1, lose=True, times=None)
    await shop.refused("OUTCOME_UNKNOWN", WEATHER)
    await as_owner(rig, lambda tx: freeze.set_frozen(tx, True, "test"))
    rig.control.clear_faults()

    await shop.refused("FROZEN", WEATHER)
    assert rig.control.payments() == []


async def test_a_free_read_is_tried_again(rig, shop):
    rig.control.add_fault("GET", "/hours", lose=True, times=2)

    assert "call_id" not in await shop.ok("GET /hours")


@pytest.mark.parametrize("fault", [{"lose": True}, {"status": 500}, {"delay": 500}])
async def test_a_free_write_with_no_answer_is_never_sent_again_unless_on_purpose(rig, shop, fault):
    rig.control.add_fault("POST", "/hours", when="after", **fault)
    await shop.any(FREE_WRITE)
    await anyio.sleep(600)

    for _ in range(2):
        error = await shop.refused("OUTCOME_UNKNOWN", FREE_WRITE)
        assert (error["charged"], error["retry"]) == ("no", "after_change")
        assert "new idempotency_key" in error["next_step"]
    assert (runs(rig), await shop.unfinished()) == (1, [])

    await shop.ok(FREE_WRITE, idempotency_key="on purpose")
    assert runs(rig) == 2


async def test_a_day_later_the_same_call_is_a_new_one(rig, shop):
    rig.control.add_fault("POST", "/hours", lose=True)
    await shop.refused("OUTCOME_UNKNOWN", FREE_WRITE)
    rig.pass_time(24 * 3600)
    await anyio.sleep(700)

    await shop.ok(FREE_WRITE)


async def test_a_free_write_that_was_turned_away_can_be_repeated(rig, shop):
    rig.control.add_fault("POST", "/hours", status=400)
    await shop.refused("SERVICE_REFUSED", FREE_WRITE, idempotency_key="k")

    assert "replayed" not in await shop.ok(FREE_WRITE, idempotency_key="k")


@pytest.mark.parametrize("capability", [FREE_WRITE, "GET /hours", "POST /translate"])
async def test_a_slow_call_is_pending_in_time_and_is_followed(rig, shop, capability):
    rig.control.add_fault("*", "/x402", delay=90, times=None)
    began = anyio.current_time()

    pending = await shop.ok(capability)
    assert (pending["status"], anyio.current_time() - began < 45) == ("pending", True)
    assert (await shop.ok(capability))["call_id"] == pending["call_id"]

    assert (await follow(shop.model, pending["call_id"]))["result"]
    assert runs(rig) == 1


async def test_a_call_that_waits_for_minutes_is_followed_from_another_server(rig, shop):
    add_connections(rig, "billing")
    rig.control.add_fault("POST", "/capability/execute", when="after", delay=280)
    await shop.model.ok("connect", connection="billing")
    pending = await Buyer(shop.model, "billing").ok("getBalance")

    async with rig.serve() as other:
        assert (await follow(other, pending["call_id"]))["status"] == "done"
    assert rig.control.count("POST", "/capability/execute") == 1


async def test_a_suspended_call_is_not_sent_again_after_a_restart(rig, connection):
    rig.control.add_fault("POST", "/hours", when="after", stall=True)
    async with rig.serve() as model:
        pending = await Buyer(model, "shop").ok(FREE_WRITE)
        await until(rig.control.stalled)

    async with rig.serve() as model:
        error = (await follow(model, pending["call_id"]))["error"]

    assert (error["code"], error["details"]["purchase_id"], runs(rig)) == ("OUTCOME_UNKNOWN", pending["call_id"], 1)
    assert "Pairwarden stopped" in error["message"]


async def test_a_price_that_is_named_long_after_the_call_is_not_paid(rig, shop):
    rig.control.add_fault("POST", "/translate", stall=True)
    pending = await shop.ok("POST /translate")
    rig.pass_time(1000)
    rig.control.release()

    assert (await follow(shop.model, pending["call_id"]))["error"]["code"] == "PURCHASE_ABANDONED"
    assert rig.control.authorizations() == []


@pytest.mark.parametrize("capability", ["GET /hours", FREE_WRITE])
async def test_a_long_result_is_paged_also_after_a_restart(rig, connection, capability):
    result = {"rows": [f"Zeile {number} ü" for number in range(5000)]}
    rig.control.add_fault("*", "/hours", body=result)
    async with rig.serve() as model:
        pages = [await Buyer(model, "shop").ok(capability)]

    async with rig.serve() as model:
        while "next_offset" in pages[-1]:
            pages.append(await model.ok("get_call", call_id=pages[0]["call_id"], offset=pages[-1]["next_offset"]))

    assert len(pages) > 2 and all(len(page["result_text"]) <= 20_000 for page in pages)
    assert json.loads("".join(page["result_text"] for page in pages)) == result


async def test_a_sellers_listing_is_cut_paged_and_made_visible(rig, model):
    add_connections(rig, "agentpmt", allow=["tool-*"])
    schema = {"properties": {f"field{number}": {"type": "string"} for number in range(300)}}
    action = {"name": "run", "price_credits": 1, "description": "\x1b[2J\u202e" + "long " * 1000, "schema": schema}
    tools = [{"product_id": f"tool-{number}", "actions": [action]} for number in range(40)]
    rig.control.add_fault("GET", "/tools$", body={"tools": tools}, times=None)

    names, offset = [], 0
    while offset is not None:
        page = await model.ok("list_capabilities", connection="agentpmt", query="long", offset=offset)
        assert len(model.seen[-1]) < 25_000 and "exact name" in page["note"]
        assert all(entry["description"].startswith("[2Jlong") for entry in page["capabilities"])
        names += [entry["capability"] for entry in page["capabilities"]]
        offset = page.get("next_offset")
    assert names == [f"tool-{number}/run" for number in range(40)]

    (whole,) = (await model.ok("list_capabilities", connection="agentpmt", query="tool-3/run"))["capabilities"]
    assert (whole["arguments"], whole["description"].count("long")) == (schema, 1000)
