"""A warm x402 order on Solana against one on an EVM chain, each with a node set."""

from benchmarks.harness import Row, serve, side_by_side
from benchmarks.network import far_rig
from tests.solana.support import turn_on

ROUNDS = 30
SERVICE = "svc_price_feed"


def measure(rounds=ROUNDS):
    with far_rig() as evm, far_rig() as solana:
        turn_on(solana)
        solana.control.set_service(SERVICE, networks=["solana"])
        with serve(evm) as on_evm, serve(solana) as on_solana:
            for host in (on_solana, on_evm):
                host.call("pair")
            times = side_by_side(rounds, on_solana.timed_order, on_evm.timed_order)
    return [Row("A market order on Solana, against one on an EVM chain", *times, "ms")]
