"""peaq's own CLI and SDK against the sandbox: the evidence that it has the real market's shapes."""

import json
import re

import pytest

from pairwarden_sandbox import MACHINE_ID
from pairwarden_sandbox.market.routes import PREFIX, ROUTES
from pairwarden_sandbox.process import running_sandbox
from tests.support.market import SENSORS
from tests.support.peaqos import Peaqos, run_peer
from tests.support.peers import PEERS, python_tool

pytestmark = pytest.mark.slow


@pytest.fixture
def sandbox():
    with running_sandbox() as running:
        yield running


def test_the_cli_pairs_searches_and_orders(sandbox, tmp_path):
    sandbox.control.configure(api_key="play-key")
    peaqos = Peaqos(tmp_path, sandbox.url, "play-key")

    free = peaqos.order("svc_geocode", {"lat": 38.7, "lon": -9.1})
    assert free["execution"]["outcome"]["result"]["city"] == "Lisbon"
    assert sandbox.control.payments() == []

    search = peaqos.search("oracle.price-feed")
    quote = search["quotes"][0]
    paid = peaqos.order(quote["service_id"], {"symbol": "ETH"}, "--search-id", search["id"], "--quote-id", quote["id"])
    assert paid["execution"]["outcome"]["result"]["symbol"] == "ETH/USD"

    assert [order["status"] for order in sandbox.control.orders()] == ["delivered", "confirmed"]
    [payment] = sandbox.control.payments()
    assert (payment["payer"], payment["amount"]) == (peaqos.wallet.address, "0.01")
    assert payment["resource"] == paid["order"]["id"]


def test_the_cli_onboards_a_machine_and_reads_device_events(sandbox, tmp_path):
    with Peaqos(tmp_path, sandbox.url).in_one_process() as peaqos:
        sandbox.control.activate_machine("did:peaq:12", peaqos.wallet.address)
        about = ("--display-name", "Rover", "--owner-id", "me", "--machine-type", "robot", "--runtime-profile", "linux")
        key = ("--identity-key-file", peaqos.file("controller", peaqos.wallet.key.to_0x_hex()))
        machine = peaqos.run("scale", "machine", "onboard", "--identity-ref", "did:peaq:12", *about, *key, "--json")
        assert json.loads(machine)["status"] == "active"

        sandbox.control.configure(streams_stay_open=True)
        peaqos.order(SENSORS, {"deviceId": "sensor-hall", "resource": "temperature"}, "--operation", "subscribe-events")
        sandbox.control.report_reading(17)
        _, snapshot = peaqos.events("--max-events", "2")
        (later,) = peaqos.events("--max-events", "1", "--last-event-id", snapshot["id"])
        assert [frame["data"]["sample"]["value"] for frame in (snapshot, later)] == [21.5, 17]


def test_the_sdk_parses_every_route(sandbox, tmp_path):
    assert json.loads(run_peer(tmp_path, python_tool("python"), PEERS / "peaq_sdk_tour.py", sandbox.url)) == {
        "healthy": True,
        "machines": [MACHINE_ID],
        "skills": 27,
        "services": 27,
        "quoted": 27,
        "payment_before_intent": None,
        "x402": "BTC/USD",
        "settlement": "settled",
        "transfer": "released",
        "escrow": "refunded",
        "handoff": "https://console.meshlink.example/apply",
        "read": "Tokyo",
        "action": "applied",
        "door": "OPEN",
        "private": ["onem2m:depot:access:native", "onem2m:depot:control:native"],
        "unsubscribed": "deleted",
        "events": ["active", 21.5, 19, "deleted"],
        "onboarded": ["draft", "active"],
        "orders": ["confirmed", "confirmed", "confirmed", "cancelled", "confirmed", "confirmed"],
        "pairings": ["revoked"],
    }

    def called(route):
        method, path = route.split()
        return sandbox.control.count(method, f"^{PREFIX}{re.sub(r'{[a-z]+}', '[^/]+', path)}$")

    assert [route for route in ROUTES if not called(route)] == []
