"""A service that asks for a pause gets it, and no purchase that is paid is the worse for it."""

from email.utils import formatdate
from functools import partial

import anyio
import pytest
from mcp import Client

from pairwarden.http import Pauses, Reply, pauses
from pairwarden.owner import pairings
from pairwarden.store import freeze
from pairwarden.tools.server import ToolServer
from pairwarden_sandbox.x402 import Facilitator
from tests.support.calls import ADDRESS, Buyer, as_owner
from tests.support.connections import Caller, add_connections
from tests.support.fleet import add_agent
from tests.support.market import live_pairing
from tests.support.owner import asks_approval
from tests.support.results import finished
from tests.support.rig import Model
from tests.support.virtual_time import EPOCH

LIST = ("GET", "/services$")
CODES = {429: "RATE_LIMITED", 503: "UPSTREAM_UNAVAILABLE"}
FREE_READS = {
    "shop": "GET /hours",
    "weather": "GET /weather",
    "bank": "get_balance",
    "agentpmt": "balance",
}

either_status = pytest.mark.parametrize("status", CODES)


@pytest.fixture
async def model(rig):
    add_connections(rig, "shop", "studio", "weather", "bank", "billing", "agentpmt")
    async with rig.serve() as model:
        await model.ok("pair")
        yield model


def ask_to_wait(rig, method, path, status=429, wait=120, **fault):
    rig.control.add_fault(method, path, status=status, headers={"retry-after": str(wait)}, **fault)


def wait_of(error):
    seconds = error["details"]["retry_after_seconds"]
    assert f"Wait {seconds:g} seconds" in error["next_step"] and error["retry"] == "later", error
    return seconds


def paid_once(rig):
    return (len(rig.control.authorizations()), len(rig.control.payments())) == (1, 1)


@either_status
async def test_the_market_hears_nothing_until_its_wait_is_over(rig, model, status):
    order = await model.order("svc_price_feed")
    ask_to_wait(rig, *LIST, status)
    rig.control.clear_requests()

    assert wait_of(await model.refused(CODES[status], "list_services")) == 120
    await anyio.sleep(50)
    error = await model.refused(CODES[status], "place_order", **order)
    assert (wait_of(error), error["charged"], len(rig.control.requests())) == (70, "no", 1)

    await anyio.sleep(70)
    await model.ok("place_order", **order)


@either_status
@pytest.mark.parametrize("name", FREE_READS)
async def test_a_connection_hears_nothing_until_its_wait_is_over(rig, model, name, status):
    service = Caller(model, name)
    await service.result(FREE_READS[name])
    ask_to_wait(rig, "*", "", status)
    rig.control.clear_requests()

    first = (await service.call(FREE_READS[name]))["error"]
    await anyio.sleep(20)
    second = await model.refused(
        CODES[status], "call_capability", connection=name, capability=FREE_READS[name], idempotency_key="second"
    )
    assert (first["details"]["retry_after_seconds"], wait_of(second), len(rig.control.requests())) == (120, 100, 1)

    await anyio.sleep(100)
    await model.ok("call_capability", connection=name, capability=FREE_READS[name], idempotency_key="second")


async def test_a_wait_in_agentdoors_body_is_remembered_too(rig, model):
    door = Caller(model, "weather")
    await door.connect()
    rig.control.tune("agentdoor", throttled=1, throttle_shape="nested", retry_after=120)
    assert [wait_of(await door.refused("RATE_LIMITED", "GET /weather")) for _ in range(2)] == [120, 120]


async def test_no_credits_are_committed_to_a_call_that_must_wait(rig, model):
    pmt = Buyer(model, "agentpmt")
    rig.control.agentpmt_gift(await pmt.wallet(), 100)
    ask_to_wait(rig, "POST", "/balance")

    error = await pmt.refused("RATE_LIMITED", "geocoder/geocode", ADDRESS)

    assert (wait_of(error), error["charged"], rig.control.count("POST", "/invoke")) == (120, "no", 0)


