"""What the limits, the node, the records and the audit log add to a paid order on SQLite."""

import json
import sys
import time

import httpx

from benchmarks.harness import Host, Row, serve, side_by_side
from benchmarks.network import far_rig

ROUNDS = 60


def measure():
    with far_rig() as rig, serve(rig) as ours:
        ours.call("pair")
        ours.timed_order()
        search, order = (rig.control.requests("POST", f"/market/{what}$")[-1] for what in ("search", "orders"))
        token = search["headers"]["x-agent-pairing-token"]
        command = [sys.executable, "-m", "benchmarks.buying_server", rig.url, token]
        with Host(command) as bare, httpx.Client(headers={"x-agent-pairing-token": token}, trust_env=False) as market:

            def bare_order():
                """The order that ours sent, under a fresh quote."""
                sent = json.loads(order["body"])
                found = market.post(rig.url + search["path"], json=json.loads(search["body"])).json()["item"]
                quote = next(quote for quote in found["quotes"] if quote["serviceId"] == sent["serviceId"])
                started = time.perf_counter()
                bare.call("place_order", order=sent | {"searchId": found["id"], "quoteId": quote["id"]})
                return time.perf_counter() - started

            times = side_by_side(ROUNDS, ours.timed_order, bare_order, warm_up=5)
        paid, confirmed = len(rig.control.payments()), rig.control.count("POST", "/confirm$")
        assert paid == 1 + 2 * (5 + ROUNDS) and confirmed > ROUNDS, (paid, confirmed)
    return [Row("A market order with a node, against a buyer that records nothing", *times, "ms", at_most=1.1)]
