"""peaq's own CLI and SDK against the sandbox: the evidence that it has the real market's shapes."""

import json
import re
import subprocess

import pytest
from eth_account import Account

from pairwarden_sandbox import MACHINE_ID
from pairwarden_sandbox.market.routes import PREFIX, ROUTES
from tests.support.peers import NO_TELEMETRY, PEERS, python_tool
from tests.support.sandbox import running_sandbox


@pytest.fixture
def sandbox():
    with running_sandbox() as running:
        yield running


def run_peer(folder, *command, **environment):
    # Nothing is inherited, so no setting of the developer's can point a peer at a live service.
    environment = {"HOME": str(folder), **NO_TELEMETRY, **environment}
    done = subprocess.run(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def test_the_cli_pairs_searches_and_orders(sandbox, tmp_path):
    agent, wallet = Account.create(), Account.create()
    sandbox.control.configure(api_key="play-key")

    def scale(*arguments):
        return run_peer(
            tmp_path,
            *(python_tool("peaqos"), "scale", *arguments, "--machine-id", MACHINE_ID, "--json"),
            PEAQOS_ORCHESTRATION_URL=sandbox.url,
            PEAQOS_RPC_URL=f"{sandbox.url}/rpc",
            PEAQOS_ORCH_API_KEY="play-key",
            PEAQOS_PRIVATE_KEY=wallet.key.to_0x_hex(),
        )

    def file(name, text):
        (tmp_path / name).write_text(text)
        return name

    pairing = scale(
        *("agent", "pair", "--agent-address", agent.address, "--agent-provider", "anthropic"),
        *("--agent-role", "buyer", "--agent-key-file", file("key", agent.key.to_0x_hex())),
        *("--per-tx-limit", "5", "--currency", "USDC"),
    )
    paired = (
        "--agent-pairing-id",
        pairing["id"],
        "--pairing-token-file",
        file("token", pairing["pairing_token"]),
    )

    free = scale("order", "svc_geocode", *paired, "--input", file("place.json", '{"lat": 38.7, "lon": -9.1}'))
    assert free["execution"]["outcome"]["result"]["city"] == "Lisbon"
    assert sandbox.control.payments() == []

    search = scale("search", *paired, "--service-type", "oracle.price-feed")
    quote = search["quotes"][0]
    quoted = ("--search-id", search["id"], "--quote-id", quote["id"])
    paid = scale(
        "order", quote["service_id"], *paired, *quoted, "--input", file("in.json", '{"symbol": "ETH"}')
    )
    assert paid["execution"]["outcome"]["result"]["symbol"] == "ETH/USD"

    assert [order["status"] for order in sandbox.control.orders()] == ["delivered", "confirmed"]
    [payment] = sandbox.control.payments()
    assert (payment["payer"], payment["amount"]) == (wallet.address, "0.01")
    assert payment["resource"] == paid["order"]["id"]


def test_the_sdk_parses_every_route(sandbox, tmp_path):
    assert run_peer(tmp_path, python_tool("python"), PEERS / "peaq_sdk_tour.py", sandbox.url) == {
        "healthy": True,
        "machines": [MACHINE_ID],
        "skills": 15,
        "services": 15,
        "quoted": 15,
        "payment_before_intent": None,
        "x402": "BTC/USD",
        "settlement": "settled",
        "transfer": "released",
        "escrow": "refunded",
        "handoff": "https://console.meshlink.example/apply",
        "read": "Tokyo",
        "action": "applied",
        "door": "OPEN",
        "orders": ["confirmed", "confirmed", "cancelled", "confirmed", "confirmed"],
        "pairings": ["revoked"],
    }

    def called(route):
        method, path = route.split()
        return sandbox.control.count(method, f"^{PREFIX}{re.sub(r'{[a-z]+}', '[^/]+', path)}$")

    assert [route for route in ROUTES if not called(route)] == []
