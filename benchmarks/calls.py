"""What Pairwarden adds to a request. The baseline is a no-op tool call plus that very request by bare httpx."""

import asyncio
import json

import httpx

from benchmarks.harness import Host, Row, serve, side_by_side
from benchmarks.network import far_rig
from benchmarks.startup import BASELINE
from tests.support.connections import add_connections

ROUNDS = 60


def measure():
    with far_rig() as rig, asyncio.Runner() as loop, Host(BASELINE) as bare:
        add_connections(rig, "weather")
        client = httpx.AsyncClient(base_url=rig.url, trust_env=False)

        def against_bare_request(measure, call, method, path):
            call()
            sent = rig.control.requests(method, path)[-1]
            headers = {
                key: value
                for key, value in sent["headers"].items()
                if key in ("authorization", "x-agent-pairing-token")
            }
            body = json.loads(sent["body"]) if sent["body"] else None

            async def request():
                started = asyncio.get_running_loop().time()
                reply = await client.request(method, sent["path"], headers=headers, json=body)
                reply.raise_for_status().json()
                return asyncio.get_running_loop().time() - started

            ours, *parts = side_by_side(
                ROUNDS, call, lambda: bare.call("nothing"), lambda: loop.run(request()), warm_up=5
            )
            return Row(measure, ours, sum(parts), "ms")

        with serve(rig) as host:
            host.call("pair")

            def capability(name, **arguments):
                return lambda: host.call("call_capability", connection="weather", capability=name, arguments=arguments)

            rows = [
                against_bare_request(
                    "Warm `search_market`", lambda: host.search("svc_price_feed"), "POST", "/market/search$"
                ),
                against_bare_request(
                    "Warm free call (an AgentDoor GET)", capability("GET /weather"), "GET", "/weather$"
                ),
                against_bare_request(
                    "Warm free call that writes", capability("POST /reports", text="fog"), "POST", "/reports$"
                ),
            ]
        loop.run(client.aclose())
    return rows
