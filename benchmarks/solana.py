"""A warm x402 order on Solana against one on an EVM chain, each with a node set."""

import json

import httpx
import psutil

from benchmarks.harness import Row, live_rig, serve, side_by_side
from tests.solana.support import turn_on

ROUNDS = 300
SERVICE = "svc_price_feed"
_NODES = "^/(rpc|solana)$"


def measure(rounds=ROUNDS):
    with live_rig() as evm, live_rig() as solana:
        evm.add_chain()
        turn_on(solana)
        solana.control.set_service(SERVICE, networks=["solana"])
        with serve(evm) as on_evm, serve(solana) as on_solana:
            buyers = [_Buyer(solana, on_solana), _Buyer(evm, on_evm)]
            timed = [action for buyer in buyers for action in (buyer.order, buyer.ask_the_node)]
            ours, our_node, theirs, their_node = side_by_side(rounds, *timed)
            processor = [buyer.processor_ms(rounds) for buyer in buyers]
    return [
        Row("Warm order on Solana against EVM, less the node's time", ours - our_node, theirs - their_node, "ms", 1.5),
        Row("The same with the time of the sandbox's nodes", ours, theirs, "ms"),
        Row("The server's processor time for an order and its search", *processor, "ms"),
    ]


class _Buyer:
    def __init__(self, rig, host):
        self._host = host
        self._client = httpx.Client(base_url=rig.url, trust_env=False)
        host.call("pair")
        self.order()
        rig.control.clear_requests()
        self.order()
        self._asked = rig.control.requests("POST", _NODES)

    def order(self):
        return self._host.timed_order(SERVICE)

    def ask_the_node(self):
        """One order's requests to the node, by bare httpx."""
        for request in self._asked:
            assert "result" in self._client.post(request["path"], json=json.loads(request["body"])).json()

    def processor_ms(self, rounds):
        started = self._processor_seconds()
        for _ in range(rounds):
            self.order()
        return 1000 * (self._processor_seconds() - started) / rounds

    def _processor_seconds(self):
        return sum(psutil.Process(self._host.process.pid).cpu_times()[:2])
