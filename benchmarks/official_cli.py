"""Against peaq's own command line, on the same sandbox.

That starts a process for each command, so these figures mostly measure its start-up: compare its `--help`.
"""

import subprocess

from benchmarks.harness import Row, serve, side_by_side
from benchmarks.network import far_rig
from tests.support.peaqos import Peaqos
from tests.support.rig import SERVICES

SERVICE = "svc_price_feed"


def measure():
    service_type, given = SERVICES[SERVICE]
    with far_rig() as rig, serve(rig) as host:
        peaqos = Peaqos(rig.home.parent, rig.url)
        host.call("pair")

        def warm(action):
            """A burst between two of their commands, which leave every cache of the processor cold."""
            return lambda: side_by_side(5, action)[0] / 1000

        search = side_by_side(7, warm(lambda: host.search(SERVICE)), lambda: peaqos.search(service_type), warm_up=1)
        order = side_by_side(7, warm(host.timed_order), lambda: peaqos.order(SERVICE, given), warm_up=1)
        usage = side_by_side(
            7,
            lambda: subprocess.run(rig.command("--help"), capture_output=True, check=True),
            lambda: peaqos.run("--help"),
            warm_up=1,
        )
    return [
        Row("Warm search, against `peaqos scale search` with its start-up", *search, "ms"),
        Row("Warm x402 order, against `peaqos scale order` with its start-up", *order, "ms"),
        Row("`pairwarden --help`, against `peaqos --help`", *usage, "ms", at_most=1 / 3),
    ]
