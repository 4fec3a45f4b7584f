"""A machine's private catalogue, its devices' actions, and their events."""

import anyio
import pytest
from sqlalchemy import text

from tests.support.desk import PASSPHRASE
from tests.support.market import DEVICES, DOOR_CONTROL, SENSORS, bodies, rotations, statuses

OPEN = {
    "service_id": DOOR_CONTROL,
    "operation": "execute-action",
    "input": {"deviceId": "door-front", "action": "OPEN"},
}
HALL = {"deviceId": "sensor-hall", "resource": "temperature"}
SUBSCRIBE = {"service_id": SENSORS, "operation": "subscribe-events", "input": HALL}


def values(page):
    return [event["value"] for event in page["events"] if event["type"] == "reading"]


def report(rig, *readings):
    for reading in readings:
        rig.control.report_reading(reading)


async def forget(rig, *tables):
    async with rig.runtime() as runtime:
        for table in tables:
            await runtime.store.write(lambda tx, table=table: tx.run(text(f"DELETE FROM {table}")))


async def subscribed(model, **changes):
    """A new subscription's id, with its first events read."""
    subscription_id = (await model.ok("place_order", **SUBSCRIBE | changes))["subscription_id"]
    first = await model.ok("read_events", subscription_id=subscription_id)
    assert [event["type"] for event in first["events"]] == ["status", "snapshot"]
    return subscription_id


async def test_private_devices_are_listed_described_read_and_ordered_once_paired(rig):
    rig.configure(approvals={"device_actions": False})
    async with rig.serve() as model:
        await model.refused("NOT_FOUND", "describe_service", service_id=SENSORS)
        await model.ok("pair")
        rig.pass_time(7200)  # the token has expired
        listed = (await model.ok("list_services", service_type="device.control"))["services"]
        assert set(DEVICES) < {service["service_id"] for service in listed}
        operations = (await model.ok("describe_service", service_id=SENSORS))["operations"]
        assert {each["operation"]: each["tool"] for each in operations}["get-latest-data"] == "read_service"
        reading = await model.ok("read_service", service_id=SENSORS, operation="get-latest-data", input=HALL)
        assert reading["result"]["sample"]["value"] == 21.5
        assert (await model.ok("place_order", **OPEN))["result"]["status"] == "applied"
    assert (len(rig.control.actions()), rig.control.count("POST", "/search$")) == (1, 0)


async def test_the_public_catalogue_stays_readable_when_no_token_can_be_had(rig, agent):
    rig.control.configure(refuse_tokens="AGENT_AUTH_INVALID")
    listed = (await agent.ok("list_services", service_type="device.control"))["services"]
    assert [service["service_id"] for service in listed] == ["svc_door"]


async def test_a_lost_reply_is_recovered_from_the_saved_result(rig, agent):
    rig.configure(approvals={"device_actions": False})
    rig.control.add_fault("POST", "/orders/.*/execute$", when="after", lose=True)
    assert (await agent.ok("place_order", **OPEN))["result"]["status"] == "applied"
    assert rig.control.count("POST", "/orders/.*/execute$") == 1


async def test_the_saved_result_of_an_order_that_our_records_lack_is_read_from_the_market(rig, agent):
    rig.configure(approvals={"device_actions": False})
    order = await agent.ok("place_order", **OPEN)
    await forget(rig, "purchases")
    assert (await agent.ok("get_order", order_id=order["order_id"]))["result"] == order["result"]


async def test_subscribing_is_a_free_order_with_no_approval_and_no_command_id(rig, agent):
    rig.configure(approvals={"device_actions": True})
    order = await agent.ok("place_order", **SUBSCRIBE)
    assert (order["paid"]["amount"], "read_events" in order["next_step"], statuses(rig)) == ("0", True, ["confirmed"])
    assert (bodies(rig, "/market/orders$")[0]["input"], bodies(rig, "/execute$")) == (HALL, [{}])
    await agent.refused("APPROVAL_REQUIRED", "place_order", **OPEN)


async def test_no_event_is_lost_or_repeated_across_restarts_and_new_tokens(rig):
    seen = []
    async with rig.serve() as model:
        await model.ok("pair")
        await subscribed(model)
    for batch in ([1, 2], [3], [4, 5, 6]):
        report(rig, *batch)
        async with rig.serve() as model:
            await model.ok("update_pairing", daily_spend_limit=str(9 - len(seen)))  # which kills the token
            seen += values(await model.ok("read_events"))
            assert (await model.ok("read_events", wait_seconds=0))["events"] == []
    assert (seen, rotations(rig)) == ([1, 2, 3, 4, 5, 6], 3)


async def test_a_cursor_gives_the_same_events_again_even_when_the_market_has_forgotten_them(rig, agent):
    await subscribed(agent)
    cursor = (await agent.ok("read_events", wait_seconds=0))["next_cursor"]
    report(rig, 1, 2)
    assert values(await agent.ok("read_events", cursor=cursor)) == [1, 2]  # say that the host dropped this reply
    rig.pass_time(4000)
    assert values(await agent.ok("read_events", cursor=cursor)) == [1, 2]
    for junk in ("999", "evt_1", "-1"):
        await agent.refused("INVALID_ARGUMENTS", "read_events", cursor=junk)


