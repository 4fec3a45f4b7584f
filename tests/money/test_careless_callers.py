"""A model that uses no keys, copies examples and goes away, and a host that drops replies."""

import anyio
import pytest

from pairwarden.store.sqlite import SqliteStore
from tests.money.books import abandon, paid, signed
from tests.support.calls import Buyer, approve
from tests.support.connections import add_connections
from tests.support.waiting import until

DAY = 24 * 3600


async def test_a_deadline_that_passes_during_a_slow_commit_says_unknown_and_names_the_purchase(rig, model, monkeypatch):
    order, write = await model.order("svc_compute_cpu"), SqliteStore.write

    async def slow_disk(*arguments, **options):
        monkeypatch.undo()
        with anyio.CancelScope(shield=True):
            await anyio.sleep(44)
            return await write(*arguments, **options)

    monkeypatch.setattr(SqliteStore, "write", slow_disk)
    error = await model.refused("OUTCOME_UNKNOWN", "place_order", **order)

    assert error["charged"] == "unknown"
    assert (await model.ok("place_order", **order))["purchase_id"] == error["details"]["purchase_id"]
    assert paid(rig) == ["1.2"]


async def test_two_approved_orders_with_the_examples_command_id_open_the_door_twice(rig, model):
    for _ in range(2):
        order = await model.order("svc_door")
        order["input"] = order["input"] | {"commandId": "example-001"}
        await approve(rig, await model.refused("APPROVAL_REQUIRED", "place_order", **order))
        assert "replayed" not in await model.ok("place_order", **order)

    assert len(rig.control.actions()) == 2


async def cancelled_and_finished(rig, model, service):
    rig.configure(approvals={"device_actions": False})
    rig.control.add_fault("POST", "/execute$", stall=True)
    await abandon(rig, model, await model.order(service))
    rig.control.release()
    await until(lambda: rig.control.orders()[0]["status"] == "confirmed")
    await anyio.sleep(1)


@pytest.mark.parametrize(
    ("service", "away", "replayed"),
    [
        ("svc_door", 600, True),
        ("svc_door", 1000, False),
        ("svc_door", 30 * DAY, False),
        ("svc_compute_cpu", DAY - 60, True),
        ("svc_compute_cpu", DAY + 60, False),
    ],
)
async def test_long_after_a_cancelled_call_the_same_request_is_a_new_purchase(rig, model, service, away, replayed):
    await cancelled_and_finished(rig, model, service)
    rig.pass_time(away)

    assert (await model.buy(service)).get("replayed", False) == replayed
    assert len(rig.control.actions() + paid(rig)) == (1 if replayed else 2)


async def test_a_replay_states_its_age_and_that_nothing_acted_again(rig, model):
    rig.configure(approvals={"device_actions": False})
    await model.buy("svc_door", idempotency_key="front")
    rig.pass_time(30 * DAY)
    again = await model.buy("svc_door", idempotency_key="front")

    assert 30 * DAY <= again["age_seconds"] < 30 * DAY + 60
    assert "30 days ago" in again["note"] and "the device did not act a second time" in again["note"]
    assert len(rig.control.actions()) == 1


async def test_the_same_quote_and_input_with_a_key_and_then_without_is_replayed(rig, model):
    order = await model.order("svc_compute_cpu")
    await model.ok("place_order", **order, idempotency_key="job")

    assert (await model.ok("place_order", **order))["replayed"]
    assert paid(rig) == ["1.2"]


@pytest.mark.parametrize("capability", ["GET /weather", "POST /translate"])
@pytest.mark.parametrize(("window", "later", "payments"), [(None, 1, 2), ("10m", 590, 1), ("10m", 610, 2)])
async def test_a_paid_call_with_no_key_is_replayed_within_the_repeat_window(rig, capability, window, later, payments):
    add_connections(rig, "shop")
    rig.configure(limits={"repeat_window": window} if window else {})
    async with rig.serve() as model:
        await Buyer(model, "shop").ok(capability)
        rig.pass_time(later)
        again = await Buyer(model, "shop").ok(capability)

    assert (len(paid(rig)), again.get("replayed", False)) == (payments, payments == 1)


async def test_the_repeat_window_also_covers_an_order_under_a_fresh_quote(rig, model):
    rig.configure(limits={"repeat_window": "10m"})
    await model.buy("svc_compute_cpu")

    assert (await model.buy("svc_compute_cpu"))["replayed"]
    assert paid(rig) == ["1.2"]


async def test_the_repeat_window_runs_from_the_answer_and_not_from_the_delivery(rig, model):
    rig.configure(limits={"repeat_window": "10m"})
    rig.control.add_fault("POST", "/execute$", stall=True)
    await abandon(rig, model, await model.order("svc_price_feed"))
    rig.control.release()
    await anyio.sleep(5)
    for minutes in (60, 9):
        rig.pass_time(60 * minutes)
        assert (await model.buy("svc_price_feed"))["replayed"]
    rig.pass_time(120)
    assert "replayed" not in await model.buy("svc_price_feed") and len(paid(rig)) == 2


async def test_the_repeat_window_stops_neither_a_new_key_nor_a_free_call(rig, model):
    add_connections(rig, "shop", "weather", allow=["* /**"])
    rig.configure(limits={"repeat_window": "10m"})
    for key in ("first", "second"):
        await Buyer(model, "shop").ok("GET /weather", idempotency_key=key)
    free = [await Buyer(model, "weather").ok("POST /reports", {"text": "rain"}) for _ in range(2)]

    assert len(paid(rig)) == 2 and free[0]["call_id"] != free[1]["call_id"]


@pytest.mark.parametrize(
    "switched",
    [{"payee": "0x" + "12" * 20}, {"chain": "eip155:8453", "asset": "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913"}],
)
async def test_an_approval_shows_its_payee_and_chain_and_covers_no_other(rig, model, switched):
    add_connections(rig, "shop")
    rig.configure(limits={"approval_above": "0.5"})
    shop = Buyer(model, "shop")
    first = await shop.refused("APPROVAL_REQUIRED", "POST /translate")
    [shown] = (await model.ok("get_status"))["waiting_approvals"]
    assert shown["what"]["chain"] == "base-sepolia" and shown["what"]["payee"].startswith("0x")
    await approve(rig, first)

    entry = {"scheme": "exact", "amount": "1000000", "extra": {"name": "USDC", "version": "2"}}
    entry |= {"network": switched.get("chain", "eip155:84532"), "payTo": switched.get("payee", shown["what"]["payee"])}
    entry["asset"] = switched.get("asset", "0x036CbD53842c5426634e7929541eC2318f3dCF7e")
    rig.control.add_fault("POST", "/translate", status=402, body={"x402Version": 2, "accepts": [entry]}, times=None)
    second = await shop.refused("APPROVAL_REQUIRED", "POST /translate")

    assert second["details"]["approval_id"] != first["details"]["approval_id"] and signed(rig) == []