async def test_other_services_on_the_host_and_other_agents_go_on(rig):
    add_connections(rig, "shop", "studio")
    async with rig.runtime() as runtime:
        await add_agent(runtime.store, "van", connections=["shop"])
        first, second = (
            ToolServer(runtime.installation, lambda _, name=name: runtime.agent(name), client_is_owners_host=False)
            for name in ("default", "van")
        )
        async with Client(first.mcp) as one, Client(second.mcp) as other:
            model, van = Model(one), Model(other)
            ask_to_wait(rig, "GET", "/hours")
            await Caller(model, "shop").refused("RATE_LIMITED", "GET /hours")
            await Caller(van, "shop").result("GET /hours")
            await Caller(model, "studio").result("GET /rate")
            ask_to_wait(rig, *LIST)
            await model.refused("RATE_LIMITED", "list_services")
            await van.ok("list_services")
            await Caller(model, "shop").refused("RATE_LIMITED", "GET /hours")


async def test_a_refusal_with_one_of_the_markets_codes_pauses_no_other_request(rig, model):
    ask_to_wait(rig, *LIST, 503, code="PEAQOS_IDENTITY_UNAVAILABLE")
    assert wait_of(await model.refused("PEAQOS_IDENTITY_UNAVAILABLE", "list_services")) == 120
    await model.ok("list_services")


@pytest.mark.parametrize(("header", "seconds"), [("90.5", 91), ("date", 120), ("9" * 5000, 86_400)], ids=range(3))
async def test_the_wait_is_read_in_every_form(rig, model, header, seconds):
    rig.clock.offset += 1000  # a date is by the service's clock, whatever ours says
    date = formatdate(EPOCH + anyio.current_time() + 120, usegmt=True)
    headers = {"retry-after": date if header == "date" else header}
    rig.control.add_fault(*LIST, status=429, headers=headers)
    assert [wait_of(await model.refused("RATE_LIMITED", "list_services")) for _ in range(2)] == [seconds] * 2


@pytest.mark.parametrize("header", ["-5", "soon", "nan", "1e9", "0", "Thu, 01 Jan 1998 00:00:00 GMT"])
async def test_a_wait_that_makes_no_sense_pauses_nothing(rig, model, header):
    ask_to_wait(rig, *LIST, wait=header)
    await model.ok("list_services")


@pytest.mark.parametrize("passing", ["a long wait", "sleep", "a clock set back"])
async def test_a_pause_ends(rig, model, passing):
    ask_to_wait(rig, *LIST, wait=10**9 if passing == "a long wait" else 120)
    await model.refused("RATE_LIMITED", "list_services")
    rig.clock.offset += {"a long wait": pauses.MAX_PAUSE_SECONDS, "sleep": 120, "a clock set back": -3600}[passing]
    await anyio.sleep(120 if passing == "a clock set back" else 0)
    await model.ok("list_services")


async def test_only_so_many_pauses_are_remembered(monkeypatch):
    monkeypatch.setattr(pauses, "MAX_REMEMBERED", 3)
    table = Pauses()
    for address in "abcde":
        table.note(address, Reply("It", 429, {"retry-after": "120"}, b""))
    assert [address for address in "abcde" if table.seconds_left(address)] == list("cde")


@either_status
async def test_a_paid_call_waits_and_then_gets_its_result_by_itself(rig, model, status):
    shop = Buyer(model, "shop")
    ask_to_wait(rig, "POST", "/translate", status, skip=1)

    first = await shop.refused("OUTCOME_UNKNOWN", "POST /translate")
    await anyio.sleep(100)
    again = await shop.refused("OUTCOME_UNKNOWN", "POST /translate")
    assert [error["details"]["retry_after_seconds"] for error in (first, again)] == [120, 20]
    assert rig.control.count("POST", "/translate") == 2

    await anyio.sleep(200)
    assert (await model.ok("get_call", call_id=first["details"]["purchase_id"]))["status"] == "done"
    assert paid_once(rig) and await shop.budget() == ("1", "0")


@pytest.mark.parametrize("life", [30, 60, 300])
async def test_a_signature_does_not_expire_because_of_a_pause(rig, model, life, monkeypatch):
    shop = Buyer(model, "shop")
    monkeypatch.setattr(Facilitator, "offer", staticmethod(partial(Facilitator.offer, timeout=life)))
    ask_to_wait(rig, "POST", "/translate", wait=3600, skip=1)

    error = (await shop.any("POST /translate")).get("error")
    assert error is None or error["details"]["retry_after_seconds"] < life / 2
    await anyio.sleep(life)

    assert paid_once(rig) and await shop.budget() == ("1", "0")


