"""The routes and metrics of `serve --http`."""

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.facts import shape
from tests.compatibility.tour.state import METRICS_TOKEN, free_port, wait_until_listening

METADATA = "/.well-known/oauth-protected-resource"


def visit(tour):
    routes, port = tour.facts["routes"], free_port()
    with (
        tour.process("serve", "--http", "--port", str(port)) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=120) as http,
    ):
        wait_until_listening(server, http)
        for token in ("wrong", tour.ids["token"]):
            routes.add(f"POST /mcp {_call(http, token, 'get_status').status_code}")
        bought = _call(http, token, "call_capability", connection="studio", capability="GET /image").json()
        file = bought["result"]["structuredContent"]["file"]
        routes |= set(shape(file, "POST /mcp file"))
        reply = http.get(f"/results/{file['uri'].rpartition('/')[2]}", headers={"authorization": f"Bearer {token}"})
        routes.add(f"GET /results/{{file}} {reply.status_code}")
        for path in ("/healthz", "/readyz", METADATA, f"{METADATA}/mcp", "/metrics"):
            reply = http.get(path, headers={"authorization": f"Bearer {METRICS_TOKEN}"})
            routes.add(f"GET {path} {reply.status_code}")
            if "json" in reply.headers.get("content-type", ""):
                routes |= set(shape(reply.json(), f"GET {path}"))
    for family in text_string_to_metric_families(reply.text):
        for sample in family.samples if family.name.startswith("pairwarden") else ():
            tour.facts["metrics"].add(f"{family.type} {sample.name}{{{','.join(sorted(sample.labels))}}}")
            if state := sample.labels.get("state"):
                tour.facts["metrics"].add(f"{sample.name} for {state}")


def _call(http, token, tool, **arguments):
    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": tool, "arguments": arguments}}
    headers = {"authorization": f"Bearer {token}", "accept": "application/json, text/event-stream"}
    return http.post("/mcp", json=call, headers=headers)
