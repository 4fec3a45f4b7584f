"""What a host pays to have the server at all: start-up, memory, and room in the model's context."""

import json
import sys

from benchmarks.harness import Host, Row, live_rig, serve, side_by_side

BASELINE = [sys.executable, "-m", "benchmarks.one_tool_server"]


def measure():
    def spawn(start):
        with start() as host:
            return host.seconds_to_list

    with live_rig() as rig:
        with serve(rig) as host, Host(BASELINE) as bare:
            host.call("pair")
            host.timed_order()
            bare.call("nothing")
            memory = Row("Memory after one order, on a first run", host.resident_mib(), bare.resident_mib(), "MiB", 1.6)
            launcher = Row("Memory of the launcher, besides that", host.launcher_mib(), None, "MiB", at_most=15)
        with Host(rig.command("serve", "--sandbox"), rig.env) as with_connections:
            shown = ("name", "description", "inputSchema")
            published = [{key: tool[key] for key in shown} for tool in with_connections.tools]
        ours, in_sandbox, baseline = side_by_side(
            15,
            lambda: spawn(lambda: serve(rig)),
            lambda: spawn(lambda: Host(rig.command("serve", "--sandbox"), rig.env)),
            lambda: spawn(lambda: Host(BASELINE)),
            warm_up=1,
        )
    size = len(json.dumps(published, separators=(",", ":")).encode()) / 1000
    return [
        Row("Spawn to `tools/list`", ours, baseline, "ms", at_most=1.25),
        Row("The same with `--sandbox` and its connections", in_sandbox, baseline, "ms", at_most=1.25),
        memory,
        launcher,
        Row("Names, descriptions and input schemas of all tools", size, None, "KB", at_most=12),
        Row("Tool calls from nothing to a delivered paid order", host.calls, None, "calls", at_most=3),
    ]