async def test_a_paid_order_is_not_held_up_by_a_pause_that_another_call_earned(rig, model):
    order = await model.order("svc_price_feed")
    rig.control.add_fault("POST", "/execute$", delay=5, lose=True)
    ask_to_wait(rig, *LIST, wait=3600)

    async def earn_a_pause():
        await anyio.sleep(2)
        await model.refused("RATE_LIMITED", "list_services")

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(earn_a_pause)
        assert (await model.ok("place_order", **order))["status"] == "confirmed"
    assert paid_once(rig)
    await model.refused("RATE_LIMITED", "list_services")


async def test_a_paid_job_is_polled_again_when_its_wait_is_over(rig, model):
    studio = Buyer(model, "studio")
    ask_to_wait(rig, "GET", "/renders/")
    began, pending = anyio.current_time(), await studio.ok("POST /renders")
    await studio.refused("RATE_LIMITED", "GET /rate")
    assert (pending["status"], rig.control.count("GET", "/renders/")) == ("pending", 1)

    assert (await finished(model, pending))["status"] == "done"
    assert 120 <= anyio.current_time() - began < 140 and paid_once(rig)


async def test_a_freeze_during_the_pause_holds(rig, model):
    ask_to_wait(rig, "POST", "/translate", skip=1)
    await Buyer(model, "shop").refused("OUTCOME_UNKNOWN", "POST /translate")
    await as_owner(rig, lambda tx: freeze.set_frozen(tx, True, "test"))
    await anyio.sleep(280)
    assert (rig.control.count("POST", "/translate"), rig.control.payments()) == (2, [])


@pytest.mark.parametrize("status", ["paused", "revoked"])
async def test_the_owners_stop_goes_out_despite_a_pause(rig, status):
    async with rig.runtime() as runtime:
        server = ToolServer(runtime.installation, lambda _: runtime.agent(), client_is_owners_host=True)
        async with Client(server.mcp) as client:
            model = Model(client)
            await model.ok("pair")
            ask_to_wait(rig, *LIST, wait=3600)
            await model.refused("RATE_LIMITED", "list_services")

            pairing = await pairings.choose(runtime, None)
            await (
                pairings.revoke(runtime, pairing)
                if status == "revoked"
                else pairings.set_paused(runtime, pairing, True)
            )

    assert [pairing["status"] for pairing in rig.control.pairings()] == [status]


async def test_the_agents_own_stop_holds_during_a_pause_and_reaches_the_market_after_it(rig, model):
    order = await model.order("svc_price_feed")
    ask_to_wait(rig, *LIST)
    await model.refused("RATE_LIMITED", "list_services")

    await model.call("update_pairing", status="paused")
    await anyio.sleep(250)

    await model.refused("AGENT_PAIRING_INACTIVE", "place_order", **order)
    assert live_pairing(rig)["status"] == "paused"


@either_status
async def test_a_node_hears_nothing_until_its_wait_is_over(rig, model, status):
    rig.add_chain()
    order = await model.order("svc_storage")
    await anyio.sleep(60)  # the balance that the search read is old by then
    ask_to_wait(rig, "POST", "/rpc", status)
    rig.control.clear_requests()

    for _ in range(2):
        error = await model.refused(CODES[status], "place_order", **order)
    assert (wait_of(error), error["charged"], rig.control.count("POST", "/rpc")) == (120, "no", 1)

    await anyio.sleep(120)
    await model.buy("svc_storage")


async def test_a_webhook_is_tried_again_when_it_asked_to_be(rig, model):
    rig.configure(limits={"approval_above": "1"}, approvals={"webhook_url": f"{rig.url}/hook"})
    ask_to_wait(rig, "POST", "/hook")
    rig.control.add_fault("POST", "/hook", status=200)

    await asks_approval(model, **await model.order("svc_compute_cpu"))
    await anyio.sleep(115)
    assert rig.control.count("POST", "/hook") == 1
    await anyio.sleep(15)
    assert rig.control.count("POST", "/hook") == 2