async def test_it_waits_for_the_next_event_and_no_longer_than_asked(rig, agent):
    await subscribed(agent)

    async def report_soon():
        await anyio.sleep(3)
        report(rig, 7)

    start = anyio.current_time()
    async with anyio.create_task_group() as group:
        group.start_soon(report_soon)
        assert values(await agent.ok("read_events", wait_seconds=20)) == [7]
    assert (await agent.ok("read_events", wait_seconds=2))["events"] == []
    assert 5 <= anyio.current_time() - start < 8  # virtual time


async def test_events_that_the_market_dropped_are_reported_as_missed(rig, agent):
    rig.control.configure(events_kept=3)
    await agent.ok("place_order", **SUBSCRIBE)
    report(rig, 1, 2, 3, 4, 5)
    assert "missed_events" not in await agent.ok("read_events")
    page = await agent.ok("read_events")
    assert (page["missed_events"], page["events"][0], values(page)) == (True, {"type": "gap"}, [3, 4, 5])
    report(rig, 6)
    page = await agent.ok("read_events")
    assert (values(page), "missed_events" in page) == ([6], False)


async def test_a_backlog_comes_in_pages_and_two_readers_share_it(rig, agent):
    await subscribed(agent)
    report(rig, *range(150))
    pages = []

    async def read():
        pages.append(await agent.ok("read_events"))

    async with anyio.create_task_group() as group:
        group.start_soon(read)
        group.start_soon(read)
    assert values(pages[0]) + values(pages[1]) == list(range(150)) and "More are waiting" in pages[0]["next_step"]


@pytest.mark.parametrize("absence", [61, 5000], ids=["its last event is kept", "every event is gone"])
async def test_an_expired_subscription_says_so_and_can_be_made_again(rig, agent, absence):
    brief = {"input": HALL | {"ttlSeconds": 60}}
    first = await subscribed(agent, **brief)
    rig.pass_time(61)
    rig.control.subscriptions()  # the market notices
    rig.pass_time(absence - 61)
    page = await agent.ok("read_events")
    assert page["status"] == "expired" and "new idempotency_key" in page["next_step"]
    assert await subscribed(agent, **brief, idempotency_key="again") != first


async def test_several_subscriptions_are_kept_apart(rig, agent):
    rig.configure(approvals={"device_actions": False})
    hall = await subscribed(agent)
    door = await subscribed(agent, input={"deviceId": "door-front", "resource": "state"})
    report(rig, 18)
    await agent.ok("place_order", **OPEN)
    choices = (await agent.refused("INVALID_ARGUMENTS", "read_events"))["details"]["subscriptions"]
    assert {choice["subscription_id"] for choice in choices} == {hall, door}
    assert [values(await agent.ok("read_events", subscription_id=each)) for each in (hall, door)] == [[18], ["OPEN"]]


async def test_a_subscription_that_our_records_lack_is_found_at_the_market(rig, agent):
    subscription_id = await subscribed(agent)
    await forget(rig, "subscriptions", "device_events")
    report(rig, 3)
    assert values(await agent.ok("read_events", subscription_id=subscription_id)) == [3]
    await agent.refused("NOT_FOUND", "read_events", subscription_id="sub_none")


async def test_subscriptions_end_with_the_pairing(rig, agent):
    await subscribed(agent)
    await agent.ok("update_pairing", daily_spend_limit="1")  # so that ending it takes a new token
    await agent.ok("revoke_pairing")
    assert [each["status"] for each in rig.control.subscriptions()] == ["deleted"]
    assert (await agent.ok("read_events"))["status"] == "ended"


async def test_frames_are_read_as_servers_really_write_them(rig, agent):
    await subscribed(agent)
    stream = (
        ': heartbeat\r\n\r\nid: a\r\nevent: iot.data\r\ndata: {"sample":\r\ndata: {"value": 1}}\r\n\r\n'
        "id: b\nevent: iot.future\ndata: {}\n\n"
        'id: a\nevent: iot.data\ndata: {"sample": {"value": 1}}\n\n'
        "id: c\nevent: iot.data\ndata: not json\n\n"
        'id: d\nevent: iot.data\ndata: {"sample": {"val'
    )
    as_stream = {"status": 200, "headers": {"content-type": "text/event-stream"}}
    rig.control.add_fault("GET", "/iot/events$", body=stream, **as_stream)
    assert [event["type"] for event in (await agent.ok("read_events"))["events"]] == ["reading", "unreadable"]

    expired = 'event: iot.error\ndata: {"error": {"code": "AGENT_AUTH_EXPIRED", "message": "m"}}\n\n'
    rig.control.add_fault("GET", "/iot/events$", body=expired, **as_stream)
    rig.control.add_fault("GET", "/iot/events$", body=": heartbeat\n\n", **as_stream)
    await agent.ok("read_events", wait_seconds=0)
    assert (rig.control.requests("GET", "/iot/events$")[-1]["headers"]["last-event-id"], rotations(rig)) == ("c", 1)


async def test_a_stream_that_never_ends_is_read_over_a_real_socket_into_postgresql(live, postgres):
    live.environ |= {"PAIRWARDEN_DATABASE_URL": postgres.new_database(), "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
    live.control.configure(streams_stay_open=True)
    async with live.serve() as model:
        await model.ok("pair")
        await subscribed(model)
        assert (await model.ok("read_events", wait_seconds=1))["events"] == []
        report(live, 1)
        assert values(await model.ok("read_events", wait_seconds=25)) == [1]
