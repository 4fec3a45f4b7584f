"""Input past each limit of size or nesting is refused with its cause, by a real process that may use 300 MB."""

import pytest

from tests.support.bounds import BOUNDS
from tests.support.entrances import CAP_BYTES, Command, Stdio, call
from tests.support.market import SENSORS
from tests.support.rig import LiveRig

pytestmark = pytest.mark.slow

SERVERS = list(dict.fromkeys(bound.entrance for bound in BOUNDS if bound.entrance is not Command))


@pytest.mark.parametrize("entrance", SERVERS, ids=lambda entrance: entrance.__name__)
def test_a_server_takes_input_at_each_limit_and_refuses_one_more(tmp_path, shared_sandbox, entrance):
    with entrance(LiveRig(tmp_path / "home", shared_sandbox)) as server:
        for bound in (bound for bound in BOUNDS if bound.entrance is entrance):
            refused = server.give(bound.make(bound.limit + 1))
            assert bound.past in refused.text and refused.peak_bytes < CAP_BYTES, bound.name
            taken = server.give(bound.make(bound.limit))
            assert bound.within in taken.text and bound.past not in taken.text, bound.name


@pytest.mark.parametrize("bound", [bound for bound in BOUNDS if bound.entrance is Command], ids=lambda each: each.name)
def test_a_command_refuses_a_file_past_its_limit(tmp_path, shared_sandbox, bound):
    refused = Command(LiveRig(tmp_path / "home", shared_sandbox)).give(bound.make(bound.limit + 1))

    assert bound.past in refused.text and "Traceback" not in refused.text
    assert refused.peak_bytes < CAP_BYTES


def test_an_endless_event_of_a_device_is_refused(live):
    hall = {"deviceId": "sensor-hall", "resource": "temperature"}
    endless = {"status": 200, "headers": {"content-type": "text/event-stream"}, "body": "data: ", "size": 50_000_000}
    with Stdio(live) as server:
        server.ask(call("place_order", service_id=SENSORS, operation="subscribe-events", input=hall))
        server.ask(call("read_events"))  # those that came with the order
        live.control.add_fault("GET", "/iot/events$", times=None, **endless)
        refused = server.give(call("read_events", wait_seconds=5))

    assert "One event is larger than" in refused.text and refused.peak_bytes < CAP_BYTES
