"""A paid call with a node set, against the `x402` package's own client, which asks no node and records nothing."""

import itertools
import subprocess
import time

from benchmarks.harness import Host, Row, serve, side_by_side
from benchmarks.network import far_rig
from benchmarks.startup import BASELINE
from tests.support.connections import add_connections
from tests.support.peers import PEERS, python_tool

ROUNDS = 100
PAUSED_ROUNDS = 9
PAUSE_SECONDS = 10  # longer than either side keeps a connection


def measure():
    command, cities = [python_tool("python"), PEERS / "x402_buyer.py"], itertools.count()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with far_rig() as rig, subprocess.Popen(command, **pipes) as buyer, Host(BASELINE) as bare:
        add_connections(rig, "shop")
        with serve(rig) as host:

            def ours():
                city = {"city": f"town {next(cities)}"}
                called = host.call("call_capability", connection="shop", capability="GET /weather", arguments=city)
                assert called["paid"]["amount"] == "0.05" and "replayed" not in called

            def theirs():
                print(f"{rig.config['connections']['shop']['url']}/weather?city=town", file=buyer.stdin, flush=True)
                return float(buyer.stdout.readline())

            def no_op():
                bare.call("nothing")

            *warm, over_mcp = side_by_side(ROUNDS, ours, theirs, no_op)
            _, *paused = side_by_side(PAUSED_ROUNDS, lambda: time.sleep(PAUSE_SECONDS), ours, theirs, warm_up=0)
        calls = 3 + ROUNDS + PAUSED_ROUNDS
        assert len(rig.control.payments()) == 2 * calls and rig.node.control.count("POST", "^/rpc$") > calls
    return [
        Row("A paid call with a node, against the `x402` package's client", *warm, "ms", at_most=1.1),
        Row(f"The same after a pause of {PAUSE_SECONDS} seconds", *paused, "ms", at_most=1.1),
        Row("A call of a tool that does nothing, which only our side includes", over_mcp, None, "ms"),
    ]
